"""The small Laplacian: each channel minus a mean of its nearest neighbours."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bcimod.calibration import montage
from bcimod.calibration.session import Session
from bcimod.common.arrays import Floats
from bcimod.common.options import names
from bcimod.errors import Error, warn
from bcimod.model.model_file import Entries
from bcimod.recordings.channels import locate

Table = dict[str, tuple[str, ...]]
Nearness = dict[int, dict[int, float]]  # by channel: its neighbours, each with 1 / distance

_DIRECTIONS = ((0, 1), (0, -1), (1, 0), (-1, 0))


def switch_or_table(value: Any) -> bool | Table:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Mapping) and all(
        isinstance(near, Sequence | np.ndarray) for near in value.values()
    ):
        return {str(name): names(near) if len(near) else () for name, near in value.items()}
    raise ValueError("true, false or a table from channels to lists of their neighbours")


def laplacian_entries(session: Session, setting: bool | Table, amplitudes: Floats) -> Entries:
    """Only the session's channels serve as neighbours. One with too few stays as it is.

    Each neighbour is scaled to the channel's own amplitude, so that their gains do not matter.
    """
    nearness: Nearness = {}
    if isinstance(setting, dict):
        nearness = _from_table(session, setting)
    elif setting:
        nearness = _from_names(session.ch_names)
    if setting is not False and not nearness:
        warn(
            "skipping the Laplacian: no channel has known neighbours; "
            "set laplacian to a table of them, or to false"
        )
    links = [
        (target, source, weight / sum(near.values()) * amplitudes[target] / amplitudes[source])
        for target, near in nearness.items()
        for source, weight in near.items()
    ]
    targets, sources, weights = np.reshape(links, (-1, 3)).T
    return {
        "laplacian.targets": targets,
        "laplacian.sources": sources,
        "laplacian.weights": weights,
    }


def _from_table(session: Session, table: Table) -> Nearness:
    used = {int(pick): channel for channel, pick in enumerate(session.picks)}
    nearness = {}
    for name, neighbours in table.items():
        try:
            own, *others = locate([name, *neighbours], session.layout)
        except Error as error:
            raise Error(f"laplacian: {error}") from None
        if own in others:
            raise Error(f"laplacian: {name} is listed as its own neighbour")
        if own in used and (near := {used[other]: 1.0 for other in others if other in used}):
            nearness[used[own]] = near
    return nearness


def _from_names(ch_names: Sequence[str]) -> Nearness:
    """The next electrode in each direction, up to the two steps of a 10-20 cap away."""
    grid = {place: c for c, name in enumerate(ch_names) if (place := montage.place(name))}
    if 2 * len(grid) <= len(ch_names):  # in a cap numbered A1 to H32, C3 and F3 mean nothing
        return {}
    nearness = {}
    for (row, column), channel in grid.items():
        near = {}
        for down, right in _DIRECTIONS:
            for steps in (1, 2):
                if (place := (row + steps * down, column + steps * right)) in grid:
                    near[grid[place]] = 1 / steps
                    break
        if len(near) >= 3:
            nearness[channel] = near
    return nearness
