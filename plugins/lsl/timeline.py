"""A live signal's samples in their places, as the XDF reader would put them.

A sample's lag is its time stamp less the time that its position implies. Jitter raises the lag for
a moment, and lost samples raise it for good. So samples whose lag has jumped are held until they
either catch up or prove to follow a gap. The wait costs nothing then, because the decoder is
neutral for longer than that after a gap.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bcimod.common.arrays import Floats
from bcimod.errors import warn
from bcimod.recordings.reading.assembly import place_times
from bcimod.recordings.reading.stamps import (
    LONGEST_BURST,
    LONGEST_OVERLAP,
    MAX_RATE_ERROR,
    fit_times,
    shortest_gap,
)

LONGEST_BLOCK = 0.5  # seconds, as are the following
_LONGEST_HOLD = 1.0
_SHORTEST_HOLD = 0.25
_FAST_GAIN = 0.05  # by which the lag falls in half of the longest hold
_LONGEST_GAP = 60.0  # that is filled with NaN; after a longer one a new run begins
_HISTORY = 30.0  # of stamps, through which a line is fitted to place markers
_MOST_FITTED = 8192  # stamps, which keeps the fit near a millisecond
_STEADY_FALLS = 4  # of the lag in a row; jitter gives as many once in 120 times
_ROUNDING = 1e-6  # seconds by which equal lags may differ


class Block(NamedTuple):
    values: Floats | None  # samples x channels, or None for samples that were lost
    stamps: Floats
    after_break: bool = False  # whether it has nothing to do with the block before it


class Timeline:
    def __init__(self, sfreq: float) -> None:
        self._sfreq, self._least = sfreq, shortest_gap(sfreq)
        self._block, self._burst = (
            math.ceil(LONGEST_BLOCK * sfreq),
            math.ceil(LONGEST_BURST * sfreq),
        )
        self._hold = max(2, math.ceil(_LONGEST_HOLD * sfreq))
        self._ramp = np.arange(self._block) / sfreq
        self._history = math.ceil(_HISTORY * sfreq)
        self._lags = np.empty(2 * self._history + self._block)  # NaN for lost samples
        self._used = 0  # of `_lags`, whose last entry is that of the newest sample
        self._unbroken = 0  # samples since the last gap
        self._position = 0  # of the next sample
        self._held: list[tuple[Floats, Floats]] = []
        self._gained: tuple[float, int] | None = None  # the lag and position of the last gain
        self._newest = -math.inf  # the last stamp that came
        self._restarted = self._rate_checked = False

    def add(self, values: Floats, stamps: Floats) -> Iterator[Block]:
        """Take samples x channels, and give the blocks that are ready."""
        if self._restarted:  # a sender may date its first samples back over its predecessor's
            new = (stamps > self._newest) | (stamps < self._newest - LONGEST_OVERLAP)
            values, stamps, self._restarted = values[new], stamps[new], not new.any()
        for at in range(0, len(stamps), self._block):
            yield from self._add(values[at : at + self._block], stamps[at : at + self._block])

    def restart(self) -> None:
        """The samples that follow are those of a sender that was started again."""
        self._restarted = True

    def place(self, time: float) -> int:
        """The position of the sample nearest to `time`, which may lie outside those so far."""
        lags = self._lags[max(0, self._used - self._history) : self._used]
        present = np.flatnonzero(np.isfinite(lags))[-_MOST_FITTED:]
        positions = (present + self._position - len(lags)).astype(np.float64)
        stamps = lags[present] + positions / self._sfreq
        times, period = fit_times(stamps, np.flatnonzero(np.diff(present) > 1) + 1)
        if not self._rate_checked and self._unbroken >= min(self._history, _MOST_FITTED):
            self._rate_checked = True
            if period > 0 and abs(period * self._sfreq - 1) > MAX_RATE_ERROR:
                warn(f"the signal should have {self._sfreq:g} Hz, but has {1 / period:.4g} Hz")
        times = np.maximum.accumulate(times)
        [position] = place_times(np.array([time]), times, positions, self._sfreq)
        return math.floor(float(position) + 0.5)

    def _add(self, values: Floats, stamps: Floats) -> Iterator[Block]:
        self._newest = stamps[-1]
        floor = self._floor()
        lag = self._newest - (self._position + len(stamps) - 1) / self._sfreq
        if self._gained and self._is_still_gaining(lag, floor):
            yield self._accept(values, stamps, floor)
            return
        if not self._held and (
            not self._used or floor - LONGEST_BURST < lag <= floor + self._least
        ):
            yield self._accept(values, stamps)
            return
        self._held.append((values, stamps))
        values, stamps = (np.concatenate(parts) for parts in zip(*self._held, strict=True))
        self._held = []
        while len(stamps):
            floor = self._floor()
            lags = stamps - (self._position + np.arange(len(stamps))) / self._sfreq
            early = np.flatnonzero(~(lags > floor - LONGEST_BURST))
            punctual = np.flatnonzero(
                lags[: early[0] if len(early) else None] <= floor + self._least
            )
            if len(punctual):  # so those before it were only late
                count = punctual[-1] + 1
                yield from self._accept_all(values[:count], stamps[:count])
            elif len(early):
                warn("the signal's time stamps have jumped back, so a new run begins")
                count = early[0] + 1
                yield self._begin_anew(values[early[0] : count], stamps[early[0] : count])
            elif _is_gaining_steadily(lags, stamps):
                count, self._gained = len(stamps), (lags[-1], self._position + len(stamps))
                yield from self._accept_all(values, stamps, floor)
            elif len(stamps) < self._hold or _is_gaining_fast(lags[-self._hold :]):
                self._held = [(values, stamps)]
                return
            else:
                # There may be a second gap among these samples.
                count = np.flatnonzero(lags <= lags.min() + self._least)[-1] + 1
                yield from self._after_gap(values[:count], stamps[:count], lags.min() - floor)
            values, stamps = values[count:], stamps[count:]

    def _is_still_gaining(self, lag: float, floor: float) -> bool:
        """Whether samples that were let through late have yet to catch up, and keep at it."""
        assert self._gained
        least, position = self._gained
        if lag < least - _ROUNDING:
            self._gained = lag, self._position
        elif self._position - position > self._block or lag > least + self._least:
            self._gained = None
        if lag <= floor:
            self._gained = None
        return self._gained is not None

    def _floor(self) -> float:
        """The lag of the recent samples that were most punctual."""
        recent = self._lags[self._used - min(self._unbroken, self._burst) : self._used]
        return float(recent.min()) if len(recent) else 0.0

    def _after_gap(self, values: Floats, stamps: Floats, seconds: float) -> Iterator[Block]:
        warn(f"{seconds:.2f} s of signal are missing")
        if seconds > _LONGEST_GAP:
            yield self._begin_anew(values[:1], stamps[:1])
            yield from self._accept_all(values[1:], stamps[1:])
            return
        lost = round(seconds * self._sfreq)
        missing = self._lags[self._used - 1] + (self._position + np.arange(lost)) / self._sfreq
        for at in range(0, lost, self._block):
            self._record(np.full(len(missing[at : at + self._block]), np.nan))
        self._unbroken = 0
        # All are recorded before any is given, so that a marker in the gap can be placed.
        blocks = list(self._accept_all(values, stamps))
        for at in range(0, lost, self._block):
            yield Block(None, missing[at : at + self._block])
        yield from blocks

    def _begin_anew(self, values: Floats, stamps: Floats) -> Block:
        self._used = self._unbroken = 0
        return self._accept(values, stamps)._replace(after_break=True)

    def _accept_all(
        self, values: Floats, stamps: Floats, lag: float | None = None
    ) -> Iterator[Block]:
        for at in range(0, len(stamps), self._block):
            yield self._accept(values[at : at + self._block], stamps[at : at + self._block], lag)

    def _accept(self, values: Floats, stamps: Floats, lag: float | None = None) -> Block:
        """Stamps that are known to be late would mislead, so `lag` is recorded in their place."""
        if lag is None:
            self._record(stamps - self._ramp[: len(stamps)] - self._position / self._sfreq)
        else:
            self._record(np.full(len(stamps), lag))
        self._unbroken += len(stamps)
        return Block(values, stamps)

    def _record(self, lags: Floats) -> None:
        if self._used + len(lags) > len(self._lags):
            self._lags[: self._history] = self._lags[self._used - self._history : self._used]
            self._used = self._history
        self._lags[self._used : self._used + len(lags)] = lags
        self._used += len(lags)
        self._position += len(lags)


def _is_gaining_steadily(lags: Floats, stamps: Floats) -> bool:
    """Whether late samples have done nothing but catch up, as over a slow link after a stall."""
    steps, seconds = np.diff(lags), stamps[-1] - stamps[0]
    return bool(
        seconds >= _SHORTEST_HOLD
        and lags[0] - lags[-1] > MAX_RATE_ERROR * seconds
        and np.count_nonzero(steps < -_ROUNDING) >= _STEADY_FALLS
        and steps.max() <= _ROUNDING
    )


def _is_gaining_fast(lags: Floats) -> bool:
    half = len(lags) // 2
    return bool(lags[half:].min() < lags[:half].min() - _FAST_GAIN)
