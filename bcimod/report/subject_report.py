"""One subject's part of the report."""

import os
from collections.abc import Iterator, Mapping, Sequence

from bcimod.evaluation import Document
from bcimod.evaluation.measures import LOCAL_TRIALS
from bcimod.evaluation.methods import STATIC
from bcimod.report import method_plots, page, subject_plots
from bcimod.report.drawing import class_colours, picture
from bcimod.report.scalp import placed
from bcimod.report.table import Rows, other_measures, percent, probability, shown


def over_time(subjects: Sequence[Document], colours: Mapping[str, str]) -> str:
    marks = "Any grey lines part the runs." if len(subjects) == 1 else "Means over the subjects."
    return page.figure(
        picture(method_plots.courses, subjects, colours),
        "Accuracy and bias over time",
        f"Recent is the last {LOCAL_TRIALS} trials, or half of a shorter test. Bias is how far the "
        "midpoint of the classes has strayed from the decision boundary in those trials; a method "
        f"that follows the drift brings it back to zero. {marks}",
        colours,
    )


def subject_section(
    subject: Document, classes: Sequence[str], colours: Mapping[str, str], alone: bool
) -> str:
    parts = [page.terms(_facts(subject)), page.table(_rows(subject), colours)]
    if not alone:
        parts.append(over_time([subject], colours))
    return "\n".join([*parts, *_diagnostics(subject["diagnostics"], class_colours(classes))])


def _facts(subject: Document) -> dict[str, str]:
    try:
        folder = os.path.commonpath(subject["train"] + subject["test"])
    except ValueError:  # on different drives
        folder = ""
    facts = {"Folder": folder} if folder else {}
    for heading, files in (("Training", subject["train"]), ("Test", subject["test"])):
        facts[heading] = ", ".join(file.removeprefix(folder).lstrip("/\\") for file in files)
    if static := subject["methods"].get(STATIC):
        calibration, trials = static["calibration"], static["trials"]
        counts = [
            f"{name}: {count} to train and {trials['labels'].count(name)} to test"
            for name, count in calibration["trials"].items()
        ]
        facts["Trials"] = "; ".join(counts)
        if calibration["channels_left_out"]:
            facts["Channels left out"] = ", ".join(calibration["channels_left_out"])
    if pooled := subject["diagnostics"].get("cross_validation"):
        listed = ", ".join(f"{name} {percent(value)}%" for name, value in pooled.items())
        facts["Shuffled"] = f"{listed} (5 x 10-fold, on all trials)"
    return facts


def _rows(subject: Document) -> Rows:
    heading = ["Method", "Calibration %", "Trials %", "95% interval", "p", "Blocks %", "Kappa", "p"]
    return [[*heading, "MSE", "Bits", "Slope"]] + [
        [
            name,
            percent(found["calibration"]["accuracy"]),
            percent(found["accuracy"]),
            "–".join(shown(end, ".0f", 100) for end in found["interval"]),
            probability(found["p_value"]),
            percent(found["block_accuracy"]),
            shown(found["kappa"], ".2f"),
            probability(found["kappa_p_value"]),
            *other_measures(found),
        ]
        for name, found in subject["methods"].items()
    ]


def _diagnostics(diagnostics: Document, colours: Mapping[str, str]) -> Iterator[str]:
    if found := diagnostics.get("features"):
        nats = ", ".join(f"{name} {shown(v, '.1f')}" for name, v in found["divergence"].items())
        pair = " The boundary is that of the first two classes." * (len(colours) > 2)
        yield page.figure(
            picture(subject_plots.features, found, colours),
            "Drift of the features",
            "The static classifier's log variances. Classes that stay apart but slide off the "
            "boundary need only a new bias. The line between their means turned by "
            f"{shown(found['angle'], '.0f')}°; Vidaurre et al. (2011) found 8° to 25°, where "
            f"following the pooled mean is enough. KL divergence over the whole test: "
            f"{nats}.{pair}",
            colours,
        )
    if found := diagnostics.get("spatial"):
        form = "Seen from above, nose up; red and blue are opposite signs."
        if not placed(found["channels"]):
            form = "The channels give no map of the scalp, so bars show the strongest."
        yield page.figure(
            picture(subject_plots.patterns, found),
            "CSP patterns, and the main change",
            "Each pattern is how the source behind a feature shows at the sensors. The main change "
            "is the source whose power in the band differs most between training and test: by "
            f"{shown(found['change_db'], '+.1f')} dB. {form}",
        )
    if found := diagnostics.get("r_squared"):
        yield page.figure(
            picture(subject_plots.r_squared, found),
            "r² by channel and frequency",
            "The share of the variance of log power that the class explains, on the channels as "
            "recorded. A spot that is in both panels is one that a decoder can rely on.",
        )
    if found := diagnostics.get("components"):
        yield page.figure(
            picture(subject_plots.components, found, colours),
            "Principal components of the spectra",
            "The strongest components of the ar pipeline's features, after Spüler et al. (2012), "
            "each with its spectrum and its map at the strongest frequency. The curve is the mean "
            "of the 15 trials before, which pcanorm takes off. The test starts at the black line.",
            colours,
        )
