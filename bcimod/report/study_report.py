"""The document as one HTML file that needs no network and no script."""

import json
from collections.abc import Iterator, Mapping
from functools import partial

from bcimod.common.files import PathLike, write_atomically
from bcimod.errors import warn
from bcimod.evaluation import Document
from bcimod.evaluation.methods import STATIC
from bcimod.evaluation.workers import Failure, Workers
from bcimod.report import method_plots, page, table
from bcimod.report.drawing import picture
from bcimod.report.subject_report import over_time, subject_section

TERMS = {
    "static": "CSP and shrinkage LDA, fixed at calibration.",
    "normalizer": "The static scores through BCI2000's Normalizer, which is told the targets.",
    "optimal-bias": "The static weights with the one bias that suits the test best. It is chosen "
    "afterwards from the answers, so no live system could do the same, and it is not tested.",
    "Uses": "What a method was told in the test: the labels, a simulated error signal, or nothing.",
    "Trials, blocks": "Accuracy of the decision on each trial, and of the scores within its "
    "window, which move a cursor. An output with no decision counts as wrong.",
    "Calibration": "Cross-validated accuracy on the training trials.",
    "Chance": "Always naming the commonest class; the dotted line in the plots. A subject's p "
    "values are one-sided, for accuracy above that and for kappa above zero.",
    "MSE": "Mean squared error of the probabilities. With two classes, 0 is perfect and a neutral "
    "output gives 1.",
    "Bits": "Mutual information between score and class. A constant bias does not lower it.",
}


def write_report(
    path: PathLike, document: Document, workers: Workers, title: str = "Evaluation"
) -> None:
    colours = method_plots.choose_colours(document)
    subjects, classes = document["subjects"], document["classes"]
    alone = len(subjects) == 1
    jobs = [partial(_comparison, document, colours)]
    jobs += [partial(subject_section, each, list(classes), colours, alone) for each in subjects]
    comparison, *sections = (_or_excuse(each) for each in workers.do(jobs, "Drawing"))

    cues = ", ".join(
        name if events == [name] else f"{name} ({', '.join(events)})"
        for name, events in classes.items()
    )
    trouble = [page.tag("li", line) for line in table.failure_lines(document)]
    parts = [
        page.tag("h1", title),
        page.note(
            f"{table.extent(document)}; classes {cues}. Each method was calibrated on the "
            f"training recordings, then given the test in order of time, {document['block']} "
            f"samples a block, on the live engine of bcimod {document['bcimod']}."
        ),
        page.box("div", _headlines(document), "cards"),
        page.box("ul", trouble, "trouble") if trouble else "",
        page.tag("h2", "Methods compared"),
        page.table(table.summary_rows(document), colours),
        page.note(" ".join(table.summary_notes(document))),
        comparison,
        page.tag("h2", "The cursor"),
        page.note(table.CURSOR_NOTE),
        page.table(table.cursor_rows(document), colours),
    ]
    if alone:
        name = subjects[0]["name"]
        parts += [page.tag("h2", "The data" if name == "subject" else name), *sections]
    else:
        parts += [page.tag("h2", "Subjects"), page.table(_by_subject(document))]
        parts += map(_folded, subjects, sections)
    parts += [page.tag("h2", "Terms"), page.terms(TERMS | _settings(document))]
    write_atomically(path, page.whole(f"bcimod: {title}", parts).encode())


def _settings(document: Document) -> dict[str, str]:
    """The options that were given for all methods, which no method's name shows."""
    given = [
        f"{key}={json.dumps(value, ensure_ascii=False)}"
        for method in document["methods"]
        for key, value in (method["options"] | {"feedback": method["feedback"]}).items()
        if value is not None and f":{key}=" not in method["name"].replace("-", "_")
    ]
    return {"Settings": "; ".join([*dict.fromkeys(given), f"seed={document['seed']}"])}


def _or_excuse(drawn: str | Failure) -> str:
    if not isinstance(drawn, Failure):
        return drawn
    warn(line := f"a part of the report could not be drawn: {drawn.message}")
    return page.box("ul", [page.tag("li", line)], "trouble")


def _headlines(document: Document) -> Iterator[str]:
    """Only methods that ran on every subject can be called the best."""
    complete = [e for e in document["methods"] if e["subjects"] == len(document["subjects"])]
    others = [each for each in complete if each["causal"] and each["name"] != STATIC]
    groups = {
        "Without adaptation": [each for each in complete if each["name"] == STATIC],
        "Best without labels": [each for each in others if each["uses"] == "nothing"],
        "Best with labels or feedback": [each for each in others if each["uses"] != "nothing"],
    }
    for heading, methods in groups.items():
        if methods:
            best = max(methods, key=lambda each: each["accuracy"])
            about = best["name"]
            if (test := best["comparison"]) and test["test"]:
                p = f"p={table.probability(test['p_holm'])}".replace("=<", "<")
                gain = table.shown(test["difference"], "+.1f", 100)
                about += f": {gain} points on {document['reference']}, {p}"
            figure = page.tag("b", f"{table.percent(best['accuracy'])}%")
            yield page.box("div", [page.text(heading), figure, page.tag("span", about, "note")])


def _comparison(document: Document, colours: Mapping[str, str]) -> str:
    subjects = document["subjects"]
    marks = "Diamonds are means, and dots are subjects."
    if len(subjects) == 1:
        marks = "Bars are 95% intervals."
    if len(colours) < sum(each["subjects"] > 0 for each in document["methods"]):
        marks += " The plots over time show the baselines and the best six methods."
    parts = [
        page.figure(
            picture(method_plots.accuracies, document, colours),
            "Trials and blocks",
            f"A block's score rests on less signal than a trial's, and moves the cursor. {marks}",
        )
    ]
    if len(subjects) > 1 and any(each["comparison"] for each in document["methods"]):
        parts.append(
            page.figure(
                picture(method_plots.scatters, document, colours),
                f"Each subject against {document['reference']}",
                "Accuracy of trials. Above the diagonal, the method did better for that subject.",
            )
        )
    cued = {each["name"] for each in document["methods"] if each["clock"] == "trial"}
    removal = page.figure(
        picture(method_plots.removal, subjects, colours),
        "When one class becomes rare",
        "The test again, with some cues of one class left out, averaged over which class. A method "
        "that takes the classes to be equally common mistakes the imbalance for drift.",
        {name: colour for name, colour in colours.items() if name in cued},
    )
    return "\n".join([*parts, over_time(subjects, colours), removal])


def _by_subject(document: Document) -> table.Rows:
    names = [each["name"] for each in document["methods"]]
    rows = [["Trials %", *names]] + [
        [each["name"], *(table.percent(each["methods"].get(n, {}).get("accuracy")) for n in names)]
        for each in document["subjects"]
    ]
    too_wide = len(names) > max(10, len(rows))
    return [list(column) for column in zip(*rows, strict=True)] if too_wide else rows


def _folded(subject: Document, section: str) -> str:
    diagnostics = subject["diagnostics"]
    facts = []
    if static := subject["methods"].get(STATIC):
        facts.append(
            f"static: {table.percent(static['calibration']['accuracy'])}% in calibration, "
            f"{table.percent(static['accuracy'])}% in the test"
        )
    if "features" in diagnostics:
        facts.append(f"classes turned by {table.shown(diagnostics['features']['angle'], '.0f')}°")
    heading = [page.tag("b", subject["name"]), page.tag("span", "; ".join(facts), "note")]
    return page.box("details", [page.box("summary", heading), section])
