"""The delay from a pushed chunk to its output, for `bcimod lsl` and for a bare LSL relay.

    ../shared/tools/loopback-only python -m benchmarks.lsl_delay

Each gets a stream of its own, in real time, and they take turns chunk by chunk. The exit status is
1 if the medians are more than a millisecond apart.
"""

import contextlib
import subprocess
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path

import numpy as np

import bcimod
from bcimod.recordings.simulation import simulate
from tests.lsl.isolation import is_isolated

CHANNELS, SFREQ, CHUNK = 64, 512, 16
WARM_UP, SECONDS = 2, 20
MARKER_DELAY = 0.25  # seconds, as are the following
PATIENCE = 60
ALLOWANCE = 1e-3

RELAY = """
import pylsl
inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "to-relay")[0], as_numpy=True)
inlet.open_stream()
outlet = pylsl.StreamOutlet(pylsl.StreamInfo("relay", "Control", 6, 0, "double64", "relay"))
while True:
    values, stamps = inlet.pull_chunk(1.0, 256, min_samples=1)
    if len(stamps):
        outlet.push_sample(values[-1, :6].tolist(), stamps[-1])
"""


@contextlib.contextmanager
def running(*arguments):
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()


def measure(pylsl, recording, model_path):
    """The delay of each chunk in seconds, by route."""
    outlets, inlets = {}, {}
    for route in ("relay", "bcimod"):
        info = pylsl.StreamInfo(f"to-{route}", "EEG", CHANNELS, SFREQ, "float32", route)
        info.set_channel_labels(recording.ch_names)
        outlets[route] = pylsl.StreamOutlet(info)
    markers = pylsl.StreamOutlet(pylsl.StreamInfo("cues", "Markers", 1, 0, "string", "cues"))
    samples = np.ascontiguousarray(recording.data.T, np.float32)
    cues, delays = list(recording.events), {route: [] for route in outlets}
    command = ["-m", "bcimod", "lsl", model_path, "--signal=to-bcimod", f"--wait={PATIENCE}"]
    with running("-c", RELAY), running(*command):
        for route in outlets:
            inlets[route] = pylsl.StreamInlet(pylsl.resolve_byprop("name", route, 1, PATIENCE)[0])
            inlets[route].open_stream()
        origin = pylsl.local_clock()
        for stop in range(CHUNK, (WARM_UP + SECONDS) * SFREQ + 1, CHUNK):
            stamp = origin + (stop - 1) / SFREQ
            for turn, route in enumerate(outlets):
                time.sleep(max(0, stamp + turn * CHUNK / SFREQ / 2 - pylsl.local_clock()))
                start = time.perf_counter()
                outlets[route].push_chunk(samples[stop - CHUNK : stop], stamp)
                while inlets[route].pull_sample(PATIENCE)[1] < stamp - 0.5 / SFREQ:
                    pass  # the chunk was taken in two parts, and this output is for the first
                if stop > WARM_UP * SFREQ:
                    delays[route].append(time.perf_counter() - start)
            if cues and cues[0][0] + MARKER_DELAY * SFREQ < stop:
                sample, name = cues.pop(0)
                markers.push_sample([name], origin + sample / SFREQ)
    return delays


def main():
    if not is_isolated():
        sys.exit("LSL talks to the whole network; run this inside ../shared/tools/loopback-only")
    days = [simulate(day=day, trials=10, channels=CHANNELS, sfreq=SFREQ) for day in (1, 2)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.bcimod")
        bcimod.calibrate(days[:1], {"left": "left", "right": "right"}).save(path)
        delays = measure(import_module("pylsl"), days[1], path)
    print("| Delay, ms | Chunks | Median | p90 | p99 |\n|---|--:|--:|--:|--:|")
    for route, title in (("relay", "Bare relay"), ("bcimod", "`bcimod lsl`")):
        figures = " | ".join(f"{1e3 * x:.2f}" for x in np.percentile(delays[route], [50, 90, 99]))
        print(f"| {title} | {len(delays[route])} | {figures} |")
    excess = np.median(delays["bcimod"]) - np.median(delays["relay"])
    print(f"The medians are {1e3 * excess:.2f} ms apart")
    return int(excess > ALLOWANCE)


if __name__ == "__main__":
    sys.exit(main())
