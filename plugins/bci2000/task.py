"""The application's side: trials and errors from its states, and the signal that steers it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bcimod.bridge.client import ModelInfo
from bcimod.common.arrays import Floats
from bcimod.errors import Error, listing, warn
from bcimod.plugins.bci2000.settings import Settings, System
from bcimod.plugins.bci2000.targets import direction, has_targets, number_classes, on_wrong_side
from bcimod.recordings.bci2000_header import State
from bcimod.recordings.cues import find_owners

_CUE_STATES = ("TargetCode", "StimulusCode")
_PATTERN_BITS = 16  # patterns are tried on codes up to this width, which is StimulusCode's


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
    """The user's cues, or else the model's own, or else the application's codes from 1 up."""
    if settings.cues:
        if len(settings.cues) != len(model.classes):
            raise Error(f"BcimodCues needs one cue for each of {listing(model.classes)}")
        return _named_cues(dict(zip(model.classes, settings.cues, strict=True)), system, model)
    own = _own_cues(system, model)
    if {cue.label for cue in own} == set(model.classes):
        return own
    state = next(filter(None, map(system.state, _CUE_STATES)), None)
    if state is None:
        warn("no state marks trials, so nothing is learned; see BcimodCues")
        return []
    names = {label: f"{state.name}:{n}" for label, n in number_classes(model, system).items()}
    return _named_cues(names, system, model)


def _own_cues(system: System, model: ModelInfo) -> list[Cue]:
    """The states' values that the model's events stand for, by name or by pattern."""
    cues = [
        cue
        for label in model.classes
        for event in model.cues[label]
        if (cue := _cue(event, label, event, system))
    ]
    if not any({"*", "?"} & set(event) for events in model.cues.values() for event in events):
        return cues
    states = dict.fromkeys([*(cue.state for cue in cues), *map(system.state, _CUE_STATES)])
    codes = {
        f"{state.name}:{value}": (state, value)
        for state in filter(None, states)
        for value in range(1 << min(state.bits, _PATTERN_BITS))
    }
    named = {str(cue) for cue in cues}
    return cues + [
        Cue(*codes[name], label, model.cues[label][0])
        for name, label in find_owners(model.cues, codes).items()
        if name not in named
    ]


def _named_cues(names: dict[str, str], system: System, model: ModelInfo) -> list[Cue]:
    cues: list[Cue] = []
    for label, name in names.items():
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
        self._labels = {(cue.state, cue.value): cue.label for cue in cues}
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

    @property
    def cued(self) -> str | None:
        """The class whose cue was showing at the end of the last block."""
        return next(filter(None, map(self._labels.get, self._last.items())), None)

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
    """The application's input: a velocity toward the leading class's target, of size about 1."""

    def __init__(self, cues: list[Cue], system: System, model: ModelInfo) -> None:
        classes = model.classes
        targets: dict[str, int] = {}
        for cue in cues:
            if cue.state == system.state("TargetCode"):
                targets.setdefault(cue.label, cue.value)
        if len(targets) < len(classes):
            numbers = number_classes(model, system) if has_targets(system) else classes
            targets = {label: targets.get(label, n) for n, label in enumerate(numbers, 1)}
        if has_targets(system):
            _warn_of_mismatches(targets, max(len(classes), len(cues)), system)
            ways = np.array([direction(label, targets[label], system) for label in classes])
            self._directions = ways if ways[:, 2].any() else ways[:, :2]
        else:
            axes = np.array([[-1.0], [1.0]]) if len(classes) == 2 else np.eye(len(classes))
            self._directions = axes[[list(targets).index(label) for label in classes]]
        self.channels: int = self._directions.shape[1]

    def velocity(self, control: Floats) -> Floats:
        """The velocity for the decoder's control signal, which has a value for each class."""
        leader = int(control.argmax())
        # A signal of size 1 that points straight at one of K classes gives it sqrt(K - 1).
        speed = control[leader] / math.sqrt(len(control) - 1)
        return np.asarray(speed * self._directions[leader])


def _warn_of_mismatches(targets: dict[str, int], cues: int, system: System) -> None:
    if crossed := on_wrong_side(targets, system):
        label = crossed[0]
        warn(f"class {label} has target {targets[label]}, on the other side; see BcimodCues")
    shown = system.text("NumberTargets")
    if shown.isdecimal() and float(shown) > cues:
        warn(f"NumberTargets is {shown}, but the model knows only {listing(list(targets))}")
