"""Plots that set methods side by side. Each is given to `drawing.picture`."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bcimod.common.arrays import Floats
from bcimod.evaluation import Document
from bcimod.evaluation.measures import local_windows
from bcimod.evaluation.methods import BASELINES, NORMALIZER, OPTIMAL_BIAS, STATIC
from bcimod.report.drawing import FAINT, INK, METHOD_COLOURS, WIDTH, label, mark_changes, panels

Colours = Mapping[str, str]

PLAIN = "#7d8896"
FIRST_SHOWN = 5  # a mean of fewer trials is too noisy to show


def choose_colours(document: Document) -> dict[str, str]:
    """Colours for the baselines, and for as many of the best methods as can be told apart."""
    ran = [each for each in document["methods"] if each["subjects"]]
    others = [each for each in ran if each["name"] not in BASELINES]
    best = sorted(others, key=lambda each: -each["accuracy"])[: len(METHOD_COLOURS)]
    colours = dict(zip((e["name"] for e in others if e in best), METHOD_COLOURS, strict=False))
    colours |= {STATIC: INK, NORMALIZER: "#a58a6f", OPTIMAL_BIAS: "#a3adba"}
    return {each["name"]: colours[each["name"]] for each in ran if each["name"] in colours}


def _results(subjects: Sequence[Document], name: str) -> list[Document]:
    return [subject["methods"][name] for subject in subjects if name in subject["methods"]]


def _chance(subjects: Sequence[Document]) -> float:
    return float(100 * np.mean([next(iter(s["methods"].values()))["chance"] for s in subjects]))


def accuracies(figure: Figure, document: Document, colours: Colours) -> None:
    subjects = document["subjects"]
    methods = [each for each in document["methods"] if each["subjects"]]
    both = panels(figure, 2, 2, 0.75 + 0.27 * len(methods), sharex=True, sharey=True)
    for axes, key, kind in zip(
        both, ("accuracy", "block_accuracy"), ("trials", "blocks"), strict=True
    ):
        for row, method in enumerate(methods):
            colour, results = colours.get(method["name"], PLAIN), _results(subjects, method["name"])
            values = 100 * np.array([each[key] for each in results], float)
            if len(subjects) > 1:
                axes.plot(values, np.full(len(values), row), "o", c=colour, ms=4, mew=0, alpha=0.35)
            elif key == "accuracy":
                axes.plot(100 * np.array(results[0]["interval"]), [row, row], c=colour, alpha=0.5)
            axes.plot(100 * np.array(method[key], float), row, "D", c=colour, ms=7, mec="white")
        axes.axvline(_chance(subjects), color=PLAIN, linestyle=":", linewidth=1)
        axes.set_xlabel(f"Accuracy of {kind}, %")
        axes.grid(axis="y")
        axes.tick_params(axis="y", length=0)
    both[0].set_yticks(
        range(len(methods)), [label(each["name"], 36) for each in methods], color=INK
    )
    both[0].set_ylim(len(methods) - 0.4, -0.6)


def scatters(figure: Figure, document: Document, colours: Colours) -> None:
    """Each method against the reference, with a point for each subject."""
    reference = document["reference"]
    methods = [each for each in document["methods"] if each["comparison"]]
    results = [subject["methods"] for subject in document["subjects"]]
    low = min(found["accuracy"] for each in results for found in each.values()) * 100 - 5
    across = 4 if len(methods) <= 8 else 5
    grid = panels(figure, len(methods), across, WIDTH / across + 0.1)
    for axes, method in zip(grid, methods, strict=True):
        name, comparison = method["name"], method["comparison"]
        pairs = [
            (100 * each[reference]["accuracy"], 100 * each[name]["accuracy"])
            for each in results
            if {name, reference} <= each.keys()
        ]
        axes.plot([low, 103], [low, 103], color=FAINT, linewidth=1)
        axes.plot(*np.transpose(pairs), "o", c=colours.get(name, PLAIN), mec="white", mew=0.5)
        tally = f"better for {comparison['better']}, worse for {comparison['worse']}"
        axes.text(1, 0.03, tally, transform=axes.transAxes, ha="right", size=8, color="#566273")
        axes.set(xlim=(low, 103), ylim=(low, 103), title=label(name))
        axes.set_xlabel(f"{label(reference)}, %")
        axes.locator_params(nbins=4, steps=[1, 2, 5, 10])


def _local_accuracy(trials: Document) -> Floats:
    correct = np.array([a == b for a, b in zip(trials["labels"], trials["predicted"], strict=True)])
    return np.array([100 * correct[window].mean() for window in local_windows(len(correct))])


def _mean_course(courses: list[Floats]) -> Floats:
    """The mean over subjects, up to the last trial that half of them have."""
    length = sorted(map(len, courses))[len(courses) // 2]
    padded = [np.r_[each, np.full(length, np.nan)][:length] for each in courses]
    return np.asarray(np.ma.masked_invalid(padded).mean(axis=0).filled(np.nan))


def _line(axes: Axes, x: Floats, y: Floats, name: str, colours: Colours, marker: str = "") -> None:
    style = "--" if name == OPTIMAL_BIAS else "-"
    axes.plot(x, y, style + marker, color=colours[name], markersize=4, alpha=0.9)


def courses(figure: Figure, subjects: Sequence[Document], colours: Colours) -> None:
    """Recent accuracy, cumulative accuracy and bias. Over subjects, the bias has no one sign."""
    alone = len(subjects) == 1
    kinds: dict[str, Callable[[Document], Floats]] = {
        "Recent accuracy, %": _local_accuracy,
        "Cumulative accuracy, %": lambda trials: 100 * np.array(trials["cumulative_accuracy"]),
        "Bias, SD" if alone else "Size of the bias, SD": lambda trials: (
            np.array(trials["bias"], float) if alone else np.abs(np.array(trials["bias"], float))
        ),
    }
    for axes, (title, course) in zip(panels(figure, 3, 3, 3.0), kinds.items(), strict=True):
        for name in colours:
            if results := _results(subjects, name):
                y = _mean_course([course(each["trials"]) for each in results])
                x = np.arange(1.0, len(y) + 1)
                first = min(FIRST_SHOWN, len(y) // 2) - 1 if len(y) > 1 else 0
                _line(axes, x[first:], y[first:], name, colours)
        level = _chance(subjects) if "%" in title else 0
        axes.axhline(level, color=PLAIN, linestyle=":", linewidth=1)
        axes.set(title=title, xlabel="Test trial")
        if alone:
            mark_changes(axes, next(iter(subjects[0]["methods"].values()))["trials"]["run"], 1)


def removal(figure: Figure, subjects: Sequence[Document], colours: Colours) -> None:
    figure.set_size_inches(0.6 * WIDTH, 3.0)
    axes = figure.subplots()
    for name in colours:
        curves = [each["removal"] for each in _results(subjects, name)]
        if curves[0] is None:
            continue
        shares = 100 * np.array(curves[0]["removed"])
        _line(axes, shares, 100 * np.mean([c["accuracy"] for c in curves], 0), name, colours, "o")
        axes.set_xticks(shares)
    axes.set(xlabel="Trials of one class removed, %", ylabel="Accuracy, %")
    axes.grid(axis="y")
