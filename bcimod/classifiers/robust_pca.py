"""Finds the trials that robust principal components rest on, after Hubert et al. (2005).

As in ROBPCA, the least outlying trials give a subspace, in which a minimum covariance determinant
is sought. Unlike it, this scales by the median deviation and draws nothing at random.
"""

import numpy as np

from bcimod.arrays import Floats, Indices

SHARE = 0.75  # of the trials that are kept
PARTNERS = 50  # for each trial, the most directions through it and a later one


def regular_trials(x: Floats, components: int) -> Indices:
    """The rows of `x` that are no outliers, for at most half as many `components` as rows."""
    count = max(int(np.ceil(SHARE * len(x))), (len(x) + components + 2) // 2)
    left, sizes, _ = np.linalg.svd(x - np.median(x, axis=0), full_matrices=False)
    points = left * sizes  # the same distances, in no more dimensions than trials
    kept = np.argsort(_outlyingness(points))[:count]
    axes = np.linalg.svd(points[kept] - points[kept].mean(axis=0), full_matrices=False)[2]
    return _concentrate(points @ axes[:components].T, np.sort(kept))


def _outlyingness(points: Floats) -> Floats:
    """Stahel and Donoho's: a point's largest robust z-score along lines through two points."""
    products = points @ points.T
    worst = np.zeros(len(points))
    for step in range(1, min(PARTNERS, len(points) // 2) + 1):
        along = products - np.roll(products, step, axis=0)
        away = np.abs(along - np.median(along, axis=1, keepdims=True))
        spread = np.median(away, axis=1, keepdims=True)
        usable = spread[:, 0] > 1e-12 * spread.max()
        worst = np.maximum(worst, (away[usable] / spread[usable]).max(axis=0, initial=0))
    return worst


def _concentrate(scores: Floats, kept: Indices) -> Indices:
    """Swap `kept` for the points nearest to it, which never raises its determinant."""
    for _ in range(100):
        centred = scores - scores[kept].mean(axis=0)
        precision = np.linalg.pinv(centred[kept].T @ centred[kept], hermitian=True)
        distances = np.sum(centred @ precision * centred, axis=1)
        previous, kept = kept, np.sort(np.argsort(distances)[: len(kept)])
        if np.array_equal(kept, previous):
            break
    return kept
