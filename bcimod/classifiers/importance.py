"""Importance: the ratio of the test density to the training density at each training point.

Both estimators model it as a sum of Gaussian kernels (Li et al., 2010, section 2.4). Points are
rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bcimod.common.arrays import Floats

MAX_CENTRES = 100
WIDTHS = 2 ** np.linspace(-2, 2, 9)  # times the median distance of a training point to a centre
RIDGES = 10 ** np.linspace(-3, 1, 9)
FOLDS = 5

# Floors that keep products of small numbers from becoming denormal, which is slow.
MIN_EXPONENT = -115.0
MIN_KERNEL = 1e-18  # in single precision
MIN_LOG_PROPORTION = -40.0

# KLIEP stops when its log likelihood is this near the maximum.
SEARCH_TOLERANCE = 1e-2  # while it compares widths
FINAL_TOLERANCE = 1e-5
MAX_ITERATIONS = 5000


@dataclass(frozen=True)
class Importance:
    weights: Floats  # at the training points
    width: float
    ridge: float = 0.0


def estimate(method: str, train: Floats, test: Floats, rng: np.random.Generator) -> Floats:
    """The weights that "kliep" or "ulsif" gives the training points, with a mean of 1."""
    centres = test[rng.choice(len(test), min(len(test), MAX_CENTRES), replace=False)]
    widths = WIDTHS * (np.sqrt(np.median(_squared_distances(train, centres))) or 1)
    weights = (kliep if method == "kliep" else ulsif)(train, test, centres, widths).weights
    return weights / float(weights.mean())


def _squared_distances(points: Floats, centres: Floats) -> Floats:
    points, centres = points - centres[0], centres - centres[0]
    lengths = np.add.outer(np.sum(points**2, axis=1), np.sum(centres**2, axis=1))
    return np.asarray(np.maximum(lengths - 2 * points @ centres.T, 0))


def _exp(exponents: Floats) -> Floats:
    """The exponential, with a floor."""
    return np.exp(np.maximum(exponents, MIN_EXPONENT))


def ulsif(
    train: Floats,
    test: Floats,
    centres: Floats,
    widths: Floats | Sequence[float],
    ridges: Floats | Sequence[float] = RIDGES,
) -> Importance:
    """Least-squares fitting, with the width and the ridge of least leave-one-out error."""
    to_train, to_test = _squared_distances(train, centres), _squared_distances(test, centres)

    def kernels(width: float) -> tuple[Floats, Floats]:
        return _exp(to_train * (-0.5 / width**2)), _exp(to_test * (-0.5 / width**2))

    errors = np.array([leave_one_out_errors(*kernels(width), ridges) for width in widths])
    row, column = divmod(int(errors.argmin()), len(ridges))
    width, ridge = float(widths[row]), float(ridges[column])
    at_train, at_test = kernels(width)
    moments = at_train.T @ at_train / len(train) + ridge * np.eye(len(centres))
    alpha = np.maximum(np.linalg.solve(moments, at_test.mean(axis=0)), 0)
    return Importance(at_train @ alpha, width, ridge)


def leave_one_out_errors(
    at_train: Floats, at_test: Floats, ridges: Floats | Sequence[float]
) -> list[float]:
    """uLSIF's squared error for each ridge, given the kernels' values at both sets of points.

    Fit i leaves out point i of each set, counting round the smaller one. By the matrix inversion
    lemma, all the fits for all the ridges follow from one eigendecomposition.
    """
    n, m = len(at_train), len(at_test)
    values, vectors = np.linalg.eigh(at_train.T @ at_train / n)
    fits = np.arange(max(n, m))
    left_out = (at_train @ vectors)[fits % n]
    targets = ((at_test.sum(axis=0) - at_test) @ vectors / (m - 1))[fits % m]
    crossed, squared = left_out * targets, left_out**2
    errors = []
    for ridge in ridges:
        inverse = 1 / (values + ridge * (n - 1) / n)
        gain = crossed @ inverse / (n - squared @ inverse)
        alpha = (targets + gain[:, None] * left_out) @ (vectors * (inverse * (n - 1) / n)).T
        np.maximum(alpha, 0, out=alpha)
        on_train = np.einsum("ij,ij->i", at_train, alpha[:n])
        errors.append(float(on_train @ on_train / (2 * n) - np.vdot(at_test, alpha[:m]) / m))
    return errors


def kliep(
    train: Floats, test: Floats, centres: Floats, widths: Floats | Sequence[float]
) -> Importance:
    """Kullback-Leibler fitting, with the width under which held-out test points are likeliest.

    Once each kernel is scaled to a mean of 1 over the training points, KLIEP's constraint says
    that the coefficients sum to 1. They are then the proportions of a mixture.
    """
    to_train, to_test = _squared_distances(train, centres), _squared_distances(test, centres)
    nearest = to_train.min(axis=0)

    def kernels(width: float) -> tuple[Floats, Floats, Floats]:
        """The kernels at both sets of points, and the log scale taken out of each test row."""
        at_train = _exp((nearest - to_train) / (2 * width**2))
        means = at_train.mean(axis=0)
        exponents = (nearest - to_test) / (2 * width**2) - np.log(means)
        scales = exponents.max(axis=1)
        return at_train / means, _exp(exponents - scales[:, None]), scales

    # Each fold is a stretch of time, since neighbouring trials are alike.
    fold = np.arange(len(test)) * min(FOLDS, len(test)) // len(test)
    used = fold != np.unique(fold)[:, None]
    shares = (used / used.sum(axis=1, keepdims=True)).astype(np.float32)

    def held_out_likelihood(width: float) -> float:
        _, at_test, scales = kernels(width)
        # Single precision is enough to choose a width.
        fitted = _mixtures(
            np.maximum(at_test, MIN_KERNEL).astype(np.float32), shares, SEARCH_TOLERANCE
        )
        return float(np.mean(scales + np.log(np.sum(at_test * fitted[fold], axis=1))))

    width = float(max(widths, key=held_out_likelihood))
    at_train, at_test, _ = kernels(width)
    (proportions,) = _mixtures(at_test, np.full((1, len(test)), 1 / len(test)), FINAL_TOLERANCE)
    return Importance(at_train @ proportions, width)


def _mixtures(components: Floats, shares: Floats, tolerance: float) -> Floats:
    """For each row of `shares`, the proportions p that maximise `shares @ log(components @ p)`.

    These are EM's steps, with momentum on the logarithms that is dropped whenever it overshoots.
    The largest factor of a step, less 1, bounds how far the likelihood is from its maximum.
    """
    columns = components.T.copy()  # a thin product is far faster with contiguous rows
    logs = last = np.zeros((len(shares), len(columns)), shares.dtype)
    age = np.zeros((len(shares), 1), shares.dtype)
    for _ in range(MAX_ITERATIONS):
        ahead = logs + age / (age + 3) * (logs - last)
        ahead = np.maximum(ahead - ahead.max(axis=1, keepdims=True), MIN_LOG_PROPORTION)
        proportions: Floats = np.exp(ahead)
        proportions /= proportions.sum(axis=1, keepdims=True)
        factors = (shares / (proportions @ columns)) @ components
        if factors.max() <= 1 + tolerance:
            break
        last, logs = logs, np.log(proportions * factors)
        uphill = np.sum(proportions * (factors - 1) * (logs - last), axis=1, keepdims=True) > 0
        age = (age + 1) * uphill
    return proportions
