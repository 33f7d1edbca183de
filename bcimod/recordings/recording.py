"""A recording in memory, whatever file it came from."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bcimod.common.arrays import Floats
from bcimod.errors import Error

Event = tuple[int, str]
Span = tuple[int, int]  # the first sample, and one past the last


@dataclass
class Details:
    """What a reader knows of a recording besides its attributes, for the options of `read`."""

    lengths: dict[Event, float] = field(default_factory=dict)  # in samples, where a file gives them
    unitless: list[int] = field(default_factory=list)  # the rows for which it states no unit
    triggers: list[str] = field(default_factory=list)  # the channels that have become events
    named: bool = False  # whether the names that were given are in use already
    clock: tuple[Floats, Floats] | None = None  # its time stamps in seconds, and their samples
    cut: float | None = None  # the seconds of each trial, if blocks were cut


class Recording:
    """One run of continuous signal, with its events.

    Parameters
    ----------
    data : array, shape (channels, samples)
        Real numbers, in µV for EEG. NaN marks a gap. A float64 array is kept, not copied.
    sfreq : float
        The sampling rate in Hz.
    ch_names : sequence of str
        One name per row of `data`.
    events : iterable of (sample, name), default ()
        Samples count from 0. A numeric code becomes its decimal text. Events are sorted by
        sample, and those on one sample keep their order.
    bad_channels : iterable of str, default ()
        The channels that are marked as bad, or are neither EEG nor MEG. Calibration leaves them
        out unless it is told otherwise.
    bad_spans : iterable of (int, int), default ()
        The first sample, and one past the last, of each stretch that is bad, rejected or paused.
        Calibration leaves out the trials that overlap one. Spans that overlap are merged.

    Raises
    ------
    bcimod.Error
        If the arguments do not fit one another, or an event lies outside the data.
    """

    def __init__(
        self,
        data: ArrayLike,
        sfreq: float,
        ch_names: Iterable[str],
        events: Iterable[tuple[int, str | int]] = (),
        *,
        bad_channels: Iterable[str] = (),
        bad_spans: Iterable[tuple[int, int]] = (),
    ) -> None:
        self.data: NDArray[np.float64] = _signal(data)
        self.sfreq: float = _rate(sfreq)
        self.ch_names: list[str] = _names(ch_names, self.data.shape)
        self.events: list[Event] = _events(events, self.data.shape[1])
        self.bad_channels: list[str] = _bad_channels(bad_channels, self.ch_names)
        self.bad_spans: list[Span] = _spans(bad_spans, self.data.shape[1])
        self._details = Details()

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle of release 0.1 has none of these.
        vars(self).update({"bad_channels": [], "bad_spans": [], "_details": Details()} | state)

    def __repr__(self) -> str:
        channels, samples = self.data.shape
        return (
            f"<Recording: {channels} channels, {samples / self.sfreq:.1f} s at {self.sfreq:g} Hz, "
            f"{len(self.events)} events>"
        )


def _signal(data: ArrayLike) -> NDArray[np.float64]:
    try:
        array = np.asarray(data)
    except (TypeError, ValueError) as error:
        raise Error("data must be an array of channels x samples, all equally long") from error
    if array.dtype.kind not in "iuf":
        raise Error(f"data must be real numbers, not {array.dtype}")
    if array.ndim != 2 or array.shape[0] == 0:
        raise Error(f"data must be channels x samples, not of shape {array.shape}")
    return array.astype(np.float64, copy=False)


def _rate(sfreq: object) -> float:
    if not isinstance(sfreq, numbers.Real) or not 0 < float(sfreq) < math.inf:
        raise Error(f"the sampling rate must be a positive number of Hz, not {sfreq!r}")
    return float(sfreq)


def _names(ch_names: object, shape: tuple[int, ...]) -> list[str]:
    if isinstance(ch_names, str | bytes) or not isinstance(ch_names, Iterable):
        raise Error(f"ch_names must be a list of names, not {ch_names!r}")
    names = list(ch_names)
    for name in names:
        if not isinstance(name, str):
            raise Error(f"a channel name must be text, not {name!r}")
    if len(names) != shape[0]:
        hint = " (data must be channels x samples: transpose it)" if len(names) == shape[1] else ""
        raise Error(f"{len(names)} channel names for {shape[0]} rows of data{hint}")
    return [str(name) for name in names]


def _whole(value: object) -> int | None:
    """The value as an integer, if it is one in any numeric type."""
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real) and float(value).is_integer():
        return int(float(value))
    return None


def _events(events: object, length: int) -> list[Event]:
    if not isinstance(events, Iterable):
        raise Error(f"events must be a list of (sample, name), not {events!r}")
    checked = []
    for event in events:
        try:
            position, name = event
        except (TypeError, ValueError) as error:
            raise Error(f"an event must be (sample, name), not {event!r}") from error
        if not isinstance(name, str) and (name := _whole(name)) is None:
            raise Error(f"an event's name must be text or a whole number: {event!r}")
        if (sample := _whole(position)) is None:
            raise Error(f"event {name} is at {position!r}, which is not a whole number of samples")
        if not 0 <= sample < length:
            raise Error(f"event {name} is at sample {sample}, outside the {length} samples of data")
        checked.append((sample, str(name)))
    return sorted(checked, key=lambda event: event[0])


def _bad_channels(bad: object, names: list[str]) -> list[str]:
    if isinstance(bad, str | bytes) or not isinstance(bad, Iterable):
        raise Error(f"bad_channels must be a list of names, not {bad!r}")
    listed = list(bad)
    if unknown := [name for name in listed if name not in names]:
        raise Error(f"the bad channel {unknown[0]!r} is not among ch_names")
    return [name for name in names if name in listed]


def _spans(spans: Any, length: int) -> list[Span]:
    checked = []
    try:
        for first, last in spans:
            start, stop = _whole(first), _whole(last)
            if start is None or stop is None or not 0 <= start < stop <= length:
                raise ValueError
            checked.append((start, stop))
    except (TypeError, ValueError):
        raise Error(
            f"bad_spans must be a list of (first sample, one past the last) within 0 to {length}"
        ) from None
    merged: list[Span] = []
    for start, stop in sorted(checked):
        if merged and start < merged[-1][1]:
            merged[-1] = merged[-1][0], max(stop, merged[-1][1])
        else:
            merged.append((start, stop))
    return merged
