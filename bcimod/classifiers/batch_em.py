"""`alda`: Llera's batch EM with an error signal, over a sliding window of trials."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from bcimod.classifiers.gaussian import Gaussians
from bcimod.common.arrays import Floats
from bcimod.model import model_file
from bcimod.model.model_file import Entries
from bcimod.model.shapes import python_rule_entries

MAX_ITERATIONS = 30  # per trial, since a live block waits; the next trial continues from there
TOLERANCE = 1e-4  # on the change of any responsibility
MIN_CLASS_WEIGHT = 2  # in trials; a class with less would collapse onto a point
MIN_SHRINKAGE = 1e-10  # keeps a covariance invertible when no shrinkage is asked for
MAX_DISTANCE = 1e300  # keeps the likelihood of an extreme outlier finite


def intention(classes: int, decided: int, label: int, error: float) -> Floats:
    """The prior over a trial's class, given its feedback (Llera et al., 2012, equation 1).

    `label` and `error` are -1 if unknown.
    """
    if label >= 0:
        decided, error = label, 0.0
    if error < 0:
        return np.full(classes, 1 / classes)
    return np.where(np.arange(classes) == decided, 1 - error, error / (classes - 1))


def responsibilities(x: Floats, priors: Floats, g: Gaussians) -> Floats:
    """The E step: each class's posterior probability, as trials x classes (equation 4)."""
    factors = np.linalg.cholesky(g.covariances)
    white = np.linalg.solve(factors, x.T - g.means[:, :, None])
    sizes = np.log(np.einsum("kii->ki", factors)).sum(axis=1)
    with np.errstate(over="ignore"):
        distances = np.minimum(np.sum(white**2, axis=1), MAX_DISTANCE)
    logs = np.where(priors > 0, -0.5 * distances.T - sizes, -np.inf)
    shares = priors * np.exp(logs - logs.max(axis=1, keepdims=True))
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))


def iterate(x: Floats, priors: Floats, g: Gaussians, shrinkage: float) -> Iterator[Gaussians]:
    """The estimates after each E and M step (equations 4, 6 and 7), until they converge."""
    diagonal = np.eye(x.shape[1])
    last = np.full(priors.shape, np.inf)
    while True:
        shares = responsibilities(x, priors, g)
        if np.abs(shares - last).max() < TOLERANCE:
            return
        last, counts = shares, shares.sum(axis=0)
        means, covariances = g.means.copy(), g.covariances.copy()
        for k in np.flatnonzero(counts >= MIN_CLASS_WEIGHT):
            part = shares[:, k] / counts[k]
            means[k] = part @ x
            centred = x - means[k]
            scatter = (centred.T * part) @ centred
            variances = (shrinkage + MIN_SHRINKAGE) * scatter.diagonal() + g.floor
            covariances[k] = (1 - shrinkage) * scatter + diagonal * variances
        g = Gaussians(means, covariances, counts, g.floor)
        yield g


class BatchEm:
    """The step of `alda`. "state.recent" has a row a trial: its `intention`, then its features."""

    def __init__(self, entries: Entries, engine: object = None) -> None:
        self.classes, self.size = len(entries["state.bias"]), len(entries["state.centre"])
        own = python_rule_entries(entries)
        self.shrinkage, self.floor = float(own["shrinkage"][0]), own["floor"]

    def __call__(
        self, image: memoryview, x: Floats, decided: int, label: int, error: float
    ) -> bool:
        state = model_file.view(image)
        recent = state["state.recent"].reshape(-1, self.classes + self.size)
        covariances = state["state.covariance"].reshape(self.classes, self.size, self.size)
        recent[:-1] = recent[1:]
        recent[-1] = np.concatenate([intention(self.classes, decided, label, error), x])
        priors, points = np.hsplit(recent[recent[:, : self.classes].any(axis=1)], [self.classes])

        means = state["state.centre"] + state["state.offsets"].reshape(self.classes, self.size)
        start = Gaussians(means, covariances, priors.sum(axis=0), self.floor)
        *_, g = islice(iterate(points, priors, start, self.shrinkage), MAX_ITERATIONS)
        weights, bias = g.discriminant(g.within)
        covariances[:] = g.covariances
        state["state.centre"][:], state["state.offsets"][:] = g.centre, g.offsets.ravel()
        state["state.weights"][:], state["state.bias"][:] = weights.ravel(), bias
        return False
