"""Outlier removal for robust principal components, after Hubert et al. (2005).

As in ROBPCA, the least outlying trials give a subspace, in which a minimum covariance determinant
is sought. Unlike it, this scales by the median deviation and draws nothing at random.
"""

import numpy as np

from bcimod.common.arrays import Floats, Indices

SHARE = 0.75  # of the trials that are kept
PARTNERS = 50  # for each trial, the most directions through it and a later one
MIN_SPREAD = 1e-12  # a direction with under this share of the largest spread is ignored
MAX_STEPS = 100  # of concentration, which usually converges in a few


def regular_trials(x: Floats, components: int) -> Floats:
    """The central rows of `x`, projected on a subspace of `components` dimensions."""
    count = max(int(np.ceil(SHARE * len(x))), (len(x) + components + 2) // 2)
    kept = np.sort(np.argsort(_outlyingness(x - np.median(x, axis=0)))[:count])
    centre = x[kept].mean(axis=0)
    axes = np.linalg.svd(x[kept] - centre, full_matrices=False)[2][:components]
    scores = (x - centre) @ axes.T
    return np.asarray(centre + scores[_concentrate(scores, kept)] @ axes)


def _outlyingness(points: Floats) -> Floats:
    """Stahel-Donoho outlyingness: the largest robust z-score along lines through two points."""
    products = points @ points.T
    worst = np.zeros(len(points))
    for step in range(1, min(PARTNERS, len(points) // 2) + 1):
        along = products - np.roll(products, step, axis=0)
        away = np.abs(along - np.median(along, axis=1, keepdims=True))
        spread = np.median(away, axis=1, keepdims=True)
        usable = spread[:, 0] > MIN_SPREAD * spread.max()
        worst = np.maximum(worst, (away[usable] / spread[usable]).max(axis=0, initial=0))
    return worst


def _concentrate(scores: Floats, kept: Indices) -> Indices:
    """Swap `kept` for the points nearest to it, which never raises its determinant."""
    for _ in range(MAX_STEPS):
        centred = scores - scores[kept].mean(axis=0)
        precision = np.linalg.pinv(centred[kept].T @ centred[kept], hermitian=True)
        distances = np.sum(centred @ precision * centred, axis=1)
        previous, kept = kept, np.sort(np.argsort(distances)[: len(kept)])
        if np.array_equal(kept, previous):
            break
    return kept
