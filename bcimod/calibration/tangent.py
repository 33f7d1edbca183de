"""Covariance matrices in tangent space, and the classifier that `auto` puts there.

Arrays of matrices are trials x bands x size x size.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bcimod.common.arrays import TINY, Floats, Indices

SIZE = 8  # spatial filters in each band, at most: the lanes of the engine's widest vector
COMPONENTS = 64  # of the channels, at most, among which the filters are sought
RIDGE = 0.2  # on the channels' correlations, as a share of their mean eigenvalue
SHRINKAGE = 0.8  # of the features' covariance
EIGENVALUE_FLOOR = 1e-6  # added before the logarithm as a share of their mean, as in the engine
LEAST_MEDIAN = 1e-6  # times the mean, for the variances of a channel in a band
RANK_TOLERANCE = 1e-9  # an eigenvalue under this share of the largest counts as zero
MEAN_ITERATIONS = 2  # from the arithmetic towards the geometric mean
EPSILON = 1e-12  # keeps a band with no variance, or no class difference, from dividing by zero


def _apply(function: Callable[[Floats], Floats], matrices: Floats) -> Floats:
    """Apply `function` to the eigenvalues of symmetric matrices."""
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray((vectors * function(np.maximum(values, TINY))[..., None, :]) @ _t(vectors))


def _t(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def logarithm(matrices: Floats) -> Floats:
    """The matrix logarithm, with a floor on the eigenvalues."""
    return _apply(
        lambda values: np.log(values + EIGENVALUE_FLOOR * values.mean(-1, keepdims=True)), matrices
    )


def flatten(matrices: Floats) -> Floats:
    """The upper triangles of all bands, scaled so that a vector has its matrix's Frobenius norm."""
    i, j = np.triu_indices(matrices.shape[-1])
    return np.asarray(matrices[..., i, j] * np.where(i == j, 1, np.sqrt(2))).reshape(
        len(matrices), -1
    )


def _whitener_of_mean(matrices: Floats) -> Floats:
    """The matrix that whitens the approximate geometric mean of `matrices`."""
    rows = _apply(lambda values: values**-0.5, matrices.mean(axis=0))
    for _ in range(MEAN_ITERATIONS):
        values, vectors = np.linalg.eigh(logarithm(rows @ matrices @ _t(rows)).mean(axis=0))
        rows = (vectors * np.exp(-values / 2)[..., None, :]) @ _t(vectors) @ rows
    return rows


def _standardise(matrices: Floats) -> tuple[Floats, Floats]:
    """Bands x 1 x channels of gains that give each a median variance of 1, and the result."""
    variances = np.einsum("tbcc->tbc", matrices)
    # A channel may have nothing in a band but a filter's first transient, which must not overflow.
    usual = np.maximum(np.median(variances, axis=0), LEAST_MEDIAN * variances.mean(axis=0))
    gains = (usual[:, None] + TINY) ** -0.5
    return gains, matrices * gains * _t(gains)


def channel_whitener(matrices: Floats, ridge: float) -> Floats:
    """Whitens the geometric mean so that each row stays near its channel, whatever the gains."""
    gains, scaled = _standardise(matrices)
    rows = _whitener_of_mean(scaled + ridge * np.eye(scaled.shape[-1]))
    return np.asarray(_apply(np.sqrt, _t(rows) @ rows) * gains)


def class_effects(x: Floats, y: Indices) -> tuple[Floats, Floats]:
    """The class means about their own average, and that average."""
    means = np.array([x[y == k].mean(axis=0) for k in range(y.max() + 1)])
    return means - means.mean(axis=0), means.mean(axis=0)


class Subspaces:
    """Common spatial patterns on log covariances, so that no high-power trial dominates."""

    def __init__(self, matrices: Floats) -> None:
        self._gains, matrices = _standardise(matrices)
        values, vectors = np.linalg.eigh(matrices.mean(axis=0))
        rank = min(int(np.sum(values > RANK_TOLERANCE * values[:, -1:], axis=1).min()), COMPONENTS)
        values, vectors = values[:, -rank:], vectors[..., -rank:]
        ridge = RIDGE * values.mean(axis=1, keepdims=True)
        self._basis = _t(vectors / np.sqrt(values + ridge)[:, None])
        self._coordinates = vectors * np.sqrt(values + ridge)[:, None] / _t(self._gains)
        self._matrices = self._basis @ matrices @ _t(self._basis)
        self._logs = logarithm(
            self._matrices + (ridge / (values + ridge))[..., None] * np.eye(rank)
        )

    def fit(self, members: Indices, y: Indices, given: Floats | None) -> tuple[Floats, Floats]:
        """The filters that best part the classes of the trials `members`, and all trials' features.

        Filters are bands x rows x channels. They span those that are `given`.
        """
        # These matrices are large, so they are weighted and projected where they are, uncopied.
        weights, _ = class_effects(np.eye(len(self._logs))[members], y)
        effects = np.tensordot(weights, self._logs, 1)
        fixed = effects[0, :, :, :0]
        if given is not None and effects.shape[-1] > SIZE:
            axes = np.linalg.qr(_t(given @ self._coordinates), "complete")[0]
            fixed, others = np.split(axes, [given.shape[1]], axis=2)
        else:
            others = np.eye(effects.shape[-1])
        effects = _t(others) @ effects @ others
        best = np.linalg.eigh((effects @ effects).sum(axis=0))[1][..., fixed.shape[2] - SIZE :]
        rows = _t(np.concatenate([fixed, others @ best], axis=2))
        projected = rows @ self._matrices @ _t(rows)
        whitener = _whitener_of_mean(projected[members])
        features = flatten(logarithm(whitener @ projected @ _t(whitener)))
        return np.asarray(whitener @ rows @ self._basis * self._gains), features


@dataclass(frozen=True)
class Discriminant:
    offsets: Floats  # classes x features: the class means, about `centre`
    weights: Floats
    centre: Floats | float = 0.0

    @property
    def bias(self) -> Floats:
        return np.asarray(-0.5 * np.sum(self.weights * self.offsets, axis=1))

    def logits(self, x: Floats) -> Floats:
        return np.asarray((x - self.centre) @ self.weights.T + self.bias)


def fit_discriminant(x: Floats, y: Indices, bands: int) -> Discriminant:
    """Fit LDA, with the covariance shrunk towards one variance for each band.

    That variance is raised in bands where the classes differ little, which lowers their weights.
    """
    offsets, centre = class_effects(x, y)
    residuals = x - centre - offsets[y]
    variance = np.mean(residuals**2, axis=0).reshape(bands, -1) + EPSILON
    fisher = np.sum(offsets**2, axis=0).reshape(bands, -1) / variance
    relevance = np.sqrt(fisher.mean(axis=1)) + EPSILON
    target = np.repeat(variance.mean(axis=1) * relevance.mean() / relevance, variance.shape[1])
    # In units of `scale`, the shrunk covariance is the identity plus rows.T @ rows.
    scale = np.sqrt(SHRINKAGE * target)
    rows = np.sqrt((1 - SHRINKAGE) / len(x)) * residuals / scale
    return Discriminant(offsets, _solve_ridge(rows, (offsets / scale).T).T / scale, centre)


def _solve_ridge(rows: Floats, b: Floats) -> Floats:
    """Solve (I + rows.T @ rows) x = b, by Woodbury's identity if that makes the system smaller."""
    count, size = rows.shape
    if count < size:
        return np.asarray(b - rows.T @ np.linalg.solve(np.eye(count) + rows @ rows.T, rows @ b))
    return np.asarray(np.linalg.solve(np.eye(size) + rows.T @ rows, b), float)
