"""How a Graz run cues each class: by which stimulation, and with which arrow."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from bcimod.errors import Error, warn
from bcimod.plugins.openvibe.box.feedback import LEFT, RIGHT
from bcimod.plugins.openvibe.box.matching import bar_first, stimulation_of
from bcimod.recordings.cues import find_owners
from bcimod.recordings.stimulations import stimulation_code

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
_LABELS = range(33025, 33280)  # OVTK_StimulationId_Label_01 to Label_FF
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
    # Events may be patterns, so ask which class each stimulation that a run might send would cue.
    sendable = map(str, [*ARROWS, *_BY_CODE, *_LABELS, *_MARKERS])
    cued = find_owners({name: tuple(events) for name, events in classes.items()}, sendable)
    taken = {int(event): name for event, name in cued.items()}
    codes = {name: _stimulation(name, events, taken) for name, events in classes.items()}
    given = [code for code in codes.values() if code is not None]
    if len(classes) < 2 or len(set(given)) < len(given):
        raise Error("a run needs two or more classes, each with a stimulation of its own")
    arrows = _choose_arrows(codes, [arrow for arrow in ARROWS if arrow not in taken])
    labels = [code for code in _LABELS if code not in taken]
    cues = []
    for name, code in codes.items():
        arrow = arrows.get(name)
        if code is None and arrow is None and not labels:
            raise Error(f"no stimulation is left to cue {name}")
        cues.append(Cue(name, (arrow or labels.pop(0)) if code is None else code, arrow))
        for marker in sorted(marker for marker in _MARKERS if taken.get(marker) == name):
            warn(f"a Graz run sends {marker} for another purpose too, which will also cue {name}")
        if arrow is None and name.lower() not in _REST:
            warn(f"the Graz display has no arrow left for {name}, so its cue shows only the cross")
    return [cues[position] for position in bar_first([cue.arrow for cue in cues])]


def _stimulation(name: str, events: Sequence[str], taken: Mapping[int, str]) -> int | None:
    """The first stimulation that a class's events name, or else one that a pattern fits."""
    fitting = [str(code) for code, owner in taken.items() if owner == name and code not in _MARKERS]
    return stimulation_of([*(stimulation_code(event) or event for event in events), *fitting])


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
