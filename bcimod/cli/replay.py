"""`bcimod replay`: recordings played to a model as a host would play them."""

import argparse
import json
import math

import bcimod
from bcimod.cli import arguments
from bcimod.decoding.decoder import CLOCKS
from bcimod.decoding.playback import Replay, replay_to
from bcimod.recordings.paths import expand
from bcimod.recordings.runs import read_once


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("files", nargs="+", metavar="FILE", help="recordings; each is one run")
    arguments.add_classes(parser, required=False)
    parser.add_argument("--connect", metavar="ENDPOINT", help="play to a server of the same model")
    parser.add_argument("--keys", metavar="FILE", help="this client's keys, if the server has any")
    parser.add_argument("--block", type=int, default=16, metavar="N", help="samples a block (16)")
    parser.add_argument("--clock", choices=CLOCKS, default="trial", help="when to learn (trial)")
    parser.add_argument(
        "--feedback",
        type=feedback,
        metavar="KIND",
        help='after each decision give "labels", or an error signal of two shapes such as 2.5,5',
    )
    parser.add_argument("--seed", type=int, default=0, help="of the simulated error signal (0)")
    parser.add_argument("--json", action="store_true", help="report as JSON")
    arguments.add_reading(parser)


def feedback(text: str) -> str | tuple[float, ...]:
    return text if text == "labels" else tuple(float(shape) for shape in text.split(","))


def run(args: argparse.Namespace) -> int:
    model = bcimod.load(args.model)
    recordings = list(read_once(expand(args.files), arguments.given_reading(args)).values())
    how = {"block": args.block, "feedback": args.feedback, "seed": args.seed}
    how["classes"] = args.classes and arguments.given_classes(args)
    if args.connect is None:
        result = bcimod.replay(model, recordings, clock=args.clock, **how)
    else:
        with bcimod.Client(
            args.connect, ch_names=model._needed, clock=args.clock, keys=args.keys
        ) as client:
            if client.info.identity != model._identity:
                raise bcimod.Error(f"{args.connect} serves another model than {args.model}")
            result = replay_to(client, model, recordings, **how)
    if args.json:
        accuracy = None if math.isnan(result.accuracy) else result.accuracy
        print(json.dumps(vars(result) | {"scores": result.scores.tolist(), "accuracy": accuracy}))
    else:
        _show(result, model.classes)
    return 0


def _show(result: Replay, classes: tuple[str, ...]) -> None:
    trials = list(zip(result.labels, result.predicted, strict=True))
    if unlabelled := [decided or "none" for label, decided in trials if label is None]:
        print(f"Decisions in {len(unlabelled)} trials of unknown class: {', '.join(unlabelled)}")
    if pairs := [(label, decided) for label, decided in trials if label is not None]:
        print(f"Accuracy: {result.accuracy:.1%} of {len(pairs)} trials")
        for name in classes:
            print(f"  {name}: {pairs.count((name, name))} of {result.labels.count(name)}")
    if undecided := sum(decided is None for _, decided in pairs):
        print(f"{undecided} had no usable signal, and count as wrong")
