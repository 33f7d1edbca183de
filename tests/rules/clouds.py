"""Feature vectors with known classes, before and after a drift."""

import numpy as np

from bcimod import AdaptiveLDA


def sessions(classes=2, size=6, trials=120, seed=0, apart=1.0):
    """Calibration's x and y, then a later session's. The classes take turns in calibration."""
    rng = np.random.default_rng(seed)
    mixing = np.eye(size) + rng.normal(0, 0.2, (classes, size, size))
    means = 3 + apart * rng.standard_normal((classes, size))

    def draw(y, centres):
        return centres[y] + np.einsum("tij,tj->ti", mixing[y], rng.standard_normal((len(y), size)))

    first = np.arange(trials) % classes
    later = rng.permutation(first)
    drifted = means + rng.normal(0, 0.6, size) + rng.normal(0, 0.2, means.shape)
    return draw(first, means), first, draw(later, drifted), later


def adapted(rule, x, y, later, labels, **options):
    """Fitted, then given each later trial with its label, which not every rule will use."""
    lda = AdaptiveLDA(rule, **options).fit(x, y)
    for point, label in zip(later, labels, strict=True):
        lda.update(point, label=label)
    return lda


def direction(vector):
    return np.ravel(vector) / np.linalg.norm(vector)
