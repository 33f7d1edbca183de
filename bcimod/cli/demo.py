"""`bcimod demo`: the whole job on a simulated user, through a real server."""

import argparse
import contextlib
import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

import bcimod
from bcimod.bridge.launch import LocalServer
from bcimod.cli import arguments, evaluate
from bcimod.common.blocks import Events
from bcimod.decoding.playback import play, summarise
from bcimod.decoding.results import Output
from bcimod.evaluation import study
from bcimod.evaluation.jobs import Protocol
from bcimod.evaluation.subjects import Subject
from bcimod.evaluation.workers import start_workers
from bcimod.monitor.launch import LocalMonitor
from bcimod.recordings.simulation import simulate

CLASSES = {"left": "left", "right": "right"}
BLOCK = 16

# The run that --monitor adds.
_LIVE_TRIALS = 11
_LOOSE, _LOOSE_SECONDS = "CP3", (25, 40)


class _TimedClient(bcimod.Client):
    def __init__(self, endpoint: str, model: bcimod.Model, seconds: list[float]) -> None:
        super().__init__(endpoint, ch_names=model._needed)
        self.seconds = seconds

    def process(self, block: ArrayLike, events: Events = ()) -> Output:
        start = time.perf_counter()
        out = super().process(block, events)
        self.seconds.append(time.perf_counter() - start)
        return out


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="report as JSON")
    parser.add_argument(
        "--monitor", action="store_true", help="go on for a minute, on the operator's page"
    )
    evaluate.add_report(parser)


def _write_report(path: str, first: bcimod.Recording, second: bcimod.Recording) -> None:
    from bcimod.report.study_report import write_report  # matplotlib is slow to import

    subject = Subject("The simulated user", (first,), (second,))
    protocol = Protocol({name: (event,) for name, event in CLASSES.items()}, BLOCK)
    with start_workers() as workers:
        document = study.evaluate([subject], *evaluate.choose_methods(), protocol, workers)
        write_report(path, document, workers, "Evaluation on simulated data")


def _go_on_live(client: bcimod.Client, model: bcimod.Model) -> None:
    """Stream one more run at its true pace, with a stretch in which a channel is flat."""
    run = simulate(day=2, trials=_LIVE_TRIALS)
    data = run.data.copy()
    first, last = (round(seconds * run.sfreq) for seconds in _LOOSE_SECONDS)
    data[run.ch_names.index(_LOOSE), first:last] = 0
    start = time.perf_counter()
    loose = bcimod.Recording(data, run.sfreq, run.ch_names, run.events)
    for played in play(client, model, loose, BLOCK):
        time.sleep(max(0.0, start + played.end / run.sfreq - time.perf_counter()))


def run(args: argparse.Namespace) -> int:
    def say(line: str) -> None:
        if not args.json:
            print(line, flush=True)

    if args.report is not None:
        arguments.check_output(args.report, [])
    say("These data are simulated: a user whose signals shift between two days.")
    first, second = simulate(day=1, trials=60), simulate(day=2, trials=100)
    static = bcimod.calibrate(first, CLASSES, adapt="none")
    adaptive = bcimod.calibrate(first, CLASSES)
    say(
        f"Day 1: calibrated on {len(first.events)} trials of {len(first.ch_names)} channels; "
        f"cross-validated accuracy {adaptive.calibration['accuracy']:.0%}"
    )
    with contextlib.ExitStack() as stack:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "demo.bcimod")
        adaptive.save(path)
        server = stack.enter_context(LocalServer(path))
        page = stack.enter_context(LocalMonitor(server.endpoint)).url if args.monitor else None
        seconds: list[float] = []
        client = stack.enter_context(_TimedClient(server.endpoint, adaptive, seconds))
        say(f"Day 2: streaming {len(second.events)} trials to the server at {server.endpoint}")
        streamed = summarise(play(client, adaptive, second, BLOCK))
        frozen = summarise(play(bcimod.Decoder(static), static, second, BLOCK))

        median, p99 = np.percentile(seconds, [50, 99]) * 1e6
        report = {
            "simulated": True,
            "static_accuracy": frozen.accuracy,
            "adaptive_accuracy": streamed.accuracy,
            "latency_us": {"median": median, "p99": p99},
        }
        say(f"  static accuracy    {report['static_accuracy']:.0%}")
        say(f"  adaptive accuracy  {streamed.accuracy:.0%}  (learned without labels)")
        say(
            f"  latency            {median:.0f} us a block, there and back "
            f"(99% under {p99:.0f} us); a block lasts {BLOCK / second.sfreq * 1e3:.0f} ms"
        )
        if page:
            print(
                f"Open {page} in a browser. The user goes on for a minute, in real time, "
                f"and electrode {_LOOSE} comes loose on the way.",
                file=sys.stderr if args.json else sys.stdout,
                flush=True,
            )
            _go_on_live(client, adaptive)
    if args.report is not None:
        _write_report(args.report, first, second)
        report["report"] = args.report
        say(f"Wrote {args.report}")
    if args.json:
        print(json.dumps(report))
    return 0
