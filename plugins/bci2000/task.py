"""The application's side: trials and errors from its states, and the signal that steers it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bcimod.bridge.client import ModelInfo
from bcimod.decoding.results import Output
from bcimod.errors import Error, listing, warn
from bcimod.plugins.bci2000.settings import Settings, System
from bcimod.recordings.bci2000_header import State, number

_CUE_STATES = ("TargetCode", "StimulusCode")
_TOP_SPEED = 3.0  # in standard deviations; one wild score must not throw the cursor at a target


@dataclass(frozen=True)
class Cue:
    """When `state` turns to `value`, a trial of class `label` begins."""

    state: State
    value: int
    label: str
    event: str  # what the model calls it

    def __str__(self) -> str:
        return f"{self.state.name}:{self.value}"


def find_cues(settings: Settings, system: System, model: ModelInfo) -> list[Cue]:
    """The user's cues, or else the model's own, or else the application's codes in class order."""
    names = settings.cues
    if not names:
        own = [
            cue
            for label in model.classes
            for event in model.cues[label]
            if (cue := _cue(event, label, event, system))
        ]
        if {cue.label for cue in own} == set(model.classes):
            return own
        state = next(filter(None, map(system.state, _CUE_STATES)), None)
        if state is None:
            warn("no state marks trials, so nothing is learned; see BcimodCues")
            return []
        names = tuple(f"{state.name}:{code}" for code in range(1, len(model.classes) + 1))
    if len(names) != len(model.classes):
        raise Error(f"BcimodCues needs one cue for each of {listing(model.classes)}")
    cues: list[Cue] = []
    for name, label in zip(names, model.classes, strict=True):
        cue = _cue(name, label, model.cues[label][0], system)
        if cue is None:
            raise Error(f"BcimodCues: {name} is not a state of this system and one of its values")
        if str(cue) in map(str, cues):
            raise Error(f"BcimodCues: {name} stands for two classes")
        cues.append(cue)
    return cues


def _cue(name: str, label: str, event: str, system: System) -> Cue | None:
    state_name, _, code = name.rpartition(":")
    state = system.state(state_name)
    if state is None or not code.isdecimal() or len(code) > 10 or int(code) >> state.bits:
        return None
    return Cue(state, int(code), label, event)


class Trials:
    """Turns the states of each block into cues, and into the error signal of finished trials."""

    def __init__(self, cues: list[Cue], settings: Settings, system: System) -> None:
        def need(name: str, parameter: str) -> State:
            if state := system.state(name):
                return state
            raise Error(f"{parameter} needs the state {name}, which no module defines")

        self._events = {(cue.state, cue.value): cue.event for cue in cues}
        self._last = {cue.state: 0 for cue in cues}
        self._gate = self._source = self._target = None
        if settings.start_with_feedback:
            self._gate = need("Feedback", "BcimodTrialStart")
        if settings.error_state:
            self._source = need(settings.error_state, "BcimodErrorState")
            if self._source == system.state("ResultCode"):
                self._target = need("TargetCode", "BcimodErrorState")
        self._scale = settings.error_scale
        self._peak: float | None = None  # of the error state since the cue; None outside a trial

    def read(self, records: NDArray[np.uint8]) -> tuple[list[tuple[int, str]], float | None]:
        """A block's events, and the error of the trial that the first new code brings to an end."""
        changes: list[tuple[int, str | None]] = []
        for state, last in self._last.items():
            codes = state.read(records)
            if self._gate:
                codes[self._gate.read(records) == 0] = 0
            for offset in map(int, np.flatnonzero(np.diff(codes, prepend=last))):
                event = self._events.get((state, int(codes[offset])))
                if event or codes[offset]:  # a code without a class still ends the trial before
                    changes.append((offset, event))
            self._last[state] = int(codes[-1])
        changes.sort(key=lambda change: change[0])
        error = None
        if changes:
            self._watch(records[: changes[0][0]])
            error = self._error()
            offset, event = changes[-1]
            self._peak, records = (0.0 if event else None), records[offset:]
        self._watch(records)
        return [(offset, event) for offset, event in changes if event], error

    def end_run(self) -> float | None:
        """The error of the run's last trial, unless that was cut short."""
        error = None if any(self._last.values()) else self._error()
        self._last, self._peak = dict.fromkeys(self._last, 0), None
        return error

    def _watch(self, records: NDArray[np.uint8]) -> None:
        if self._source and self._peak is not None:
            values = self._source.read(records)
            if self._target:
                values = values * (values == self._target.read(records))
            self._peak = max(self._peak, float(values.max(initial=0)))

    def _error(self) -> float | None:
        if not self._source or self._peak is None:
            return None
        if self._target:
            return float(self._peak == 0)  # the cued target was never hit
        return min(self._peak / self._scale, 1.0)


class Steering:
    """The control signal: a velocity toward the winning class's target, of about unit variance."""

    def __init__(self, cues: list[Cue], system: System, model: ModelInfo) -> None:
        count = len(model.classes)
        if system.parameter("Targets") and system.parameter("CursorPos"):
            directions = _directions(cues, system, model.classes)
        else:
            directions = np.array([[-1.0], [1.0]]) if count == 2 else np.eye(count)
        self._directions = dict(zip(model.classes, directions, strict=True))
        self._scale = model.score_scale if model.score_scale > 0 else 1.0
        self.channels: int = directions.shape[1]

    def velocity(self, output: Output | None) -> NDArray[np.float64]:
        if output is None or output.label is None or not output.ok:
            return np.zeros(self.channels)
        speed = min(abs(output.score) / self._scale, _TOP_SPEED)
        return np.asarray(speed * self._directions[output.label])


def _directions(cues: list[Cue], system: System, classes: tuple[str, ...]) -> NDArray[np.float64]:
    """For each class, the unit vector from the cursor's start to its target: x, y and perhaps z."""
    targets = system.parameter("Targets")
    rows = targets.rows if targets else []
    codes = {cue.label: cue.value for cue in cues[::-1] if cue.state == system.state("TargetCode")}
    start = _point(system.values("CursorPos"), "CursorPos")
    directions = []
    for position, label in enumerate(classes, 1):
        code = codes.get(label, position)
        if not 1 <= code <= len(rows):
            raise Error(f"class {label} needs target {code}, but Targets has {len(rows)} rows")
        way = _point(rows[code - 1], f"row {code} of Targets") - start
        if not way.any():
            raise Error(f"target {code} lies at CursorPos, so class {label} has no direction")
        way /= np.abs(way).max()  # or the norm could overflow
        directions.append(way / np.linalg.norm(way))
    shown = system.text("NumberTargets")
    if shown.isdecimal() and float(shown) > max(len(classes), len(cues)):
        warn(f"NumberTargets is {shown}, but the model knows only {listing(classes)}")
    matrix = np.array(directions)
    return matrix if matrix[:, 2].any() else matrix[:, :2]


def _point(values: tuple[str, ...], name: str) -> NDArray[np.float64]:
    try:
        x, y, z = (number(value) / 100 for value in values[:3])
    except ValueError:
        raise Error(f"{name} must begin with three numbers") from None
    return np.array([x, y, z])
