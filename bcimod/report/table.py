"""The document as rows of text, for the terminal and for the report."""

import math
from collections.abc import Sequence

from bcimod.evaluation import Document
from bcimod.evaluation.comparison import ALPHA
from bcimod.evaluation.cursor import OUTCOMES, STEERINGS

Rows = list[list[str]]  # the first is the heading

NOTHING = "-"
CURSOR_NOTE = "Per cent of simulated cursor trials that hit / miss / time out, by what steers:"
TESTS = {
    "wilcoxon": "Wilcoxon's signed-rank test across subjects",
    "mcnemar": "McNemar's exact test across trials",
}


def shown(value: float | None, form: str, scale: float = 1) -> str:
    return NOTHING if value is None else format(round(value * scale, 12) + 0.0, form)  # never -0.0


def percent(value: float | None) -> str:
    return shown(value, ".1f", 100)


def probability(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.001 else shown(value, ".3f")


def printable(text: str) -> str:
    """With escapes for control characters, and for the bytes of a name that was not Unicode."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def told(method: Document) -> str:
    if not method["causal"]:
        return "non-causal"
    return "" if method["uses"] == "nothing" else str(method["uses"])


def other_measures(found: Document) -> list[str]:
    return [
        shown(found["mse"], ".2f"),
        shown(found["mutual_information"], ".2f"),
        shown(found["slope"], "+.1f", 10 * 100),
    ]


def summary_rows(document: Document) -> Rows:
    heading = ["Method", "Uses", "Trials %", "Blocks %", "Kappa", "MSE", "Bits", "Slope"]
    rows = [[*heading, "> chance", "Gain", "p"]]
    for method in document["methods"]:
        comparison = method["comparison"] or {"difference": None, "p_holm": None}
        above = method["above_chance"]
        rows.append(
            [
                method["name"],
                told(method),
                percent(method["accuracy"]),
                percent(method["block_accuracy"]),
                shown(method["kappa"], ".2f"),
                *other_measures(method),
                NOTHING if above is None else f"{above}/{method['subjects']}",
                shown(comparison["difference"], "+.1f", 100),
                probability(comparison["p_holm"]),
            ]
        )
    return rows


def summary_notes(document: Document) -> list[str]:
    count = len(document["subjects"])
    comparisons = [each["comparison"] for each in document["methods"] if each["comparison"]]
    tests = [each["test"] for each in comparisons if each["test"]]
    notes = [
        "Bits: mutual information. Slope: points of accuracy per 10 trials.",
        "> chance: the subjects above it, at p < 0.05.",
        f"Gain: points of trial accuracy over {document['reference']}.",
        *(f"p: {TESTS[test]}, with Holm's correction." for test in tests[:1]),
    ]
    if tests and 1 < count < (needed := math.floor(math.log2(len(tests) / ALPHA)) + 2):
        notes.append(f"With {count} subjects it cannot reach 0.05; that would take {needed}.")
    notes += [
        f"{each['name']} ran on {each['subjects']} of {count} subjects, and its means are of those."
        for each in document["methods"]
        if 0 < each["subjects"] < count
    ]
    return notes


def cursor_rows(document: Document) -> Rows:
    rows = [["Method", "Uses", "Control", "Scaled score", "Normalizer"]]
    for method in document["methods"]:
        if cursor := method["cursor"]:
            cells = [
                " / ".join(shown(cursor[steering][name], ".0f", 100) for name in OUTCOMES)
                for steering in STEERINGS
            ]
            rows.append([method["name"], told(method), *cells])
    return rows


def failure_lines(document: Document) -> list[str]:
    lines = []
    for each in document["failures"]:
        lost = "left out" if each["lost"] is None else f"lost {', '.join(each['lost'])}"
        lines.append(f"{each['subject']}: {lost}: {each['error']}")
    for subject in document["subjects"]:
        lines += [f"{subject['name']}: {notice}" for notice in subject["notices"]]
    return lines


def extent(document: Document) -> str:
    """Such as "12 subjects, 540 test trials"."""
    subjects = document["subjects"]
    trials = sum(
        max(len(each["trials"]["labels"]) for each in subject["methods"].values())
        for subject in subjects
    )
    return f"{len(subjects)} subject{'s' * (len(subjects) > 1)}, {trials} test trials"


def as_text(document: Document) -> str:
    lines = [extent(document), "", *_aligned(summary_rows(document)), "", *summary_notes(document)]
    lines += ["", CURSOR_NOTE, "", *_aligned(cursor_rows(document))]
    return "\n".join(map(printable, lines))


def _aligned(rows: Rows) -> Sequence[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if column < 2 else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    ]
