"""What several of the peers share."""

import numpy as np
from numba import njit
from scipy.signal import sosfilt

BLOCK = 16  # samples. The peers take no other number, and are the faster for it

compiled = njit(fastmath=True, error_model="numpy")


def filter_as_matrix(sos):
    """The map from a row with a block of input and the state to one with output and new state."""
    unit = np.eye(BLOCK + 2 * len(sos))
    state = unit[:, BLOCK:].reshape(len(unit), -1, 2).swapaxes(0, 1)
    filtered, state = sosfilt(sos, unit[:, :BLOCK], zi=state)
    return np.hstack([filtered, *state])
