"""What Spüler's and Satti's normalisers take off a trial: a weighted sum of the trials before."""

import numpy as np
from numpy.polynomial.legendre import legvander

from bcimod import _native
from bcimod.common.arrays import Floats
from bcimod.errors import Error

TRENDS = ("rectangular", "half-hann", "cubic")


def trend_weights(trend: str, history: int) -> Floats:
    """Weights on `history` trials, oldest first: a row for each of them, and one for the next."""
    if trend == "cubic" and history > 0:
        if history < 4:
            raise Error(f"a cubic needs a history of at least 4 trials, not {history}")
        basis = legvander(np.linspace(-1, 1, history + 1), 3)
        return np.asarray(basis @ np.linalg.pinv(basis[:-1]), float)
    weights = np.ones(history)
    if trend == "half-hann":
        weights = np.sin(np.linspace(0, np.pi / 2, history + 1)[1:]) ** 2
    return np.tile(weights / weights.sum(), (history + 1, 1))


def normalise_training(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Normalise centred training trials. Also returns the buffer that live use starts from.

    The first trials have too few before them, so they share the first window, as in the paper.
    If there are fewer trials than that holds, their mean fills it up.
    """
    history = weights.shape[1]
    padded = np.pad(values, [(max(history - len(values), 0), 0), (0, 0)])
    buffer = padded[:history].copy()
    first = buffer - weights[:-1] @ buffer
    rest = _native.rolling_pca(None, None, weights[-1], buffer, padded[history:])
    return np.vstack([first, rest])[-len(values) :], buffer
