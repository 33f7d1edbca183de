"""Samples and markers in; the control signal and the decisions out."""

import heapq
import itertools
import math
from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from bcimod.bridge.feed import Feed
from bcimod.common.arrays import Floats
from bcimod.decoding.flags import PASSING, flag_kind
from bcimod.decoding.results import Output, Trial
from bcimod.errors import warn
from bcimod.plugins.lsl.cues import CueNames
from bcimod.plugins.lsl.markers import Markers
from bcimod.plugins.lsl.timeline import Block, Timeline
from bcimod.recordings.lsl_streams import Header
from bcimod.recordings.screening.trials import SAME_CUE_SECONDS

PAUSE, RESUME = "bcimod:pause", "bcimod:resume"  # markers that switch learning

_MOST_WAITING = 4096  # cues that the signal has not reached
_OTHER_CLOCK = 600.0  # seconds between a marker and the signal that no delay explains
_REMINDER = 60.0  # seconds before a warning of bad signal is repeated


class Listener(Protocol):
    """Takes each result, with the time stamp of the last sample that went into it."""

    def block(self, control: Floats, output: Output | None, stamp: float) -> None: ...
    def trial(self, trial: Trial, stamp: float) -> None: ...


class Session:
    def __init__(self, feed: Feed, names: CueNames, signal: Header, listener: Listener) -> None:
        self._feed, self._names, self._listener = feed, names, listener
        self._sfreq = signal.rate or feed.model.sfreq
        self._timeline = Timeline(self._sfreq)
        self._waiting: list[tuple[float, int, str]] = []  # a heap of time, order and event
        self._order = itertools.count()
        self._last_cues: dict[str, int] = {}
        self._warned: dict[str, float] = {}  # the stamp at which each kind was last warned of
        self._take_layout(signal)

    def restart(self, signal: Header) -> None:
        """The samples that follow come from a new stream with the same channels."""
        self._timeline.restart()
        self._take_layout(signal)

    def take_markers(self, markers: Iterable[tuple[float, str]]) -> None:
        for time, name in markers:
            event = name if name in (PAUSE, RESUME) else self._names.event(name)
            if event:
                heapq.heappush(self._waiting, (time, next(self._order), event))
                if len(self._waiting) > _MOST_WAITING:
                    heapq.heappop(self._waiting)

    def take_signal(self, values: NDArray[Any], stamps: Floats) -> None:
        """Decode samples x channels, as the stream has them."""
        if not self._is_plain:
            values = values[:, self._rows] * self._scales
        for block in self._timeline.add(values, stamps):
            self._decode(block)

    def _take_layout(self, signal: Header) -> None:
        layout = signal.layout()
        self._rows = np.array([*layout.rows, *(row for row, _ in layout.triggers)])
        self._scales = np.array([*layout.scales, *(1.0 for _ in layout.triggers)])
        self._channels = len(layout.rows)
        self._is_plain = not layout.triggers and set(layout.scales) == {1.0}  # as most streams are
        self._triggers = [
            Markers.of_trigger_channel(name, self._sfreq, first=index == 0)
            for index, (_, name) in enumerate(layout.triggers)
        ]

    def _decode(self, block: Block) -> None:
        feed, count, stamp = self._feed, len(block.stamps), float(block.stamps[-1])
        start = feed.numbering.samples
        feed.broken |= block.after_break
        events = self._due_events(start, count, stamp) if self._waiting else []
        if block.values is None:
            output = feed.process(np.full((self._channels, count), np.nan), events)
            self._warned["nonfinite"] = stamp  # the gap has had its warning
        else:
            output = feed.process(block.values[:, : self._channels].T, events)
            self._listener.block(feed.control(output), output, stamp)
        if output:
            for trial in output.trials:
                self._listener.trial(trial, float(block.stamps[trial.sample - start]))
            for flag in output.flags:
                if (kind := flag_kind(flag)) not in PASSING:
                    self._remind(kind, stamp, f"bad signal, {flag}")
        if self._triggers and block.values is not None:
            self._read_triggers(block.values[:, self._channels :], start)

    def _read_triggers(self, values: Floats, start: int) -> None:
        """A trigger lies on its own sample, so its time is counted in samples and not stamped."""
        times = (start + np.arange(len(values))) / self._sfreq
        for column, markers in enumerate(self._triggers):
            for time, name in markers.add(values[:, column, None], times):
                sample = round(time * self._sfreq)
                if (event := self._names.event(name)) and self._is_new(event, sample):
                    self._cue_late(event, sample)

    def _due_events(self, start: int, count: int, stamp: float) -> list[tuple[int, str]]:
        """The cues in the next block, which ends at `stamp`. Earlier ones are sent at once."""
        events = []
        while self._waiting and self._waiting[0][0] <= stamp + 0.5 / self._sfreq:
            time, _, event = self._waiting[0]
            if event in (PAUSE, RESUME):
                self._feed.set_learning(event == RESUME)
            elif time < stamp - _OTHER_CLOCK:
                self._warn_of_clocks(stamp - time, "behind", stamp)
            elif (sample := self._timeline.place(time)) >= start + count:
                break
            elif self._is_new(event, sample):
                if sample >= start:
                    events.append((sample - start, event))
                else:
                    self._cue_late(event, sample)
            heapq.heappop(self._waiting)
        if self._waiting and self._waiting[0][0] > stamp + _OTHER_CLOCK:
            self._warn_of_clocks(self._waiting[0][0] - stamp, "ahead of", stamp)
        return events

    def _is_new(self, event: str, sample: int) -> bool:
        """Whether this is not a cue that has come already, by another route."""
        if abs(sample - self._last_cues.get(event, -math.inf)) < SAME_CUE_SECONDS * self._sfreq:
            return False
        self._last_cues[event] = sample
        return True

    def _cue_late(self, event: str, sample: int) -> None:
        if not self._feed.late_cue(event, sample):
            numbering = self._feed.numbering
            seconds = (numbering.samples - sample) / self._sfreq
            warn(
                f"trial {numbering.next_trial} is lost: its cue, {seconds:.1f} s back, "
                "came too late or lies where nothing was decoded"
            )

    def _warn_of_clocks(self, seconds: float, side: str, stamp: float) -> None:
        text = f"the markers are {seconds:.0f} s {side} the signal; stamp both with LSL's clock"
        self._remind("clocks", stamp, text)

    def _remind(self, kind: str, stamp: float, text: str) -> None:
        if abs(stamp - self._warned.get(kind, -math.inf)) >= _REMINDER:
            self._warned[kind] = stamp
            warn(text)
