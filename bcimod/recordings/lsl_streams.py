"""What a Lab Streaming Layer stream means, in an XDF file and live alike."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcimod.common.arrays import Floats
from bcimod.recordings.channels import numbered
from bcimod.recordings.marks import is_other_type
from bcimod.recordings.triggers import decode, is_trigger
from bcimod.recordings.units import microvolts_per

OWN_SOURCE = "bcimod@"  # begins the source id of our own outlets
CHANNEL_FIELDS = ("label", "type", "unit")

_SLOWEST_SIGNAL = 20  # Hz; markers come less often
_SPARSE = 0.1  # a stream with under this share of the samples that it declares sends only events

Events = list[tuple[int, str]]  # the index of each one's sample, and its name


@dataclass(frozen=True)
class Layout:
    """The channels of a signal stream. Each list but the last has an entry per signal channel."""

    rows: list[int]  # where the stream has it
    names: list[str]
    scales: list[float]  # the factor that gives µV, or 1 if the unit is unknown or no voltage
    other: list[bool]  # whether its type is neither EEG nor MEG
    triggers: list[tuple[int, str]]  # the row and name of each channel of event codes


@dataclass(eq=False)
class Header:
    """What a stream says of itself."""

    name: str
    type: str
    source: str
    rate: float  # 0 if it is irregular
    width: int
    is_text: bool
    described: Sequence[Mapping[str, str]]  # the `CHANNEL_FIELDS` of each channel

    def __post_init__(self) -> None:
        self.rate = self.rate if 0 < self.rate < math.inf else 0.0

    @property
    def is_own(self) -> bool:
        return self.source.startswith(OWN_SOURCE)

    @property
    def is_brain(self) -> bool:
        """Whether its type makes it the first choice for the signal."""
        return self.type.upper() in ("EEG", "MEG")

    @cached_property
    def is_steady(self) -> bool:
        """Whether it is sampled steadily, as far as can be told without its samples."""
        return bool(self.rate) or self.is_brain

    @property
    def is_markers(self) -> bool:
        return (
            self.is_text
            or is_trigger(self.type)
            or self.type.lower() in ("stimulations", "annotations")
            or (self.width == 1 and not self.is_brain and not (self.rate and self.is_steady))
        )

    @property
    def is_signal(self) -> bool:
        return not (self.is_markers or self.is_own) and bool(self.rate or self.is_steady)

    def has_channels_of(self, other: "Header") -> bool:
        """Whether it could continue another stream: the rate and the labels are the same."""
        return (self.rate, self.of_channels("label")) == (other.rate, other.of_channels("label"))

    def of_channels(self, field: str) -> list[str]:
        """Each channel's label, unit or type, or "" where the header does not give it."""
        if len(self.described) != self.width:
            return [""] * self.width
        return [channel[field] for channel in self.described]

    def layout(self) -> Layout:
        """Sort the channels of a signal by what the header says of each."""
        names, types, units = self._names(), self.of_channels("type"), self.of_channels("unit")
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

    def with_samples(self, stamps: Floats, values: NDArray[Any]) -> "Stream":
        facts = self.name, self.type, self.source, self.rate, self.width, self.is_text
        return Stream(*facts, self.described, stamps, values)

    def _names(self) -> list[str]:
        labels = self.of_channels("label")
        return [label or f"Channel {number}" for number, label in enumerate(labels, 1)]


@dataclass(eq=False)
class Stream(Header):
    """A stream with at least one sample."""

    stamps: Floats
    values: NDArray[Any]  # samples x channels

    @cached_property
    def is_steady(self) -> bool:
        """Whether it is sampled steadily, whatever rate it declares."""
        expected = (self.rate * _SPARSE or _SLOWEST_SIGNAL) * np.ptp(self.stamps)
        step = np.median(np.diff(self.stamps)) if len(self.stamps) > 1 else math.inf
        return bool(len(self.stamps) > max(expected, 1) or 0 < step * self.rate < 2)

    @property
    def is_sampled(self) -> bool:
        """Whether it comes too often for each sample to be an event, so that a value lasts."""
        return self.rate >= _SLOWEST_SIGNAL and self.is_steady

    def events(self) -> tuple[Events, bool]:
        """The events of a marker stream, and whether a column changes too often to give any.

        With several columns they are named like Class:1. The value alone is an event too, in a
        column that shares none with another.
        """
        labels = self.of_channels("label")
        if not self.is_text and self.type.lower() == "annotations" and all(labels):
            # MNE-LSL gives each event a column, which is 0 in the samples of the others.
            marked = np.argwhere(np.nan_to_num(self.values) != 0)
            if len(marked) == len(set(marked[:, 0])):
                return [(at, labels[column]) for at, column in marked.tolist()], False
        decoded = [self._column(values) for values in self.values.T]
        columns = [column or [] for column in decoded]
        values = [{value for _, value in column} for column in columns]
        counts = Counter(value for column in values for value in column)
        found = []
        for name, column, own in zip(self._names(), columns, values, strict=True):
            if all(counts[value] == 1 for value in own):
                found += column
            if self.width > 1:
                found += [(at, f"{name}:{value}") for at, value in column]
        return found, None in decoded

    def _column(self, values: NDArray[Any]) -> Events | None:
        """In a steady stream a value lasts, and 0 is none."""
        if self.is_text:
            texts = ["", *(text.strip() for text in values)]
            return [
                (at, text)
                for at, text in enumerate(texts[1:])
                if text and not (self.is_sampled and text == texts[at])
            ]
        if not (self.is_sampled or (self.rate and self.is_steady and np.mean(values == 0) > 0.5)):
            return [
                (at, str(int(value) if value == int(value) else value))
                for at, value in enumerate(values)
                if math.isfinite(value)
            ]
        onsets = decode(values, self.rate)
        return None if onsets is None else [(at, str(code)) for at, code in onsets]


def microvolts_per_lsl_unit(unit: str) -> float | None:
    """How many µV one `unit` is. MNE-LSL writes a power of ten of the volt, such as -6."""
    if re.fullmatch(r"0|-[369]", unit.strip()):
        return 10.0 ** (6 + int(unit))
    return microvolts_per(unit)
