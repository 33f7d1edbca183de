"""Channels that amplifiers store beside the signal: counters, clocks, positions and the like."""

import re
from collections.abc import Sequence

import numpy as np

from bcimod.common.arrays import Floats
from bcimod.recordings.channels import key

_NAME = re.compile(
    r"(.*[ _.-])?(counter|time ?stamps?|battery|quality|impedance).*|.*pos(ition)?[ _.]?[xyz]"
    r"|(acc(el(erometer)?)?|gyro(scope)?|quat(ernion)?|cursor(pos)?|pos(ition)?|gaze|mouse|joystick"
    r"|mot|e?cq|eq|hsi|time|clock|index|samples?|pack(et|age)|epoch|interpolated|validation"
    r"|unnamed)[xyz]?([^a-z].*)?"
    r"|(sample|pack(et|age)|marker)[ _]?(index|num(ber)?|type|hardware)|raw_?cq|[xyz]_dir"
)
_FEWEST_STEPS = 10  # with fewer, a channel is simply flat
_ONE_WAY = 0.75  # a counter steps the same way at least this often, and a signal half of the time
_FEWEST_TURNS = 4  # a second; a channel that turns less often has nothing above 2 Hz
_FEWEST_VALUES = 4  # a channel with no more is a counter of a bit or two, or a switch
_HELD = 2  # times the usual channel's samples from one change to the next


def has_non_signal_name(name: str) -> bool:
    """Whether a name is that of a counter, a clock, a position or a report on the device."""
    return _NAME.fullmatch(key(name)) is not None


def find_non_signal(names: Sequence[str], signals: Sequence[Floats], sfreq: float) -> list[str]:
    """The channels that are no signal, by their names or their values. It is never all of them."""
    holds, ramps = np.array([_motion(signal, sfreq) for signal in signals]).T
    moving = holds[holds > 0]
    held = holds >= _HELD * (np.quantile(moving, 0.5, method="lower") if len(moving) else 1)
    found = held | (ramps > 0) | np.array([has_non_signal_name(name) for name in names])
    return [] if found.all() else [names[row] for row in np.flatnonzero(found).tolist()]


def _motion(signal: Floats, sfreq: float) -> tuple[float, bool]:
    """The usual samples between changes, or 0 if it is flat, and whether it ramps or toggles."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(signal)
    moves = np.flatnonzero(np.isfinite(steps) & (steps != 0))
    if len(moves) < _FEWEST_STEPS:
        return 0, False
    hold, rising = float(np.median(np.diff(moves))), steps[moves] > 0
    turns = np.count_nonzero(np.diff(rising)) / (len(moves) * hold / sfreq)
    one_way = len(moves) > _FEWEST_STEPS**2 and max(rising.mean(), 1 - rising.mean()) >= _ONE_WAY
    toggles = len(np.unique(signal[moves])) <= _FEWEST_VALUES
    return hold, bool(one_way or toggles or turns < _FEWEST_TURNS)
