"""The spread of block times from C, from Python and over ZeroMQ, and the medians on each CPU path.

python -m benchmarks.latency ../shared/data/eegmmidb [--plot docs/images/latency.png]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path
from time import perf_counter_ns

import numpy as np
from matplotlib.figure import Figure

import bcimod
from bcimod import _native, kernels
from bcimod.bridge.launch import LocalServer
from bcimod.evaluation.latency import spread
from bcimod.plugins.c.export import export

HERE = Path(__file__).parent
BLOCK, PASSES = 16, 40
PATHS = {
    "portable": [],
    "avx2": ["-DBCIMOD_AVX2", "-mavx2", "-mfma"],
    "avx512": ["-DBCIMOD_AVX512", "-mavx512f"],
}


def output(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def from_python(decoder, recording, passes=PASSES):
    """Rows of nanoseconds, trials ended, and whether the window was classified."""
    rows = []
    for _ in range(passes):
        decoder.reset()
        for start in range(0, recording.data.shape[1] - BLOCK + 1, BLOCK):
            block = recording.data[:, start : start + BLOCK].copy()
            events = [(at - start, n) for at, n in recording.events if 0 <= at - start < BLOCK]
            before = perf_counter_ns()
            out = decoder.process(block, events)
            rows.append((perf_counter_ns() - before, len(out.trials), out.label is not None))
    return np.array(rows)


def measure(models, recording, folder):
    config = json.loads(output(sys.executable, "-m", "bcimod", "config", "--json"))
    flags = [f"-I{config['examples_dir']}", *config["cflags"], *config["libs"]]
    output("cc", "-O2", HERE / "latency.c", *flags, "-o", folder / "latency")
    export(recording, folder / "run.txt")
    for name, model in models.items():
        model.save(folder / name)
        text = output(
            folder / "latency", folder / name, folder / "run.txt", str(BLOCK), str(PASSES)
        )
        yield name, "C", np.loadtxt(text.splitlines())
        yield name, "Python", from_python(bcimod.Decoder(model), recording)
        with LocalServer(folder / name) as server, bcimod.Client(server.endpoint) as client:
            yield name, "ZeroMQ", from_python(client, recording)


def by_cpu_path(models, recording, folder):
    print("\n| Median, µs | " + " | ".join(models) + " | Burg, 64 x 256 | Its lagged products |")
    print("|---" * (len(models) + 3) + "|")
    window = recording.data[:, 1000:1256] - recording.data[:, 1000:1256].mean(1, keepdims=True)
    for path, flags in PATHS.items():
        os.environ["BCIMOD_ISA"] = path
        try:
            _native.cpu_path()
        except bcimod.Error:
            continue
        times = [from_python(bcimod.Decoder(model), recording, 5) for model in models.values()]
        medians = [np.median(rows[:, 0]) / 1e3 for rows in times]
        burg = timeit.repeat(lambda: kernels.burg(window, 16), number=1, repeat=2000)
        output(
            "cc", "-O3", *flags, f"-I{HERE.parent}/native", HERE / "floor.c", "-o", folder / path
        )
        medians += [np.median(burg) * 1e6, np.median(np.loadtxt(output(folder / path).split()))]
        print(f"| {path} | " + " | ".join(f"{median:.1f}" for median in medians) + " |")
    del os.environ["BCIMOD_ISA"]


def plot(times, path):
    pipelines = list(dict.fromkeys(name for name, _ in times))
    figure = Figure(figsize=(9, 3), layout="constrained")
    panels = dict(
        zip(pipelines, figure.subplots(1, len(pipelines), sharex=True, sharey=True), strict=True)
    )
    for (name, route), values in times.items():
        panels[name].loglog(
            np.sort(values), np.arange(len(values), 0, -1) / len(values), label=route
        )
        panels[name].set(title=name, xlabel="µs for a block of 64 x 16")
        panels[name].grid(alpha=0.3)
    panels[pipelines[0]].set_ylabel("share of blocks that took longer")
    panels[pipelines[-1]].legend(loc="lower left")
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of EEGMMIDB's subject 7")
    parser.add_argument("--plot", type=Path)
    args = parser.parse_args()
    *train, test = (bcimod.read(args.data / f"S007R{run:02}.edf") for run in (3, 7, 11, 4))
    models = {
        name: bcimod.calibrate(train, {"left": "T1", "right": "T2"}, pipeline=name)
        for name in ("csp", "auto", "ar")
    }
    times = {}
    print("| µs | From | Blocks | Median | p99 | p99.9 | Max | Trial ends | Median | p99 | Max |")
    print("|---" * 11 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for name, route, rows in measure(models, test, Path(folder)):
            taken, ends, classified = rows[:, 0] / 1e3, rows[:, 1] > 0, rows[:, 2] > 0
            times[name, route] = taken[classified]
            plain, last = spread(taken[classified & ~ends]), spread(taken[ends])
            del last["p99.9"]  # there are too few
            figures = [*plain.values(), *last.values()]
            cells = [f"{value:.1f}" if value < 100 else f"{value:.0f}" for value in figures]
            print(f"| `{name}` | {route} | " + " | ".join(cells) + " |")
        by_cpu_path(models, test, Path(folder))
    if args.plot:
        plot(times, args.plot)


if __name__ == "__main__":
    main()
