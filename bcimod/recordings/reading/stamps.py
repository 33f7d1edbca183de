"""Sampling rates, lost samples and true times, from time stamps that a computer took on arrival.

Such stamps are never early, but often late. Late samples catch up again, and lost ones never do.
"""

from pathlib import Path

import numpy as np
from scipy.ndimage import minimum_filter1d

from bcimod.common.arrays import Floats, Indices
from bcimod.errors import Error, warn

LONGEST_BURST = 2.0  # s of samples that may arrive at once
LONGEST_OVERLAP = 1.0  # s that a restarted stream may share with the one before it
_LONGEST_DELAY = 30.0  # s; samples that stay behind their clock for longer follow a gap
_SHORTEST_GAP = 0.1  # s; anything less is taken for jitter
MAX_RATE_ERROR = 0.02  # the share by which stamps may contradict a declared rate
_USUAL_RATES = np.array(
    [100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048, 4096, 5000]
)
_CLOCK_TOLERANCE = 0.01  # how far an amplifier's true rate may be from its usual one
_WHOLE_RATE_TOLERANCE = 1e-4  # the share by which rounded stamps may miss a whole rate
_STRETCHES = 20  # over which a rate is first measured, so that gaps spoil few of them
_REFITS = 4


def measure_rate(path: Path, stamps: Floats) -> float | None:
    """The rate that the stamps give, or None if they do not rise. A rounded rate is announced."""
    stride = max(1, len(stamps) // _STRETCHES)
    periods = (stamps[stride:] - stamps[:-stride]) / stride
    if len(periods) == 0 or not np.isfinite(stamps).all() or not np.median(periods) > 1e-9:
        return None
    rough = 1 / float(np.median(periods))
    steps = np.diff(stamps)
    step = float(np.median(steps))
    even = np.abs(steps - step) < 1e-3 * step
    if even.mean() > 0.75:
        rough = 1 / step  # stamps this even show the rate whatever the gaps
    # If the other steps are all losses, and none is rounding to the millisecond, the rate is exact.
    if even.mean() > 0.75 and np.all(steps[~even] > 1.5 * step) and abs(step - 1e-3) > 1e-5:
        period = float(steps[even].mean())
    else:
        period = fit_times(stamps, _gaps(stamps, rough)[0])[1]
    rate = 1 / period if period > 0 else rough
    if abs(rate - round(rate)) < _WHOLE_RATE_TOLERANCE * rate:
        return float(round(rate))
    usual = float(_USUAL_RATES[np.abs(_USUAL_RATES - rate).argmin()])
    taken = usual if abs(usual - rate) < _CLOCK_TOLERANCE * usual else float(f"{rate:.5g}")
    warn(f"{path}: its time stamps give {rate:.5g} Hz, so the rate is taken to be {taken:g} Hz")
    return taken


def place_samples(path: Path, stamps: Floats, sfreq: float) -> tuple[Floats, Floats]:
    """Each sample's position, allowing for those that were lost, and its time without jitter."""
    if not np.isfinite(stamps).all():
        raise Error("its time stamps are damaged")
    starts, seconds = _gaps(stamps, sfreq)
    times, period = fit_times(stamps, starts)
    if (error := np.abs(times - stamps).max()) > LONGEST_BURST / 2:
        warn(f"{path} has uneven time stamps; its events may be up to {error:.1f} s off")
    if period > 0 and len(stamps) > 10 * sfreq and abs(period * sfreq - 1) > MAX_RATE_ERROR:
        warn(f"{path} declares {sfreq:g} Hz, but its time stamps give {1 / period:.4g} Hz")
    steps = np.ones(len(stamps))
    steps[starts] += np.rint(seconds * sfreq)
    return np.cumsum(steps) - 1, np.maximum.accumulate(times)


def shortest_gap(sfreq: float) -> float:
    """The fewest seconds that count as lost, and not as jitter."""
    return max(_SHORTEST_GAP, 1.5 / sfreq)


def _least_ahead(values: Floats, samples: float) -> Floats:
    """The least of each value and the `samples` that follow it."""
    half = int(min(samples, len(values))) // 2
    return minimum_filter1d(values, 2 * half + 1, mode="nearest", origin=-half)


def _gaps(stamps: Floats, sfreq: float) -> tuple[Indices, Floats]:
    """The first sample after each gap, and the seconds that were lost in it."""
    count, least = len(stamps), shortest_gap(sfreq)
    lag = stamps - stamps[0] - np.arange(count) / sfreq
    # Take out the steady drift between the two clocks, if the lag does not return to its start.
    block = max(1, int(min(LONGEST_BURST * sfreq, count)))
    floors = lag[: count // block * block].reshape(-1, block).min(axis=1)
    quarter = count // 4 + 1
    if len(floors) > 3 and abs(lag[-quarter:].min() - lag[:quarter].min()) > least:
        lag -= np.median(np.diff(floors)) / block * np.arange(count)

    steps = np.diff(_least_ahead(lag, _LONGEST_DELAY * sfreq))
    delays = np.diff(_least_ahead(lag, LONGEST_BURST * sfreq))
    # A delay near the end has no time to catch up. It is one if others as long did catch up.
    caught_up = delays[(delays > least) & (steps <= least)].max(initial=0)
    near_end = np.arange(1, count) > count - _LONGEST_DELAY * sfreq
    starts = np.flatnonzero((steps > least) & ~(near_end & (steps < caught_up + least / 2)))
    return starts + 1, steps[starts]


def fit_times(stamps: Floats, starts: Indices) -> tuple[Floats, float]:
    """A line through the punctual stamps between each two gaps, and the slope of the longest."""
    times, longest, period = stamps.copy(), 1, 0.0
    for part in np.split(times, starts):
        if len(part) > 1:
            index, elapsed = np.arange(len(part)), part - part[0]
            punctual = np.ones(len(part), bool)
            for _ in range(_REFITS):
                x, y = index[punctual] - index[punctual].mean(), elapsed[punctual]
                slope = float(x @ y / (x @ x))
                line = y.mean() + slope * (index - index[punctual].mean())
                # Jitter is as wide above the line as below it. What lies further above is late.
                low, quartile = np.quantile(elapsed - line, [0.05, 0.25])
                punctual = elapsed - line <= quartile + 3 * (quartile - low)
                if punctual.sum() < 2:
                    break
            part[:] = part[0] + line
            if len(part) > longest:
                longest, period = len(part), slope
    return times, period
