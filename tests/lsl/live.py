"""`bcimod lsl` and the streams around it, for tests that are `isolated`."""

import contextlib
import json
import queue
import subprocess
import sys
import threading
import time
from importlib import import_module

import numpy as np

from tests.lsl.isolation import is_isolated

PATIENCE = 60


def load(name="pylsl"):
    assert is_isolated()
    return import_module(name)


def signal_outlet(names, sfreq, name="amp", unit="microvolts", source="amp-1"):
    info = load().StreamInfo(name, "EEG", len(names), sfreq, "double64", source)
    info.set_channel_labels(list(names))
    info.set_channel_units(unit)
    return load().StreamOutlet(info)


def marker_outlet(name="cues"):
    return load().StreamOutlet(load().StreamInfo(name, "Markers", 1, 0, "string", name))


def open_inlet(name):
    inlet = load().StreamInlet(load().resolve_byprop("name", name, 1, PATIENCE)[0])
    inlet.open_stream(PATIENCE)
    return inlet


class Command:
    """The running command, and readers of its two outlets."""

    def __init__(self, process):
        self.process, self.lines, self.blocks = process, queue.Queue(), []
        self.reader = threading.Thread(target=lambda: [*map(self.lines.put, process.stdout)])
        self.reader.start()

    def connect(self):
        self.start = self.until("start")
        self.control, self.decisions = open_inlet("bcimod"), open_inlet("bcimod-decisions")

    def until(self, kind):
        """The next line of this kind."""
        deadline = time.perf_counter() + PATIENCE
        while time.perf_counter() < deadline and self.process.poll() is None:
            with contextlib.suppress(queue.Empty):
                if (line := json.loads(self.lines.get(timeout=0.1)))["kind"] == kind:
                    return line
        raise AssertionError(f"no line of the kind {kind}: {self.stop()[1]}")

    def reach(self, stamp):
        """Collect the control signal up to this stamp."""
        while not self.blocks or self.blocks[-1][1] < stamp - 1e-3:
            self.blocks.append(self.control.pull_sample(PATIENCE))
            assert self.blocks[-1][0], self.stop()[1]

    def stop(self):
        """The lines that were not read yet, and the warnings."""
        self.process.terminate()
        warnings = self.process.stderr.read()
        self.process.wait(PATIENCE)
        self.reader.join()
        # liblsl's own lines have "ERR|" in them.
        ours = [line for line in warnings.splitlines() if line and "ERR|" not in line]
        return [json.loads(line) for line in self.lines.queue], ours


@contextlib.contextmanager
def running(*arguments):
    assert is_isolated()
    words = [sys.executable, "-m", "bcimod", "lsl", "--json", f"--wait={PATIENCE}", *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(list(map(str, words)), text=True, **pipes) as process:
        command = Command(process)
        try:
            command.connect()
            yield command
        finally:
            process.kill()
            command.reader.join()


class Sender:
    """Plays a recording at the command's pace, with jitter, and each marker 0.25 s late."""

    def __init__(self, recording, scale=1.0):
        self.recording, self.scale = recording, scale
        self.origin, self.cues = None, list(recording.events)
        self.rng = np.random.default_rng(0)

    def time_of(self, sample):
        return self.origin + sample / self.recording.sfreq

    def play(self, command, signal, markers, start=0, stop=None):
        """`signal` is None for samples that are lost."""
        self.origin = self.origin or load().local_clock()
        stop = stop or self.recording.data.shape[1]
        for at in range(start, stop, 16):
            end = min(at + 16, stop)
            if signal:
                stamp = self.time_of(end - 1) + self.rng.uniform(-0.002, 0.002)
                signal.push_chunk(self.recording.data[:, at:end].T * self.scale, stamp)
                if at > start + 2 * self.recording.sfreq:  # the first after a gap are held
                    command.reach(stamp)
            while self.cues and self.time_of(self.cues[0][0]) + 0.25 <= self.time_of(end):
                sample, name = self.cues.pop(0)
                markers.push_sample([name], self.time_of(sample))
        if signal:
            command.reach(stamp)
