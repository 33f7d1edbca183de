"""What healthy signal looks like, for the engine's health checks."""

from dataclasses import dataclass

import numpy as np

from bcimod.calibration.session import Session
from bcimod.common.arrays import Floats, Indices
from bcimod.errors import Error, listing, warn
from bcimod.model.model_file import Entries

CELLS_PER_SECOND = 8  # the engine counts its health times in these


@dataclass(frozen=True)
class Levels:
    cell: int  # in samples
    flat_run: int
    level: Floats  # the typical squared step between samples, by channel

    def keeping(self, channels: Indices) -> "Levels":
        return Levels(self.cell, self.flat_run, self.level[channels])

    def entries(self, covariance: Floats | None = None) -> Entries:
        """Given the channels' `covariance`, a dead one can be estimated from the others."""
        covariance = np.diag(self.level) if covariance is None else covariance
        size = np.sqrt(covariance.diagonal())
        # The ridge spreads the estimate over channels, and allows for an average reference.
        correlation = covariance / np.outer(size, size) + 1e-3 * np.eye(len(size))
        return {
            "health.cell": self.cell,
            "health.flat_run": self.flat_run,
            "health.level": self.level,
            "health.precision": np.linalg.inv(correlation) / np.outer(size, size),
        }


def measure_levels(session: Session) -> tuple[Session, Levels]:
    """Measure each channel, and drop those that are flat or missing most of the time."""
    cell = max(4, round(session.sfreq / CELLS_PER_SECOND))
    measured = np.array([_measure(session, c, cell) for c in range(len(session.picks))])
    coverage, level, repeats = measured.T
    alive = (coverage > 0.5 * coverage.max()) & (level > 1e-200) & (level < 1e200)
    if not alive.any():
        raise Error("every channel of the recordings is flat, or not a number")
    if not alive.all():
        dead = [name for name, kept in zip(session.ch_names, alive, strict=True) if not kept]
        warn(f"leaving out flat or empty channels: {listing(dead)}")
    # A coarse converter repeats samples, so a flat stretch must be far longer than its runs are.
    flat_run = np.clip(4 * repeats[alive].max(), max(8, cell // 2), cell * CELLS_PER_SECOND)
    levels = Levels(cell, int(flat_run), level[alive])
    return session.keeping(np.flatnonzero(alive)), levels


def _measure(session: Session, channel: int, cell: int) -> tuple[int, float, float]:
    """The cells that carry signal, their median squared step, and a long run of equal samples."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.concatenate([np.diff(run.data[run.rows[channel]]) for run in session.runs])
        cells = steps[: len(steps) // cell * cell].reshape(-1, cell)
        energy = np.mean(cells**2, axis=1)
    usable = np.isfinite(energy) & (energy > 0)
    if not usable.any():
        return 0, 0.0, 0.0
    runs = np.diff(np.flatnonzero(steps)) - 1
    repeats = np.quantile(runs, 0.999) if len(runs) else 0
    return int(usable.sum()), float(np.median(energy[usable])), float(repeats)
