"""Where electrodes lie on the scalp, from their names in the 10-20 system."""

import re
from collections.abc import Sequence

import numpy as np

from bcimod.common.arrays import Floats
from bcimod.recordings.channels import OLD_NAMES, electrode, key

# The 10-10 system as a grid, from front to back.
_ROWS = {"n": 0, "fp": 1, "af": 2, "f": 3, "fc": 4, "ft": 4, "c": 5, "t": 5}
_ROWS |= {"cp": 6, "tp": 6, "p": 7, "po": 8, "o": 9, "i": 10}


def place(name: str) -> tuple[int, int] | None:
    """The row, and the column counted to the right of the midline."""
    match = re.fullmatch(r"([a-z]+?)(z|10|[1-9])", OLD_NAMES.get(key(name), key(name)))
    if match is None or match[1] not in _ROWS:
        return None
    number = 0 if match[2] == "z" else int(match[2])
    if match[1] in ("t", "ft", "tp") and number < 7:
        return None
    return _ROWS[match[1]], (number + 1) // 2 * (-1 if number % 2 else 1)


def positions(ch_names: Sequence[str]) -> Floats:
    """Channels x 2: the grid steps behind Cz and to its right, or infinity if they are unknown."""
    found = np.full((len(ch_names), 2), np.inf)
    names = [electrode(name) for name in ch_names]
    if "c11" in names:  # in a cap numbered A1 to H32, C3 means nothing
        return found
    for channel, name in enumerate(names):
        if spot := place(name):
            found[channel] = spot[0] - _ROWS["c"], spot[1]
    return found
