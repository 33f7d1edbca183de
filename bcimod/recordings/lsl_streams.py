"""What the header of a Lab Streaming Layer stream means, in an XDF file and live alike.

The live host uses this too, so it imports nothing heavier than NumPy.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bcimod.recordings.channels import numbered
from bcimod.recordings.marks import is_other_type
from bcimod.recordings.triggers import is_trigger
from bcimod.recordings.units import microvolts_per

OWN_SOURCE = "bcimod@"  # begins the source id of our own outlets


@dataclass(frozen=True)
class Layout:
    """The channels of a signal stream. Each list but the last has an entry per signal channel."""

    rows: list[int]  # where the stream has it
    names: list[str]
    scales: list[float]  # the factor that gives µV, or 1 if the unit is unknown or no voltage
    other: list[bool]  # whether its type is neither EEG nor MEG
    triggers: list[tuple[int, str]]  # the row and name of each channel of event codes


def layout(labels: Sequence[str], types: Sequence[str], units: Sequence[str]) -> Layout:
    """Sort the channels by what the header says of each, which is "" where it says nothing."""
    names = _names(labels)
    coded = [row for row, kind in enumerate(types) if is_trigger(kind)]
    coded += [row for row, name in enumerate(names) if is_trigger(name) and row not in coded]
    rows = [row for row in range(len(names)) if row not in coded]
    return Layout(
        rows,
        numbered([names[row] for row in rows]),
        [microvolts_per_lsl_unit(units[row]) or 1.0 for row in rows],
        [is_other_type(types[row]) for row in rows],
        [(row, names[row]) for row in coded],
    )


def microvolts_per_lsl_unit(unit: str) -> float | None:
    """How many µV one `unit` is. MNE-LSL writes a power of ten of the volt, such as -6."""
    if re.fullmatch(r"0|-[369]", unit.strip()):
        return 10.0 ** (6 + int(unit))
    return microvolts_per(unit)


def is_brain_type(stream_type: str) -> bool:
    """Whether a stream of this type is the first choice for the signal."""
    return stream_type.strip().upper() in ("EEG", "MEG")


def is_marker_type(stream_type: str) -> bool:
    """Whether a stream of this type carries events, even if its samples are numbers."""
    return is_trigger(stream_type) or stream_type.lower() in ("stimulations", "annotations")


def marker_text(value: Any) -> str:
    """The event in one value of a marker: "1" for the number 1.0, and "" if it holds none."""
    if isinstance(value, str):
        return value.strip()
    if not math.isfinite(value):
        return ""
    return str(int(value) if value == int(value) else value)


def is_one_hot(stream_type: str, labels: Sequence[str]) -> bool:
    """Whether a numeric marker stream has a column for each event, as MNE-LSL's annotations do.

    A column that is not 0 then gives its label as the event.
    """
    return stream_type.lower() == "annotations" and all(labels)


def column_prefixes(labels: Sequence[str]) -> list[str]:
    """What precedes the values of each column of a marker stream, as in Class:1."""
    return [f"{name}:" for name in _names(labels)] if len(labels) > 1 else [""]


def _names(labels: Sequence[str]) -> list[str]:
    return [label.strip() or f"Channel {number}" for number, label in enumerate(labels, 1)]
