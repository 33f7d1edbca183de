"""`bcimod calibrate`: recordings to a model."""

import argparse
import json

import bcimod
from bcimod.calibration import PIPELINES
from bcimod.classifiers.rules import RULES
from bcimod.cli import arguments
from bcimod.recordings.paths import expand
from bcimod.recordings.runs import read_once


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="recordings, in order of time")
    arguments.add_classes(parser)
    parser.add_argument("-o", "--output", required=True, metavar="MODEL", help="the file to write")
    parser.add_argument(
        "--pipeline", help=f"{', '.join(PIPELINES)}; by default auto, or csp if a rule is named"
    )
    parser.add_argument("--adapt", metavar="RULE", help=", ".join(RULES))
    parser.add_argument("--json", action="store_true", help="report as JSON")
    arguments.add_reading(parser)
    arguments.add_options(parser)


def run(args: argparse.Namespace) -> int:
    classes, files = arguments.given_classes(args), expand(args.files)
    reading = arguments.given_reading(args)
    arguments.check_output(args.output, [*files, args.read_events or "", args.read_labels or ""])
    options = arguments.given_options(args)
    recordings = list(read_once(files, reading).values())
    model = bcimod.calibrate(
        recordings, classes, pipeline=args.pipeline, adapt=args.adapt, **options
    )
    model.save(args.output)
    if args.json:
        made = {"model": args.output, "pipeline": model.pipeline, "adapt": model.adapt}
        print(
            json.dumps(
                made | {"classes": model.classes, "window": model.window} | model.calibration
            )
        )
    else:
        print(*_report(model), f"Wrote {args.output}", sep="\n")
    return 0


def _report(model: bcimod.Model) -> list[str]:
    found = model.calibration
    band = "{:g} to {:g} Hz, ".format(*found["band"]) if "band" in found else ""
    counts = [
        f"{name} {found['trials'][name]}"
        + (f" ({left_out} left out)" if (left_out := found["trials_left_out"][name]) else "")
        for name in model.classes
    ]
    lines = [
        f"Pipeline {model.pipeline}, rule {model.adapt}; {len(model._needed)} channels at "
        f"{model.sfreq:g} Hz; {band}{model.window[0]:g} to {model.window[1]:g} s after the cue",
        f"Trials: {', '.join(counts)}",
    ]
    if found["channels_left_out"]:
        lines.append(
            f"Channels left out for their variance: {', '.join(found['channels_left_out'])}"
        )
    if "prior" in found:
        lines.append(f"Anatomical prior: {found['prior']}")
    lines.append(
        f"Cross-validated accuracy: {found['accuracy']:.1%} "
        f"(guessing gives {found['chance']:.1%}; p = {found['p_value']:.2g})"
    )
    if found["at_chance"]:
        lines.append("This is at chance. Check the events and the window, or record more trials.")
    return lines
