"""How a Graz run cues each class: by which stimulation, and with which arrow."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bcimod.errors import Error, warn
from bcimod.plugins.openvibe.box.feedback import LEFT, RIGHT
from bcimod.plugins.openvibe.box.matching import bar_first, stimulation_of

_DOWN, _UP = 774, 780
ARROWS = {LEFT: "left", RIGHT: "right", _DOWN: "down", _UP: "up"}  # all that the display draws
# The arrow that suits a class, by its stimulation or else by a word in its name. Rest has none.
_BY_CODE = {771: _DOWN, 772: _UP}  # OVTK_GDF_Foot and OVTK_GDF_Tongue
_BY_WORD = {word: code for code, word in ARROWS.items()} | {
    "feet": _DOWN,
    "foot": _DOWN,
    "hands": _UP,
    "tongue": _UP,
}
_REST = ("rest", "idle")
_FIRST_LABEL = 33025  # OVTK_StimulationId_Label_01
# What graz.lua sends besides the cues.
_MARKERS = {768, 781, 786, 800, 1010, 32769, 32770, 32775, 32776, 33282}


class Cue(NamedTuple):
    name: str  # of the class
    code: int  # the stimulation that the box and the recording know it by
    arrow: int | None  # the stimulation that makes the display draw its arrow

    @property
    def stimulations(self) -> list[int]:
        """Those to send at the cue."""
        return [self.code] if self.arrow in (None, self.code) else [self.arrow, self.code]


LEFT_AND_RIGHT = (Cue("left", LEFT, LEFT), Cue("right", RIGHT, RIGHT))  # when no model is given


def plan(classes: Mapping[str, Sequence[str]]) -> list[Cue]:
    """A cue for each class, given its events. The first two are the bar's left and right.

    A class keeps the stimulation that cued it in calibration, so that the model can replay the
    run. One from another recorder, with events such as T1, takes that of its arrow.
    """
    codes = {name: stimulation_of(events) for name, events in classes.items()}
    given = [code for code in codes.values() if code is not None]
    if len(classes) < 2 or len(set(given)) < len(given):
        raise Error("a run needs two or more classes, each with a stimulation of its own")
    taken = {event for events in classes.values() for event in events}
    arrows = _choose_arrows(codes, [arrow for arrow in ARROWS if str(arrow) not in taken])
    labels = (code for code in itertools.count(_FIRST_LABEL) if str(code) not in taken)
    cues = []
    for name, code in codes.items():
        arrow = arrows.get(name)
        cues.append(Cue(name, (arrow or next(labels)) if code is None else code, arrow))
        if code in _MARKERS:
            warn(f"a Graz run sends {code} for another purpose too, which will also cue {name}")
        if arrow is None and name.lower() not in _REST:
            warn(f"the Graz display has no arrow left for {name}, so its cue shows only the cross")
    return [cues[position] for position in bar_first([cue.arrow for cue in cues])]


def _choose_arrows(codes: Mapping[str, int | None], free: list[int]) -> dict[str, int]:
    arrows = {name: code for name, code in codes.items() if code in ARROWS}
    waiting = [name for name in codes if name not in arrows and name.lower() not in _REST]
    for name in waiting:
        suited = [_BY_CODE.get(codes[name] or 0)]
        suited += [arrow for word, arrow in _BY_WORD.items() if word in name.lower()]
        if arrow := next((arrow for arrow in suited if arrow in free), None):
            arrows[name] = arrow
            free.remove(arrow)
    return arrows | dict(zip([name for name in waiting if name not in arrows], free, strict=False))
