"""How `auto` uses the anatomical prior, and weighs it by the calibration trials."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import stdtr

from bcimod.calibration import anatomy, tangent
from bcimod.calibration.montage import positions
from bcimod.common.arrays import TINY, Floats, Indices

PRIOR_TRIALS = 40  # with this many trials, the prior and the user's own discriminant count alike
ELECTRODES = 21  # at most, that are whitened together: the FC, C and CP rows of a full cap
RIDGE = 1e-3  # on their correlations, which an average reference can make singular
ALPHA = 0.05  # the chance that trials without any effect are taken to contradict the prior


@dataclass(frozen=True)
class Prior:
    """The prior for one set of classes, channels and bands."""

    effects: Floats  # classes x areas, for the areas that differ between the classes
    band_weights: Floats
    filters: Floats  # bands x areas x channels

    def patterns(self, filters: Floats, covariance: Floats) -> Floats:
        """The class effects in the features of `filters`, which span the prior's own."""
        shared = filters @ covariance @ self.filters.swapaxes(1, 2)
        own = filters @ covariance @ filters.swapaxes(1, 2)
        directions = np.asarray(np.linalg.solve(own, shared), float).swapaxes(1, 2)
        directions /= np.linalg.norm(directions, axis=2, keepdims=True) + TINY
        return anatomy.patterns(self.effects, self.band_weights, directions)


def find_prior(
    classes: Sequence[str],
    ch_names: Sequence[str],
    bands: Sequence[tuple[float, float]],
    matrices: Floats,
) -> Prior | None:
    """None unless every class is a different known movement, with electrodes over its areas."""
    movements = [movement for name in classes if (movement := anatomy.movement_of(name))]
    spots, weights = positions(ch_names), anatomy.band_weights(bands)
    if len(set(movements)) < len(classes) or not weights.any():
        return None
    if any(anatomy.uncovered(movement, spots) for movement in movements):
        return None
    distance = anatomy.distance_from_strip(spots)
    limit = min(np.sort(distance)[:ELECTRODES][-1], anatomy.REACH)
    near = np.flatnonzero(distance <= limit)
    effects, areas = anatomy.class_effects(movements), anatomy.area_weights(spots[near])
    used = (np.ptp(effects, axis=0) > 0) & areas.any(axis=1)
    filters = np.zeros((len(bands), used.sum(), len(ch_names)))
    whitener = tangent.channel_whitener(matrices[..., near[:, None], near], RIDGE)
    filters[..., near] = areas[used] @ whitener
    return Prior(effects[:, used], weights, filters)


@dataclass(frozen=True)
class Evidence:
    """What labelled trials say of the prior."""

    weights: Floats  # classes x features: its logits, at the size that the trials bear out
    contradicted: tuple[int, int] | None  # two classes that clearly differ the other way round


def share(trials: int) -> float:
    """The prior's share in the classifier, beside a discriminant fitted to so many trials."""
    return PRIOR_TRIALS / (PRIOR_TRIALS + trials)


def weigh(patterns: Floats, x: Floats, y: Indices) -> Evidence:
    """Fit LDA along the prior's one direction for each pair of classes, and never reverse it."""
    weights, pairs = np.zeros_like(patterns), list(combinations(range(len(patterns)), 2))
    for j, k in pairs:
        direction = patterns[k] - patterns[j]
        first, second = x[y == j] @ direction, x[y == k] @ direction
        freedom = len(first) + len(second) - 2
        variance = (len(first) * first.var() + len(second) * second.var()) / freedom
        variance += tangent.EPSILON
        difference = second.mean() - first.mean()
        t = difference / np.sqrt(variance * (1 / len(first) + 1 / len(second)))
        if stdtr(freedom, t) < ALPHA / len(pairs):
            return Evidence(np.zeros_like(patterns), (j, k))
        step = max(difference, 0) / variance * direction / len(patterns)
        weights[k] += step
        weights[j] -= step
    return Evidence(weights, None)
