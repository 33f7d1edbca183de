"""`bcimod starter`: a model that needs no calibration."""

import argparse
import json

import bcimod
from bcimod.cli import arguments
from bcimod.errors import Error
from bcimod.recordings.channels import locate


def configure(parser: argparse.ArgumentParser) -> None:
    arguments.add_classes(parser)
    parser.add_argument("--sfreq", type=float, metavar="HZ", help="the sampling rate")
    parser.add_argument(
        "--channels",
        metavar="NAME,...",
        help="the host's channels in order, by their 10-20 names, such as C3,Cz,C4",
    )
    parser.add_argument(
        "--like",
        metavar="FILE",
        help="a recording from the same amplifier, to take the rate and the channels from",
    )
    parser.add_argument(
        "--exclude", metavar="NAME,...", help="channels not to use, such as a broken electrode"
    )
    parser.add_argument(
        "--window", metavar="START,END", help="of a trial, in seconds after its cue (0.5,3.5)"
    )
    parser.add_argument("-o", "--output", required=True, metavar="MODEL", help="the file to write")
    parser.add_argument("--json", action="store_true", help="report as JSON")


def _names(text: str) -> list[str]:
    """Commas part the names, or else spaces, as in BCI2000's ChannelNames."""
    return [name.strip() for name in text.split("," if "," in text else None)]


def _read_like(path: str, sfreq: float | None) -> "bcimod.Recording":
    """`--sfreq` gives the rate of a file that lacks one, and else overrules the file's."""
    try:
        return bcimod.read(path)
    except Error:
        if sfreq is None:
            raise
    return bcimod.read(path, sfreq=sfreq)


def run(args: argparse.Namespace) -> int:
    arguments.check_output(args.output, [args.like] if args.like else [])
    sfreq, names = args.sfreq, args.channels and _names(args.channels)
    excluded = _names(args.exclude) if args.exclude else []
    if args.like:
        like = _read_like(args.like, sfreq)
        excluded += [] if names else like.bad_channels
        sfreq, names = like.sfreq if sfreq is None else sfreq, names or like.ch_names
    if sfreq is None or not names:
        raise Error("give --sfreq and --channels, or a recording with --like")
    options = {"window": arguments.parse_value(args.window)} if args.window else {}
    if excluded:
        rows = locate(list(dict.fromkeys(excluded)), names)
        options["channels"] = [name for row, name in enumerate(names) if row not in rows]
        if not options["channels"]:
            raise Error("every channel is excluded, or marked as bad in the recording")
    model = bcimod.starter(arguments.given_classes(args), sfreq, names, **options)
    model.save(args.output)

    movements = model.calibration["movements"]
    if args.json:
        made = {"model": args.output, "classes": model.classes, "movements": movements}
        facts = {"sfreq": model.sfreq, "needed_channels": model._needed, "window": model.window}
        print(json.dumps(made | facts))
        return 0
    print(
        f"Electrodes {', '.join(model._needed)} at {model.sfreq:g} Hz; "
        f"{model.window[0]:g} to {model.window[1]:g} s after the cue"
    )
    for name, events in model.cues.items():
        print(
            f"{name}: cue {' or '.join(events)}; {movements[name] or 'to be learned from labels'}"
        )
    print(f"Wrote {args.output}")
    return 0
