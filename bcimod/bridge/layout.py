"""Noticing a host that sends its blocks in the other layout than it says.

Such a block has the right size, and its values look healthy. But only in the right layout does a
row follow one channel through time, so only there can a sample be predicted from those before it.
We read the blocks both ways and compare the errors of prediction, where two blocks join and within
a block. Linear prediction, unlike a plain difference, is not misled by strong mains hum.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_PAST = 4  # samples that predict the next
_MIN_BLOCKS, _MIN_WINDOWS = 12, 128  # in one comparison
# The evidence is the product of the comparisons' ratios of error, each divided by `_ALLOWANCE`.
# On noise, which fits both layouts, the ratio is 1 give or take 0.12.
_ALLOWANCE, _ALARM = 1.25, 2.5
_LONGEST_REST = 2048  # blocks between two comparisons
_EXACT = 1e-4  # an error below this share of a step is rounding, as in a generated sine wave
_HUGE = 1e100  # its square is still finite


class LayoutCheck:
    """Compares a stream's first blocks, and then a few now and again, so that it costs little."""

    def __init__(self) -> None:
        self.transposed = False
        self.rest = 0  # blocks to leave out; the caller counts it down, to save a call
        self._next_rest = _MIN_BLOCKS
        self._evidence = 1.0
        self._blocks = 0
        self._tail: NDArray[Any] | None = None  # layouts x channels x the last `_PAST` samples
        self._windows: list[NDArray[Any]] = []

    def add(self, block: NDArray[Any]) -> None:
        """Take the next block, as channels x samples in the layout that the host has named."""
        channels, samples = block.shape
        if not samples:
            return
        if min(channels, samples) > 1:  # or the layouts are the same
            flat = block.ravel("K")
            other = flat.reshape(block.shape, order="F" if block.flags.c_contiguous else "C")
            self._collect(np.array([block, other]))
        else:
            self._tail = None
        self._blocks += 1
        if self._blocks > max(_MIN_BLOCKS, _MIN_WINDOWS / channels):
            self._judge()

    def _collect(self, readings: NDArray[Any]) -> None:
        tail, samples = self._tail, readings.shape[2]
        signal = readings if tail is None else np.concatenate([tail, readings], axis=2)
        self._tail = signal[..., -_PAST:].copy()
        # A block that is sent over and over is no stretch of signal.
        if tail is not None and tail.shape[2] == _PAST and not np.array_equal(tail, self._tail):
            inner = 1 + self._blocks * 7919 % (samples - 1)  # a prime scatters it over the block
            self._windows.append(np.array([signal[..., at : at + _PAST + 1] for at in (0, inner)]))

    def _judge(self) -> None:
        if 2 * len(self._windows) > self._blocks:
            joins, within = np.concatenate(self._windows, axis=2)
            named, other = (max(_error(joins[i]), _error(within[i])) for i in (0, 1))
            ratio = named / other if other > 0 else 1.0
            self._evidence = min(max(self._evidence * ratio / _ALLOWANCE, 1.0), _ALARM**2)
            self.transposed = self._evidence > (1.0 if self.transposed else _ALARM)
        self._blocks, self._windows = 0, []
        if self._evidence == 1.0:
            self._tail, self.rest = None, self._next_rest
            self._next_rest = min(2 * self._next_rest, _LONGEST_REST)


def _error(windows: NDArray[Any]) -> float:
    """The median error of predicting each window's last step from its earlier ones."""
    with np.errstate(all="ignore"):
        steps = np.diff(windows.astype(np.float64))
        steps = steps[(abs(steps) < _HUGE).all(axis=1)]
        if not len(steps):
            return 0.0
        earlier, last = steps[:, :-1], steps[:, -1]
        residual = last - earlier @ np.linalg.lstsq(earlier, last, rcond=None)[0]
    # A spike can ruin the fit, and then predicting no change at all is better.
    step, error = np.sort(abs(np.array([last, residual])))[:, len(last) // 2]
    return float(min(step, error)) if error > _EXACT * step else 0.0
