"""A weight for each channel, drawn on the scalp if the names say where the channels are."""

from collections.abc import Sequence

import mne
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from bcimod.common.arrays import Floats
from bcimod.recordings.channels import electrode
from bcimod.recordings.positions import standard_positions
from bcimod.report.drawing import DIVERGING, FAINT, label

FEWEST_FOR_A_MAP = 6
HEAD_RADIUS = 0.095  # metres
EQUATOR = 0.8 * HEAD_RADIUS  # the circle through Fpz, T8, Oz and T7


def placed(channels: Sequence[str]) -> dict[int, Floats]:
    """The positions of the channels with standard names, or none if too few for a map."""
    known = {name: EQUATOR * place for name, place in standard_positions().items()}
    names = map(electrode, channels)
    found = {tuple(known[name]): c for c, name in enumerate(names) if name in known}
    # In a cap numbered A1 to H32, C3 and F3 mean nothing.
    if len(found) < FEWEST_FOR_A_MAP or 2 * len(found) <= len(channels):
        return {}
    x, y = np.transpose(list(found)) / HEAD_RADIUS
    if np.linalg.matrix_rank(np.array([x**0, x, y, x**2 + y**2]), tol=0.02) < 4:
        return {}  # along one line or arc, there is nothing to interpolate between
    return {channel: np.array(place) for place, channel in found.items()}


def draw_weights(axes: Axes, weights: ArrayLike, channels: Sequence[str]) -> None:
    values = np.nan_to_num(np.array(weights, float))
    limit = np.abs(values).max() or 1
    if places := placed(channels):
        peak = label(channels[np.abs(values).argmax()].strip(". "), 10)
        dense = len(places) >= 32  # across wide gaps, cubics make peaks where no sensor is
        mne.viz.plot_topomap(
            values[list(places)],
            np.array(list(places.values())),
            axes=axes,
            sphere=HEAD_RADIUS,
            cmap=DIVERGING,
            vlim=(-limit, limit),
            contours=0,
            extrapolate="head" if dense else "local",
            image_interp="cubic" if dense else "linear",
            border=0,  # far from any sensor, the map fades
            show=False,
        )
        axes.set_title(f"{axes.get_title()}\npeak at {peak}")
        return
    strongest = np.sort(np.argsort(-np.abs(values))[:8])
    colours = np.where(values[strongest] > 0, "#c94741", "#3783bb")
    axes.barh(range(len(strongest)), values[strongest] / limit, color=colours, height=0.6)
    axes.set_yticks(range(len(strongest)), [label(channels[c], 10) for c in strongest], size=8)
    axes.set(xlim=(-1, 1), xticks=[], ylim=(len(strongest) - 0.4, -0.6))
    axes.axvline(0, color=FAINT, linewidth=0.7)
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.tick_params(length=0)
