"""The anatomical prior: where on the scalp, and in which bands, each movement lowers the power.

Positions are in steps of the 10-10 grid, behind Cz and to its right. See docs/starter.md.
"""

import re
from collections.abc import Sequence

import numpy as np

from bcimod.calibration import tangent
from bcimod.common.arrays import Floats

# The sensorimotor areas, by the electrode over each: right hand, left hand and feet.
AREAS = {"C3": (0, -2), "C4": (0, 2), "Cz": (0, 0)}
STAND_INS = {"C3": "FC3, CP3, C1 or C5", "C4": "FC4, CP4, C2 or C6", "Cz": "FCz or CPz"}
SPREAD = 0.7  # the standard deviation of an area's Gaussian weights over the electrodes
REACH = 3.0  # electrodes further than this from the line between C3 and C4 are of no use
SPILL = 0.3  # a hand's desynchronisation of the other areas, as a share of that of its own

# The desynchronisation of each area, in the order of AREAS.
MOVEMENTS = {
    "left hand": (SPILL, 1, SPILL),
    "right hand": (1, SPILL, SPILL),
    "both hands": (1, 1, SPILL),
    "feet": (0, 0, 1),
    "rest": (0, 0, 0),
}
_SPELLINGS = {
    "left hand": "left|lh|l|left(hand|fist|arm)|(hand|fist|arm)left",
    "right hand": "right|rh|r|right(hand|fist|arm)|(hand|fist|arm)right",
    "both hands": "(both)?(hands|fists|arms)",
    "feet": "(both)?(feet|legs)|foot",
    "rest": "rest(ing)?|idle|relax",
}

# The size of the effect by frequency in Hz. The upper mu rhythm is the most specific to a limb.
BAND_WEIGHTS = {8.0: 0.3, 9.5: 0.3, 12.5: 1.0, 16.5: 0.3, 22.5: 0.6, 30.5: 0.4, 35.0: 0.4}


def movement_of(name: str) -> str | None:
    """The movement that a class's name stands for, whatever its case and punctuation."""
    letters = re.sub(r"[\W_]", "", name.lower())
    return next((key for key, words in _SPELLINGS.items() if re.fullmatch(words, letters)), None)


def distance_from_strip(spots: Floats) -> Floats:
    """How far each electrode is from the line between C3 and C4."""
    return np.asarray(np.hypot(spots[:, 0], np.maximum(np.abs(spots[:, 1]) - AREAS["C4"][1], 0)))


def area_weights(spots: Floats) -> Floats:
    """Areas x electrodes: a unit vector over each area, or zeros if no electrode is next to it."""
    weights = np.zeros((len(AREAS), len(spots)))
    for row, centre in zip(weights, AREAS.values(), strict=True):
        distance = np.linalg.norm(spots - centre, axis=1)
        same_side = np.sign(spots[:, 1]) == np.sign(centre[1])
        if np.any(same_side & (distance <= 1)):
            row[:] = np.exp(-0.5 * (distance / SPREAD) ** 2) * (same_side | (centre[1] == 0))
            row /= np.linalg.norm(row)
    return weights


def uncovered(movement: str, spots: Floats) -> list[str]:
    """The areas of `movement` that have no electrode."""
    covered = [row.any() for row in area_weights(spots)]
    return [
        area
        for area, effect, seen in zip(AREAS, MOVEMENTS[movement], covered, strict=True)
        if effect == 1 and not seen
    ]


def class_effects(movements: Sequence[str | None]) -> Floats:
    """Classes x areas: the change of log power, about its mean over the classes that are known."""
    known = [k for k, movement in enumerate(movements) if movement]
    effects = np.zeros((len(movements), len(AREAS)))
    if known:
        falls = np.array([MOVEMENTS[movement] for movement in movements if movement], float)
        effects[known] = falls.mean(axis=0) - falls
    return effects


def band_weights(bands: Sequence[tuple[float, float]]) -> Floats:
    """The last band is the broad one. It repeats the others, and gets no weight."""
    centres = np.mean(bands[:-1], axis=1)
    return np.append(np.interp(centres, list(BAND_WEIGHTS), list(BAND_WEIGHTS.values()), 0, 0), 0)


def patterns(effects: Floats, weights: Floats, directions: Floats) -> Floats:
    """Classes x features: `effects` in tangent space, given bands x areas x size unit vectors."""
    return tangent.flatten(np.einsum("ka,b,bai,baj->kbij", effects, weights, *[directions] * 2))
