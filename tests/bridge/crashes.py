"""Killing a server at random moments while a client streams to it."""

import random
import threading
import time
import warnings
from dataclasses import dataclass

import numpy as np

import bcimod
from bcimod.bridge.launch import LocalServer
from tests.bridge.support import PATIENCE, blocks, kill


@dataclass
class Tally:
    kills: int = 0
    trials: int = 0
    updates_lost: int = 0
    most_lost: int = 0  # at one kill


class _Killer(threading.Thread):
    def __init__(self, model_path, folder):
        super().__init__()
        self.arguments = (model_path, folder)
        self.server = LocalServer(model_path, folder)
        self.delays = []
        self.go = threading.Semaphore(0)

    def run(self):
        while self.go.acquire() and self.delays:
            time.sleep(self.delays.pop())
            kill(self.server)
            self.server = LocalServer(*self.arguments, bind=self.server.endpoint)


def _fingerprint(model, recording):
    return bcimod.Decoder(model).process(recording.data[:, :800]).score


def run(model_path, folder, recording, kills, spacing, seed=0, **settings):
    """Stream with trials at least `spacing` seconds apart, through `kills` crashes.

    A local decoder shadows the stream. After each crash the server must be in a state that the
    shadow has been in, and must from there give the shadow's outputs. Any loss must have been told.
    """
    model = bcimod.load(model_path)
    script = list(blocks(recording, 32))
    pause = spacing / (np.diff([at for at, _ in recording.events]).min() // 32)
    rng, tally = random.Random(seed), Tally()
    killer = _Killer(model_path, folder)
    killer.start()
    shadow, history = bcimod.Decoder(model, **settings), [model]
    armed, last_id, position = False, -1, 0
    try:
        with bcimod.Client(
            killer.server.endpoint, stream="s1", timeout=PATIENCE, **settings
        ) as client:
            while tally.kills < kills:
                if not armed:
                    armed = True
                    killer.delays.append(rng.uniform(0, 3 * spacing))
                    killer.go.release()
                block, events = script[position % len(script)]
                position += 1
                with warnings.catch_warnings(record=True) as notices:
                    warnings.simplefilter("always", bcimod.errors.Notice)
                    out = client.process(block, events)
                expected = shadow.process(block, events)
                if expected.trials:
                    history.append(shadow.state())
                for trial in out.trials:
                    assert trial.id == last_id + 1
                    last_id = trial.id
                    tally.trials += 1
                if told := [text for n in notices if "restarted" in (text := str(n.message))]:
                    armed = False
                    tally.kills += 1
                    resumed = _fingerprint(client.state(), recording)
                    known = [_fingerprint(state, recording) for state in history[-4:]]
                    lost = known[::-1].index(resumed)
                    del history[len(history) - lost :]
                    # A trial that was under way is dropped, and so has no update to lose.
                    # Its id is used up only if its window has ended; `new_run` gives back others.
                    dropped = bool(expected.trials and not out.trials)
                    lost, last_id = lost - dropped, last_id + dropped
                    assert (lost > 0) == ("learning is kept" not in told[0]), told
                    tally.updates_lost += lost
                    tally.most_lost = max(tally.most_lost, lost)
                    client.new_run()
                    shadow = bcimod.Decoder(history[-1], **settings)
                else:
                    assert out.score == expected.score
                time.sleep(pause)
    finally:
        killer.delays.clear()
        killer.go.release()
        killer.join()
        killer.server.close()
    return tally
