"""A recorded conversation in protocol 1, which every later release must still hold up its side of.

tests/compatibility/release.py records one for each release, with its model and the checkpoint that
it leaves. That of release 0.1 is in version1.
"""

import json
import shutil
import tempfile
import warnings
from pathlib import Path

import msgpack

from bcimod.recordings.simulation import simulate
from tests.bridge.support import Offline, block_request, blocks, calibrated


def _requests(model):
    layout = {"protocol": 1, "sfreq": model.sfreq, "ch_names": model.ch_names, "stream": "S1"}
    yield {"op": "status"}
    yield {"op": "pause"}
    yield {"op": "open", "protocol": 0}
    yield {"op": "open", **layout, "sfreq": 250}
    yield {"op": "open", **layout}
    yield {"op": "open", **layout, "client": "second"}
    yield {"op": "reset"}
    yield {"op": "block", "dtype": "float64", "samples": 0, "data": b""}
    recording = simulate(day=2, trials=4, channels=4, sfreq=model.sfreq)
    for block, events in blocks(recording, 400):
        data = block.astype("<f4").tobytes()
        yield {"op": "block", **block_request(block, events, dtype="float32", data=data)}
    yield {"op": "feedback", "error": 0.9}
    yield {"op": "feedback", "label": "left", "trial": 0}
    yield {"op": "feedback", "label": "up"}
    yield {"op": "block", "dtype": "float64", "samples": 1, "data": b"short"}
    yield {"op": "block", "dtype": "float64", "samples": 10**6, "data": b""}
    yield {"op": "block", "dtype": "float64", "samples": 200, "data": b"\xff" * 6400, "start": 9}
    yield from ({"op": op} for op in ("pause", "status", "resume", "new_run", "state", "dance"))
    yield {"op": "reset", "seq": 1}
    yield {"op": "close"}
    yield {"op": "open", **layout, "reopen": {"identity": "0", "next_trial": 4}}
    yield {"op": "open", **layout, "reopen": {"identity": model._identity, "next_trial": 4}}
    yield {"op": "close"}

    settings = {"supervised": True, "control_gain": 2, "control_smoothing": 0.5}
    yield {"op": "open", **layout, "stream": None, **settings}
    (cue, event), *_ = recording.events
    for start, stop in [(0, cue + 20), (cue + 20, cue + 400)]:
        request = block_request(recording.data[:, start:stop], start=start, layout="interleaved")
        data = recording.data[:, start:stop].T.astype("<f4").tobytes()
        yield {"op": "block", **request, "dtype": "float32", "data": data}
        yield {"op": "cue", "event": event, "sample": cue, "first_trial": 7}
    yield {"op": "close"}


def record(target):
    model = calibrated(channels=4, sfreq=100.0, adapt="cmac")
    target.mkdir(parents=True)
    model.save(target / "model.bcimod")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with Offline(model, folder) as server:
            requests = [msgpack.packb(server.request(**fields)) for fields in _requests(model)]
            exchanges = [[request, server.send(request)] for request in requests]
        (checkpoint,) = Path(folder).glob("*.bcimod")
        shutil.copy(checkpoint, target)
        log = (Path(folder) / "trials.jsonl").read_text().splitlines()
    (target / "transcript.msgpack").write_bytes(msgpack.packb(exchanges))
    keys = {record["kind"]: sorted(record) for record in map(json.loads, log)}
    (target / "log-keys.json").write_text(json.dumps(keys) + "\n")
