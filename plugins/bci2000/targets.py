"""Which of the application's targets each class is given, and in which direction that lies."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from bcimod.bridge.client import ModelInfo
from bcimod.common.arrays import Floats
from bcimod.errors import Error
from bcimod.plugins.bci2000.settings import System
from bcimod.recordings.bci2000_header import number
from bcimod.recordings.stimulations import stimulation_code

_CODE = re.compile(r"0x([0-9a-f]{1,16})$|([0-9]{1,20})(?:\.0*)?$", re.IGNORECASE)
_SIDES = {"left": -1, "right": 1}  # the sign of x on the screen


def has_targets(system: System) -> bool:
    """Whether the application says where its targets are, as CursorTask does."""
    return bool(system.parameter("Targets") and system.parameter("CursorPos"))


def number_classes(model: ModelInfo, system: System) -> dict[str, int]:
    """The classes, numbered from 1 as the application numbers its cues, and in that order.

    They are numbered by the codes that cued them in calibration, lowest first. Their own order
    holds if a cue has no code, or if only that order keeps `left` and `right` on their sides.
    """
    as_given = {label: n for n, label in enumerate(model.classes, 1)}
    codes = {label: _lowest_code(model.cues[label]) for label in model.classes}
    if None in codes.values():
        return as_given
    ranked = sorted(model.classes, key=lambda label: codes[label] or 0)
    by_code = {label: n for n, label in enumerate(ranked, 1)}
    if has_targets(system) and on_wrong_side(by_code, system):
        return by_code if on_wrong_side(as_given, system) else as_given
    return by_code


def on_wrong_side(targets: Mapping[str, int], system: System) -> list[str]:
    """The classes that are named for one side, but whose target is on the other."""
    return [
        label
        for label, target in targets.items()
        if _named_side(label) * direction(label, target, system)[0] < 0
    ]


def direction(label: str, target: int, system: System) -> Floats:
    """The unit vector in x, y and z from the cursor's start to the target of a class."""
    matrix = system.parameter("Targets")
    rows = matrix.rows if matrix else []
    if not 1 <= target <= len(rows):
        raise Error(f"class {label} needs target {target}, but Targets has {len(rows)} rows")
    start = _point(system.values("CursorPos"), "CursorPos")
    way = _point(rows[target - 1], f"row {target} of Targets") - start
    if not way.any():
        raise Error(f"target {target} lies at CursorPos, so class {label} has no direction")
    way /= np.abs(way).max()  # or the norm could overflow
    return np.asarray(way / np.linalg.norm(way))


def _lowest_code(events: Sequence[str]) -> int | None:
    """The least number that ends one of the names, as in `StimulusCode:2`, `T2` or `0x302`."""
    found = filter(None, (_CODE.search(stimulation_code(event) or event) for event in events))
    return min((int(code[1], 16) if code[1] else int(code[2]) for code in found), default=None)


def _named_side(label: str) -> int:
    return sum(_SIDES.get(word, 0) for word in re.findall("[a-z]+", label.lower()))


def _point(values: Sequence[str], name: str) -> Floats:
    try:
        x, y, z = (number(value) / 100 for value in values[:3])
    except ValueError:
        raise Error(f"{name} must begin with three numbers") from None
    return np.array([x, y, z])
