"""Plots of one subject's diagnostics. Each is given to `drawing.picture`."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from bcimod.calibration.ar import ArOptions
from bcimod.evaluation import Document
from bcimod.report.drawing import DIVERGING, FAINT, INK, WIDTH, label, mark_changes, panels
from bcimod.report.scalp import draw_weights

MOST_NAMED_CHANNELS = 64


def features(figure: Figure, found: Document, colours: Mapping[str, str]) -> None:
    figure.set_size_inches(WIDTH, 5.2)
    grid = figure.add_gridspec(2, 3, height_ratios=(1, 1.7))
    z = np.array(found["z_scores"], float).T
    is_test, labels = np.array(found["is_test"]), np.array(found["labels"])

    axes = figure.add_subplot(grid[0, :])
    extent = (0.5, z.shape[1] + 0.5, len(z) + 0.5, 0.5)
    image = axes.imshow(z, cmap=DIVERGING, vmin=-4, vmax=4, aspect="auto", extent=extent)
    mark_changes(axes, found["is_test"], 1, color=INK, linewidth=1.5)
    axes.set(title="Features, in training and then in the test", xlabel="Trial", ylabel="Feature")
    axes.locator_params(axis="y", integer=True)
    figure.colorbar(image, ax=axes, label="Training SDs", pad=0.01, aspect=10)

    before = figure.add_subplot(grid[1, 0], title="Training", ylabel="Main direction across it")
    after = figure.add_subplot(grid[1, 1], title="Test", sharex=before, sharey=before)
    points = np.array(found["plane"], float)
    for axes, part in ((before, ~is_test), (after, is_test)):
        for name, colour in colours.items():
            axes.plot(*points[part & (labels == name)].T, "o", c=colour, ms=4.5, mew=0, alpha=0.7)
        axes.axvline(0, color=INK, linewidth=1)
        axes.set_xlabel("Distance from the static boundary")
        axes.margins(0.05)

    axes = figure.add_subplot(grid[1, 2], title="KL divergence from training", xlabel="Test trial")
    for name, course in found["divergence_course"].items():
        axes.plot(np.arange(1, len(course) + 1), np.array(course, float), color=colours[name])
    axes.set(ylim=(0, None), ylabel="Nats")


def patterns(figure: Figure, found: Document) -> None:
    maps = {f"Pattern {i}": each for i, each in enumerate(found["patterns"], 1)}
    maps["Main change"] = found["change"]
    across = max(5, min(len(maps), 7))
    grid = panels(figure, len(maps), across, 1.95)
    for axes, (title, weights) in zip(grid, maps.items(), strict=True):
        axes.set_title(title)
        draw_weights(axes, weights, found["channels"])


def r_squared(figure: Figure, found: Document) -> None:
    channels, frequencies = found["channels"], found["frequencies"]
    maps = np.array([found["train"], found["test"]], float)
    figure.set_size_inches(WIDTH, 1.3 + 0.1 * min(max(len(channels), 6), MOST_NAMED_CHANNELS))
    both = figure.subplots(1, 2)
    half = frequencies[0] / 2
    extent = (half, frequencies[-1] + half, len(channels) - 0.5, -0.5)
    rows = range(0, len(channels), -(-len(channels) // MOST_NAMED_CHANNELS))
    top = max(0.1, np.nanmax(maps))  # so that noise alone stays pale
    for axes, values, title in zip(both, maps, ("Training", "Test"), strict=True):
        image = axes.imshow(values, cmap="Blues", vmin=0, vmax=top, aspect="auto", extent=extent)
        axes.set(title=title, xlabel="Hz", yticks=[])
    both[0].set_yticks(rows, [label(channels[row], 14) for row in rows], size=7)
    both[0].tick_params(axis="y", length=0)
    figure.colorbar(image, ax=both, label="r²", pad=0.015, aspect=10 + len(rows) // 2)


def components(figure: Figure, found: Document, colours: Mapping[str, str]) -> None:
    count, labels = len(found["courses"]), np.array(found["labels"])
    figure.set_size_inches(WIDTH, 0.3 + 1.55 * count)
    grid = figure.subplots(count, 3, width_ratios=(4, 1.6, 1.2), squeeze=False)
    trials = np.arange(1, len(labels) + 1)
    for i, (course, spectrum, scalp) in enumerate(grid):
        values = np.array(found["courses"][i], float)
        for name, colour in colours.items():
            own = labels == name
            course.plot(trials[own], values[own], "o", c=colour, ms=3.5, mew=0, alpha=0.75)
        history = [values[max(0, t - ArOptions.history) : t].mean() for t in trials[:-1]]
        course.plot(trials[1:], history, color=INK, linewidth=1.2)
        mark_changes(course, found["run"], 1)
        mark_changes(course, found["is_test"], 1, color=INK, linewidth=1.5)
        share = found["explained"][i] or 0
        course.set_title(f"Component {i + 1}: {share:.0%} of the variance in training", loc="left")
        spectrum.axhline(0, color=FAINT, linewidth=0.7)
        spectrum.plot(found["frequencies"], found["spectra"][i], color=INK)
        spectrum.set(title="Mean weight", yticks=[0])
        scalp.set_title(f"{found['map_frequencies'][i]:g} Hz")
        draw_weights(scalp, found["maps"][i], found["channels"])
    grid[-1, 0].set_xlabel("Trial")
    grid[-1, 1].set_xlabel("Hz")
