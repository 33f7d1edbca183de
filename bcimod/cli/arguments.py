"""Arguments that more than one command takes."""

import argparse
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import Field, asdict, fields
from pathlib import Path
from typing import Any

from bcimod.calibration import OPTION_KINDS
from bcimod.common.docstrings import describe_defaults
from bcimod.common.files import read_bytes
from bcimod.errors import Error
from bcimod.recordings.reading.given import Given


def add_classes(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    parser.add_argument(
        "--classes",
        required=required,
        action="append",
        metavar="NAME=EVENT,...",
        help="such as left=T1,right=T2; name a class again to give it another event. If the flag "
        "is repeated, each gives one class, and a comma is part of the event's name",
    )


def given_classes(args: argparse.Namespace) -> dict[str, list[str]]:
    """The events of each class, from one `--classes` with commas or from several without."""
    classes = defaultdict(list)
    for part in args.classes if len(args.classes) > 1 else args.classes[0].split(","):
        name, _, event = (word.strip() for word in part.partition("="))
        if not (name and event):
            raise Error(
                f"in --classes, {part!r} is not NAME=EVENT, as in left=T1,right=T2; "
                "if an event's name holds a comma, give each class its own --classes"
            )
        classes[name].append(event)
    return dict(classes)


def add_reading(parser: argparse.ArgumentParser) -> None:
    """A flag for each option of `read`."""
    group = parser.add_argument_group("reading options", "These give what a file lacks.")
    for each in fields(Given):
        group.add_argument(
            f"--{each.name.replace('_', '-')}",
            dest=f"read_{each.name}",
            type=float if each.name in ("cut", "sfreq") else str,
            metavar="FILE" if each.name in ("events", "labels") else "VALUE",
            help=each.metadata["summary"],
        )


def given_reading(args: argparse.Namespace) -> dict[str, Any]:
    """The options of `read`, checked."""
    values = {each.name: getattr(args, f"read_{each.name}") for each in fields(Given)}
    values["ch_names"] = values["ch_names"] and values["ch_names"].split(",")
    return {name: value for name, value in asdict(Given(**values)).items() if value is not None}


def _option_fields() -> Iterator["Field[Any]"]:
    seen = set()
    for kind in OPTION_KINDS.values():
        for each in fields(kind):
            if each.name not in seen:
                seen.add(each.name)
                yield each


def add_options(parser: argparse.ArgumentParser) -> None:
    """A flag for each option of `calibrate`."""
    group = parser.add_argument_group(
        "calibration options", "Write a pair or a list with commas, as in --band 8,30."
    )
    for each in _option_fields():
        is_switch = isinstance(each.default, bool)
        default = describe_defaults(OPTION_KINDS, each.name)
        summary = each.metadata["summary"] + ("" if default == "None" else f" Default: {default}.")
        group.add_argument(
            f"--{each.name.replace('_', '-')}",
            dest=f"option_{each.name}",
            metavar="BOOL" if is_switch else "VALUE",
            nargs="?" if is_switch else None,
            const="true" if is_switch else None,
            help=summary.replace("%", "%%"),
        )


def given_options(args: argparse.Namespace) -> dict[str, Any]:
    texts = {each.name: getattr(args, f"option_{each.name}") for each in _option_fields()}
    values = {name: parse_value(text) for name, text in texts.items() if text is not None}
    if "channels" in values:  # a name such as "01" is not a number
        values["channels"] = texts["channels"].split(",")
    return values


def parse_value(text: str) -> Any:
    """A number, true or false, a list with commas, the contents of a .json file, or text."""
    if text.lower().endswith(".json"):
        data = read_bytes(text)
        try:
            return json.loads(data)
        except (ValueError, RecursionError) as error:
            raise Error(f"{text} is not valid JSON in UTF-8 or UTF-16: {error}") from None
    if "," in text:
        return tuple(parse_value(part.strip()) for part in text.split(","))
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return {"true": True, "false": False}.get(text.lower(), text)


def check_output(output: str, inputs: Iterable[str]) -> None:
    """Refuse now what would fail after the work, or would destroy an input."""
    target = Path(output)
    if target.is_dir():
        raise Error(f"cannot write {output}: it is a folder")
    if not target.parent.is_dir():
        raise Error(f"cannot write {output}: there is no folder {target.parent}")
    if target.exists() and any(Path(each).exists() and target.samefile(each) for each in inputs):
        raise Error(f"cannot write {output}: it is one of the files to read")
