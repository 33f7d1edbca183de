"""How features and signals changed from training to test, after Vidaurre et al. (2011)."""

import numpy as np

from bcimod.common.arrays import Floats, Indices
from bcimod.evaluation.measures import local_windows

Labelled = tuple[Floats, Indices]  # trials x features, and the class of each

MIN_TRIALS = 3  # for an estimate of a mean and a spread
EPSILON = 1e-12  # keeps a constant feature from dividing by zero


def _class_means(x: Floats, y: Indices, classes: Indices) -> Floats:
    means = np.array([x[y == k].mean(axis=0) for k in classes])
    return np.asarray(means - means.mean(axis=0))


def angle(train: Labelled, test: Labelled) -> float:
    """Degrees between the differences of the class means. Pooled-mean rules need it small."""
    classes = np.intersect1d(train[1], test[1])
    if len(classes) < 2:
        return np.nan
    before, after = (_class_means(*each, classes).ravel() for each in (train, test))
    cosine = before @ after / np.linalg.norm(before) / np.linalg.norm(after)
    return float(np.degrees(np.arccos(np.clip(cosine, -1, 1))))


def gaussian_kl(mean: Floats, covariance: Floats, reference: Floats) -> float:
    """The KL divergence of N(mean, covariance) from N(0, reference), in nats."""
    ratio = np.linalg.solve(reference, covariance)
    shift = mean @ np.linalg.solve(reference, mean)
    return float((np.trace(ratio) + shift - len(mean) - np.linalg.slogdet(ratio)[1]) / 2)


def divergence(train: Floats, test: Floats) -> float:
    """The KL divergence of one class's test features from its training features.

    A few trials give no covariance, so both are shrunk, with a prior worth one trial per feature:
    the training covariance towards its diagonal, and the test's towards the training's.
    """
    if min(len(train), len(test)) < MIN_TRIALS:
        return np.nan
    size = train.shape[1]

    def covariance(x: Floats, prior: Floats) -> Floats:
        centred = x - x.mean(axis=0)
        return np.asarray((centred.T @ centred + size * prior) / (len(x) - 1 + size))

    before = covariance(train, np.diag(train.var(axis=0, ddof=1) + EPSILON))
    return gaussian_kl(test.mean(axis=0) - train.mean(axis=0), covariance(test, before), before)


def divergence_course(train: Labelled, test: Labelled, label: int) -> Floats:
    x, y = test
    before = train[0][train[1] == label]
    return np.array([divergence(before, x[w][y[w] == label]) for w in local_windows(len(y))])


def plane(normal: Floats, test: Floats) -> Floats:
    """Two orthonormal rows: the classifier's normal, and the test's main direction across it."""
    normal = normal / np.linalg.norm(normal)
    across = test - np.outer(test @ normal, normal)
    main = np.linalg.svd(across - across.mean(axis=0), full_matrices=False)[2][0]
    return np.array([normal, main - normal * (main @ normal)])


def main_change(before: Floats, after: Floats) -> tuple[Floats, float]:
    """The eigenvector of the most extreme change of covariance, and the power along it in dB."""
    values, vectors = np.linalg.eigh(after - before)
    vector = normalise_pattern(vectors[:, np.argmax(np.abs(values))])
    return vector, float(10 * np.log10((vector @ after @ vector) / (vector @ before @ vector)))


def normalise_pattern(pattern: Floats) -> Floats:
    """Scaled so that its largest entry is 1, since sign and size mean nothing."""
    return np.asarray(pattern / pattern[np.argmax(np.abs(pattern))])
