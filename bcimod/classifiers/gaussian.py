"""The class means and covariances that every rule starts from."""

from dataclasses import dataclass

import numpy as np

from bcimod.common.arrays import Floats, Indices

# A feature is constant if its deviation is only rounding error, or its variance would underflow.
ROUNDING, MIN_VARIANCE = 1e-10, 1e-200

# These are shares of each feature's variance over all of calibration.
VARIANCE_FLOOR = 1e-8  # adaptation never goes below it, so the inverse covariance stays finite
CLASS_VARIANCE_FLOOR = 1e-12  # for standardising a feature that is constant within one class
RIDGE = 1e-6  # added to a covariance that has an eigenvalue below it


@dataclass(frozen=True)
class Gaussians:
    means: Floats  # classes x features
    covariances: Floats  # classes x features x features
    counts: Floats
    floor: Floats  # each feature's variance never adapts to less than this
    shrinkage: float = 0.0  # of the covariances, on average

    @property
    def centre(self) -> Floats:
        return np.asarray(self.means.mean(axis=0))

    @property
    def offsets(self) -> Floats:
        return self.means - self.centre

    @property
    def within(self) -> Floats:
        return np.asarray(self.covariances.mean(axis=0))

    @property
    def overall(self) -> Floats:
        """Vidaurre's global covariance: Σ + δδᵀ/4 with two classes."""
        return self.within + self.offsets.T @ self.offsets / len(self.means)

    def discriminant(self, covariance: Floats) -> tuple[Floats, Floats]:
        """LDA's weights and bias for each class, to apply to `x - centre`."""
        weights = np.asarray(np.linalg.solve(covariance, self.offsets.T).T, np.float64)
        return weights, -0.5 * np.sum(weights * self.offsets, axis=1)


def fit_gaussians(x: Floats, y: Indices, shrinkage: float | str | None) -> Gaussians:
    """Estimate each class of `y`, numbered from 0. The covariances are never singular."""
    groups = [x[y == k] for k in range(y.max() + 1)]
    spread = x.var(axis=0)
    varies = spread > (ROUNDING * np.abs(x).max(axis=0)) ** 2 + MIN_VARIANCE
    spread[~varies] = spread[varies].mean() if varies.any() else 1.0
    covariances, amounts = zip(*(_covariance(g, shrinkage, spread) for g in groups), strict=True)
    means = np.array([group.mean(axis=0) for group in groups])
    counts = np.bincount(y).astype(float)
    return Gaussians(
        means, np.array(covariances), counts, VARIANCE_FLOOR * spread, float(np.mean(amounts))
    )


def _covariance(x: Floats, shrinkage: float | str | None, spread: Floats) -> tuple[Floats, float]:
    """The shrunk covariance of `x`, and the amount of shrinkage.

    The target is its own diagonal, so that the units of a feature do not matter.
    """
    centred = x - x.mean(axis=0)
    covariance: Floats = centred.T @ centred / len(x)
    variance = covariance.diagonal().copy()
    if isinstance(shrinkage, str):
        # Imported here because a server that refits must not pay for scikit-learn.
        from sklearn.covariance import ledoit_wolf_shrinkage

        standard = centred / np.sqrt(np.maximum(variance, CLASS_VARIANCE_FLOOR * spread))
        shrinkage = ledoit_wolf_shrinkage(standard, assume_centered=True) if len(x) > 1 else 1.0
    amount = min(max(shrinkage or 0.0, 0.0), 1.0)
    covariance = (1 - amount) * covariance + amount * np.diag(variance)
    if np.linalg.eigvalsh(covariance / np.sqrt(spread) / np.sqrt(spread)[:, None])[0] < RIDGE:
        covariance += np.diag(RIDGE * spread)
    return covariance, amount
