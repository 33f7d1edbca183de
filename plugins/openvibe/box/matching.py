"""Fitting the box's classes and channels to those of the served model."""

from __future__ import annotations

from typing import Mapping, Sequence

from .feedback import sides
from .settings import SettingError, Slot
from .wire import Message


class Classes:
    """The model's classes in the order of the box's output, and the stimulations that cue them."""

    def __init__(self, slots: Sequence[Slot], model: Message) -> None:
        cues: dict[str, list[str]] = {name: model["cues"][name] for name in model["classes"]}
        self.names = _match(slots, cues)
        self._positions = [model["classes"].index(name) for name in self.names]
        self._events = {slot.code: cues[name][0] for slot, name in zip(slots, self.names)}
        self._cue_events = {event for events in cues.values() for event in events}

    def event(self, code: int) -> str:
        """The name by which the model knows a stimulation."""
        return self._events.get(code, str(code))

    def count_cues(self, counts: Mapping[int, int]) -> int:
        """How many trials these stimulations begin, given how often each came."""
        return sum(n for code, n in counts.items() if self.event(code) in self._cue_events)

    def reorder(self, values: Sequence[float]) -> list[float]:
        """A value per class, from the model's order into the output's."""
        return [float(values[position]) for position in self._positions]


def _match(slots: Sequence[Slot], cues: Mapping[str, Sequence[str]]) -> list[str]:
    """The class of each slot, given the event names that cue each class of a model."""
    cued = {event: name for name, events in cues.items() for event in events}
    named = {name.lower(): name for name in cues}
    names = [slot.name or cued.get(str(slot.code)) or named.get(slot.hint, "") for slot in slots]
    if sorted(names) != sorted(cues):
        raise SettingError(
            "Classes does not fit the served model; run 'bcimod openvibe DIR --model MODEL', "
            f"or set it to: {_example(cues)}"
        )
    return names


def _example(cues: Mapping[str, Sequence[str]]) -> str:
    """A value for Classes. Left and right come first, where the Graz display looks for them."""
    codes = [stimulation_of(events) for events in cues.values()]
    entries = [f"{name}={'STIMULATION' if c is None else c}" for name, c in zip(cues, codes)]
    return ", ".join(entries[position] for position in bar_first(codes))


def stimulation_of(events: Sequence[str]) -> int | None:
    """The first of a class's events that is the code of a stimulation."""
    numbers = (event for event in events if event.isdecimal() and event == str(int(event)))
    return next(map(int, numbers), None)


def bar_first(codes: Sequence[int | None]) -> list[int]:
    """An order of classes that begins with the bar's left side and then its right."""
    pair = sides(codes)
    return [*pair, *(position for position in range(len(codes)) if position not in pair)]


def numbered(channels: int) -> list[str]:
    """What OpenViBE and `bcimod.read` call channels that have no names."""
    return [f"Channel {row + 1}" for row in range(channels)]


def names_by_position(channels: int, model: Message) -> list[str] | None:
    """The model's names for a signal that has none. None if its channels have none either."""
    if {name.lower() for name in model["needed"]} <= {name.lower() for name in numbered(channels)}:
        return None
    if channels != len(model["ch_names"]):
        raise SettingError(
            f"the signal has {channels} channels without names, and the model has "
            f"{len(model['ch_names'])}; name them, or send those of the calibration in its order"
        )
    return list(model["ch_names"])
