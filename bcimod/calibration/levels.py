"""What healthy signal looks like, for the engine's health checks."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bcimod import _native
from bcimod.calibration.mains import without_hum
from bcimod.calibration.session import Session
from bcimod.common.arrays import Floats, Indices
from bcimod.errors import Error, listing, warn
from bcimod.model.entries import ENTRIES
from bcimod.model.model_file import Entries

CELLS_PER_SECOND = 8  # the engine checks the signal in cells of this fixed duration
MIN_CELL = 4  # samples
MIN_COVERAGE = 0.5  # a live channel has signal in over this share of the best channel's cells
MIN_LEVEL, MAX_LEVEL = 1e-200, 1e200  # beyond these, products of levels underflow or overflow
RIDGE = 1e-3  # spreads a dead channel's estimate over the others, and allows an average reference

# A coarse converter repeats samples, so a stretch is flat only if it is far longer than such runs.
REPEAT_QUANTILE = 0.999  # of the lengths of runs of equal samples
FLAT_FACTOR = 4  # times that length
MIN_FLAT_RUN = 8  # samples

# The outputs of the band's filter in each cell; the share of a channel's level that must be hum,
# for the level to be that of the rest; and the cells for which filters may ring when a run starts.
BAND_OUTPUTS, HUM_SHARE, RINGING_CELLS = _native.health_constants()
HUM_CELLS = 240  # the cells in which hum is looked for


@dataclass(frozen=True)
class Levels:
    cell: int  # in samples
    flat_run: int  # this many equal samples in a row mean a flat channel
    level: Floats  # the typical squared difference of successive samples, by channel

    def keeping(self, channels: Indices) -> "Levels":
        return Levels(self.cell, self.flat_run, self.level[channels])

    def entries(self, covariance: Floats | None = None) -> Entries:
        """Given the channels' `covariance`, a dead one can be estimated from the others."""
        covariance = np.diag(self.level) if covariance is None else covariance
        # A ramp, such as a counter that a user has named, has no variance within the band.
        silent = ~(covariance.diagonal() > MIN_LEVEL)
        covariance = np.where(silent | silent[:, None], np.diag(self.level), covariance)
        size = np.sqrt(covariance.diagonal())
        correlation = covariance / np.outer(size, size) + RIDGE * np.eye(len(size))
        return {
            "health.cell": self.cell,
            "health.flat_run": self.flat_run,
            "health.level": self.level,
            "health.precision": np.linalg.inv(correlation) / np.outer(size, size),
        }


def band_entries(top: float) -> Entries:
    """What the health checks must know of a pipeline that uses up to `top` Hz, and removes hum."""
    lowest = ENTRIES["health.band_top"].default or 0
    return {"health.band_top": max(top, lowest), "health.hum_filtered": 1}


def measure_band_levels(session: Session, cell: int, top: float) -> Floats:
    """Each channel's median power in a cell, after the filter of the engine's check in the band."""
    taps = _native.band_check_taps(session.sfreq, cell, top)
    stride, levels = max(1, round(cell / BAND_OUTPUTS)), []
    for channel in range(len(session.picks)):
        signal = np.concatenate([run.data[run.rows[channel]] for run in session.runs])
        with np.errstate(invalid="ignore", over="ignore"):
            outputs = np.einsum("ot,t->o", sliding_window_view(signal, len(taps))[::stride], taps)
            cells = outputs[: len(outputs) // BAND_OUTPUTS * BAND_OUTPUTS].reshape(-1, BAND_OUTPUTS)
            power = np.einsum("ct,ct->c", cells, cells) / BAND_OUTPUTS
        usable = power[(power > MIN_LEVEL) & (power < MAX_LEVEL)]
        levels.append(np.median(usable) if len(usable) else 0)
    return np.array(levels)


def measure_levels(session: Session) -> tuple[Session, Levels]:
    """Measure each channel, and drop those that are flat or missing most of the time."""
    cell = max(MIN_CELL, round(session.sfreq / CELLS_PER_SECOND))
    measured = np.array([_measure(session, c, cell) for c in range(len(session.picks))])
    coverage, level, repeats = measured.T
    alive = (coverage > MIN_COVERAGE * coverage.max()) & (level > MIN_LEVEL) & (level < MAX_LEVEL)
    if not alive.any():
        raise Error("every channel of the recordings is flat, or not a number")
    if not alive.all():
        dead = [name for name, kept in zip(session.ch_names, alive, strict=True) if not kept]
        warn(f"leaving out flat or empty channels: {listing(dead)}")
    flat_run = np.clip(
        FLAT_FACTOR * repeats[alive].max(), max(MIN_FLAT_RUN, cell // 2), cell * CELLS_PER_SECOND
    )
    levels = Levels(cell, int(flat_run), level[alive])
    return session.keeping(np.flatnonzero(alive)), levels


def _measure(session: Session, channel: int, cell: int) -> tuple[int, float, float]:
    """The cells that carry signal, their median squared step, and a long run of equal samples."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.concatenate([np.diff(run.data[run.rows[channel]]) for run in session.runs])
        cells = steps[: len(steps) // cell * cell].reshape(-1, cell)
        energy = np.einsum("ct,ct->c", cells, cells) / cell
    usable = np.isfinite(energy) & (energy > 0)
    if not usable.any():
        return 0, 0.0, 0.0
    runs = np.sort(np.diff(np.flatnonzero(steps != 0)) - 1)  # np.quantile is slow on so many ties
    repeats = np.interp(REPEAT_QUANTILE, np.linspace(0, 1, len(runs)), runs) if len(runs) else 0
    level = float(np.median(energy[usable]))
    first = np.flatnonzero(usable)[:HUM_CELLS]
    quiet = without_hum(cells[first].ravel(), session.sfreq).reshape(-1, cell)
    with np.errstate(over="ignore"):
        rest = float(np.median(np.mean(quiet**2, axis=1)))
    if rest < (1 - HUM_SHARE) * np.median(energy[first]):
        level = rest  # or a day without the hum would look like a dead channel
    return int(usable.sum()), level, float(repeats)
