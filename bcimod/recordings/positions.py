"""Where the electrodes with standard names lie on the head."""

from functools import cache

import mne
import numpy as np

from bcimod.common.arrays import Floats
from bcimod.recordings.channels import OLD_NAMES, key


@cache
def standard_positions() -> dict[str, Floats]:
    """The 10-05 system seen from above, by each name's `key`, with distance from Cz kept.

    x points to the right ear and y to the nose. Fpz, T8, Oz and T7 lie on the unit circle.
    """
    name = "spherical_1005"
    if name not in mne.channels.get_builtin_montages():  # before MNE 1.13
        name = "standard_1005"
    places = mne.channels.make_standard_montage(name).get_positions()["ch_pos"]
    centre = np.mean([places[each] for each in ("Fpz", "Oz", "T7", "T8")], axis=0)
    flat = {}
    for channel, place in places.items():
        x, y, z = place - centre
        radius, angle = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
        flat[key(channel)] = radius * np.array([np.cos(angle), np.sin(angle)])
    return flat | {before: flat[now] for before, now in OLD_NAMES.items()}
