"""Fitting the box's classes and channels to those of the served model."""

from __future__ import annotations

import re
from fnmatch import fnmatchcase
from typing import Mapping, Sequence

from .feedback import sides
from .settings import SettingError, Slot
from .wire import Message

_NUMBER = re.compile(r"(0|[1-9][0-9]{0,19})(?:\.0*)?|0x([0-9a-f]{1,16})")


class ModelCues:
    """Which stimulation cues which class of a model, by the rules of `bcimod replay`.

    An event of the model may be a code, also as in 769.0 or 0x301, one of the `names` of
    OpenViBE's stimulations, or a pattern with * and ?.
    """

    def __init__(self, cues: Mapping[str, Sequence[str]], names: Mapping[str, int]) -> None:
        codes = {name.lower(): code for name, code in names.items()}
        self._exact = {event: label for label, events in cues.items() for event in events}
        self._plain = {
            label: [str(codes.get(event.strip().lower(), _plain(event))) for event in events]
            for label, events in cues.items()
        }
        self._found: dict[int, str | None] = {}

    def label(self, code: int) -> str | None:
        """The class that a stimulation cues. None if there is none, or more than one."""
        if code not in self._found:
            labels = [
                label
                for label, events in self._plain.items()
                if any(fnmatchcase(str(code), event.replace("[", "[[]")) for event in events)
            ]
            self._found[code] = self._exact.get(str(code), labels[0] if len(labels) == 1 else None)
        return self._found[code]

    def example(self) -> str:
        """A value for Classes. Left and right come first, where the Graz display looks for them."""
        codes = {label: stimulation_of(events) for label, events in self._plain.items()}
        entries = [f"{label}={'STIMULATION' if c is None else c}" for label, c in codes.items()]
        return ", ".join(entries[position] for position in bar_first(list(codes.values())))


class Classes:
    """The model's classes in the order of the box's output, and the stimulations that cue them."""

    def __init__(self, slots: Sequence[Slot], model: Message, names: Mapping[str, int]) -> None:
        self._events: dict[str, list[str]] = {c: model["cues"][c] for c in model["classes"]}
        self._cues = ModelCues(self._events, names)
        self.names = _match(slots, model["classes"], self._cues)
        self._positions = [model["classes"].index(name) for name in self.names]
        self._chosen = {slot.code: name for slot, name in zip(slots, self.names)}

    def event(self, code: int) -> str:
        """The name by which the model knows a stimulation."""
        label = self._label(code)
        return str(code) if label is None else self._events[label][0]

    def count_cues(self, counts: Mapping[int, int]) -> int:
        """How many trials these stimulations begin, given how often each came."""
        return sum(n for code, n in counts.items() if self._label(code) is not None)

    def reorder(self, values: Sequence[float]) -> list[float]:
        """A value per class, from the model's order into the output's."""
        return [float(values[position]) for position in self._positions]

    def _label(self, code: int) -> str | None:
        return self._chosen.get(code) or self._cues.label(code)


def _match(slots: Sequence[Slot], classes: Sequence[str], cues: ModelCues) -> list[str]:
    """The model's class for each slot."""
    named = {name.lower(): name for name in classes}
    names = [slot.name or cues.label(slot.code) or named.get(slot.hint, "") for slot in slots]
    if sorted(names) != sorted(classes):
        raise SettingError(
            "Classes does not fit the served model; run 'bcimod openvibe DIR --model MODEL', "
            f"or set it to: {cues.example()}"
        )
    return names


def _plain(event: str) -> str:
    """An event's code in decimal, if it is a number."""
    code = stimulation_of([event])
    return event.strip() if code is None else str(code)


def stimulation_of(events: Sequence[str]) -> int | None:
    """The first of a class's events that is the code of a stimulation."""
    numbers = filter(None, (_NUMBER.fullmatch(event.strip().lower()) for event in events))
    return next((int(each[1]) if each[1] else int(each[2], 16) for each in numbers), None)


def bar_first(codes: Sequence[int | None]) -> list[int]:
    """An order of classes that begins with the bar's left side and then its right."""
    pair = sides(codes)
    return [*pair, *(position for position in range(len(codes)) if position not in pair)]


def numbered(channels: int) -> list[str]:
    """What OpenViBE and `bcimod.read` call channels that have no names."""
    return [f"Channel {row + 1}" for row in range(channels)]


def starter_advice(slots: Sequence[Slot], sfreq: float, ch_names: Sequence[str]) -> str:
    """The command that makes a model for this signal, for a user who has none yet."""
    classes = ",".join(f"{slot.name or slot.hint}={slot.code}" for slot in slots)
    channels, note = ",".join(ch_names), ""
    if list(ch_names) == numbered(len(ch_names)):
        channels = "NAMES"
        note = f" (for NAMES, list all {len(ch_names)} electrodes in order, as in C3,Cz,C4)"
    return (
        f"if you have no model yet, this makes one without calibration{note}: bcimod starter "
        f'--classes "{classes}" --sfreq {sfreq} --channels "{channels}" -o starter.bcimod'
    )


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
