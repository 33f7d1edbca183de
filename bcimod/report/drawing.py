"""What the plots of a report share: a look, and the way from a figure to the page."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from itertools import cycle
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from bcimod.report.table import printable

WIDTH = 10.5  # inches
INK, FAINT = "#1d2530", "#b8c0cb"
METHOD_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9")
CLASS_COLOURS = ("#6f4fb3", "#17a398", "#d1495b", "#c9a227", "#3d7ebf", "#7f7f7f")
DIVERGING = "RdBu_r"

_LOOK: dict[Any, Any] = {
    "text.parse_math": False,  # a $ in a name is a dollar
    "svg.fonttype": "none",  # the browser has more glyphs than matplotlib
    "svg.hashsalt": "bcimod",
    "font.size": 9,
    "font.sans-serif": ["Segoe UI", "Helvetica Neue", "Arial", "DejaVu Sans"],
    "text.color": INK,
    "axes.titlesize": 9.5,
    "axes.edgecolor": "#8b96a5",
    "axes.labelcolor": "#566273",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.xmargin": 0.02,
    "xtick.color": "#566273",
    "ytick.color": "#566273",
    "grid.color": "#e8ecf0",
    "axes.axisbelow": True,
    "lines.linewidth": 1.5,
    "image.interpolation": "none",
}


def picture(draw: Callable[..., None], *data: Any) -> str:
    """What `draw(figure, *data)` makes, as the source of an image."""
    with matplotlib.style.context(["default", _LOOK]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(layout="constrained")
        draw(figure, *data)
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)  # or saving would draw everything twice
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Type")))
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def label(name: str, most: int = 24) -> str:
    """A name from a file, fit to be drawn."""
    name = printable(name)
    return name if len(name) <= most else f"{name[: most // 2 - 1]}…{name[-most // 2 :]}"


def class_colours(classes: Sequence[str]) -> dict[str, str]:
    return dict(zip(classes, cycle(CLASS_COLOURS)))


def panels(figure: Figure, count: int, across: int, height: float, **shared: Any) -> list[Axes]:
    """`count` axes in rows of `across`, each `height` inches high."""
    rows, columns = -(-count // across), min(count, across)
    figure.set_size_inches(WIDTH * columns / across, height * rows)
    grid = figure.subplots(rows, columns, squeeze=False, **shared).ravel()
    for spare in grid[count:]:
        spare.remove()
    return list(grid[:count])


def mark_changes(axes: Axes, values: Sequence[int], first: float = 0, **look: Any) -> None:
    """A vertical line wherever `values`, drawn from `first` on, changes."""
    look = {"color": FAINT, "linewidth": 0.7, **look}
    for index in np.flatnonzero(np.diff(np.array(values, int))):
        axes.axvline(first + index + 0.5, **look)
