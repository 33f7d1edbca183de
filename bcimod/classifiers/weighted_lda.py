"""Importance-weighted LDA as least squares, its cross-validation, and bagging (Li et al., 2010).

`x` is trials x windows x features and `weights` trials x windows, so that the windows of a trial
always share a fold and a bag. `y` holds each trial's class, 0 or 1. A solution θ scores a
point as `θ[0] + θ[1:] @ point`.
"""

import numpy as np

from bcimod.common.arrays import Floats, Indices

# The first of equally good values wins.
STRENGTHS = {"ridge": 10 ** np.linspace(-2, 3, 11), "flattening": np.linspace(0.1, 1, 10)}

RIDGE_FOLDS, FLATTENING_FOLDS = 5, 10  # as in the two papers; see `iwcv`
MIN_RIDGE = 1e-10  # per point; keeps the system solvable when few points have any weight


def iwlda(x: Floats, y: Indices, weights: Floats, regulariser: str, strengths: Floats) -> Floats:
    """The solution for the one of `strengths` that IWCV prefers."""
    if len(strengths) > 1:
        strengths = strengths[[iwcv(x, y, weights, regulariser, strengths).argmin()]]
    design, targets = _regression(x, y, regulariser)
    return np.asarray(_solve(design, targets, weights.ravel(), regulariser, strengths)[0])


def iwcv(x: Floats, y: Indices, weights: Floats, regulariser: str, strengths: Floats) -> Floats:
    """The importance-weighted cross-validation error of each strength.

    A ridge is judged as by Li: 5 folds and the 0/1 loss. Flattening is judged as by Vidaurre et al.
    (2011): 10 chronological folds and the squared loss.
    """
    trials = np.arange(len(y))
    fold = trials % RIDGE_FOLDS if regulariser == "ridge" else trials * FLATTENING_FOLDS // len(y)
    fold = np.repeat(fold, x.shape[1])
    design, targets = _regression(x, y, regulariser)
    weights = weights.ravel()
    errors = []
    for held in fold == np.unique(fold)[:, None]:
        solutions = _solve(design[~held], targets[~held], weights[~held], regulariser, strengths)
        scores = solutions @ design[held].T
        if regulariser == "ridge":
            losses = (1 - np.sign(scores * targets[held])) / 2
        else:
            losses = (scores - targets[held]) ** 2
        errors.append(np.mean(losses * weights[held], axis=1))
    return np.asarray(np.mean(errors, axis=0))


def draw_bags(trials: int, bags: int, share: float, rng: np.random.Generator) -> list[Indices]:
    """Each is `share` of the trials, drawn without replacement and kept in order of time."""
    size = max(round(share * trials), 2)
    return [np.sort(rng.choice(trials, size, replace=False)) for _ in range(bags)]


def _regression(x: Floats, y: Indices, regulariser: str) -> tuple[Floats, Floats]:
    points = x.reshape(-1, x.shape[2])
    targets = 2.0 * y - 1
    if regulariser == "ridge":
        targets *= len(y) / np.bincount(y)[y]
    return np.column_stack([np.ones(len(points)), points]), np.repeat(targets, x.shape[1])


def _solve(
    design: Floats, targets: Floats, weights: Floats, regulariser: str, strengths: Floats
) -> Floats:
    """(XᵀDX + λI)⁻¹ XᵀDy as a row for each strength, which is either λ or the exponent of D."""
    flatten = regulariser == "flattening"
    weighted = design.T * (weights ** strengths[:, None, None] if flatten else weights)
    ridges = (0 if flatten else strengths[:, None, None]) + MIN_RIDGE * len(design)
    moments = weighted @ design + ridges * np.eye(design.shape[1])
    sums = np.broadcast_to(weighted @ targets, moments.shape[:2])
    return np.asarray(np.linalg.solve(moments, sums[..., None])[..., 0], np.float64)
