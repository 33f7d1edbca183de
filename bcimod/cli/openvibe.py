"""`bcimod openvibe`: write the box script, the metabox and the scenarios into a folder."""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path

from bcimod.classifiers.rules import ignores_labels
from bcimod.cli.arguments import add_classes, given_classes
from bcimod.errors import Error, warn
from bcimod.model import load
from bcimod.plugins.openvibe import cues, folder
from bcimod.plugins.openvibe.box.settings import DEFAULTS, LEARNING

_FILES = """\
  acquire-3.xml  records a calibration run in OpenViBE 3.x; acquire-4.xml does so in 4.0
  test-3.xml     tests the set-up, and teaches the decoder nothing; or test-4.xml
  graz-3.xml     gives live feedback; or graz-4.xml
  replay.xml     plays {recording} through the box
  bcimod.mxb     the box for your own scenarios: copy it to OpenViBE's metaboxes folder"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="DIR", help="made if need be; files that you have edited are kept"
    )
    parser.add_argument(
        "--model",
        metavar="MODEL",
        help="write the scenarios for its classes. Before there is a model, give --classes; with "
        "neither, they are for left and right",
    )
    add_classes(parser, required=False)
    parser.add_argument(
        "--learning",
        choices=LEARNING,
        default=DEFAULTS["Learning"],
        help="how the decoder learns; 'supervised' tells it each cue's class once the trial is "
        "decided (default: %(default)s)",
    )
    parser.add_argument(
        "--connect",
        default=DEFAULTS["Server"],
        metavar="ENDPOINT",
        help="where the box finds the server (default: %(default)s)",
    )
    parser.add_argument(
        "--recording",
        metavar="FILE",
        help="the .ov or .csv file that replay.xml plays (default: recording.ov in DIR)",
    )
    parser.add_argument("--json", action="store_true", help="report what became of each file")


def run(args: argparse.Namespace) -> int:
    planned = _plan(args)
    outcomes = folder.write(args.folder, args.connect, args.recording, planned, args.learning)
    home = Path(args.folder)
    for name, outcome in outcomes.items():
        if outcome == "kept":
            warn(f"kept your version of {home / name}; for a fresh one, rename it and run again")
    if args.json:
        report = {"folder": str(home.absolute()), "files": outcomes, "classes": _describe(planned)}
        print(json.dumps(report))
        return 0
    written = sum(outcome == "written" for outcome in outcomes.values())
    print(f"Wrote {written} of {len(outcomes)} files in {home.absolute()}")
    given = args.recording if outcomes["replay.xml"] != "kept" else "a recording"
    print(_FILES.format(recording=given or home / "recording.ov"))
    for each in _describe(planned):
        arrow = f"{each['arrow']} arrow" if each["arrow"] else "no arrow"
        bar = f", moves the bar {each['bar']}" if each["bar"] else ""
        print(f"Class {each['name']}: stimulation {each['stimulation']}, {arrow}{bar}")
    serve = f"bcimod serve {args.model or 'MODEL'} --state-dir PARTICIPANT"
    print(f"For feedback, start '{serve}', then play a scenario.")
    if args.model is None:
        print("With no model yet, play the test scenario first: its log says how to make one.")
    return 0


def _plan(args: argparse.Namespace) -> Sequence[cues.Cue]:
    if args.model is not None and args.classes is not None:
        raise Error("give --model or --classes, not both")
    if args.model is not None:
        model = load(args.model)
        if args.learning == "supervised" and ignores_labels(model.adapt):
            warn(f"--learning is supervised, but the rule {model.adapt} takes no labels")
        return cues.plan(model.cues)
    return cues.LEFT_AND_RIGHT if args.classes is None else cues.plan(given_classes(args))


def _describe(planned: Sequence[cues.Cue]) -> list[dict[str, object]]:
    sides = ["left", "right", *[None] * (len(planned) - 2)]
    return [
        {"name": name, "stimulation": code, "arrow": cues.ARROWS.get(arrow or 0), "bar": side}
        for (name, code, arrow), side in zip(planned, sides, strict=True)
    ]
