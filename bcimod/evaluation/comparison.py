"""Each method's means over the subjects, and its paired test against a reference."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import binomtest, rankdata

from bcimod.common.arrays import Floats
from bcimod.evaluation import Document
from bcimod.evaluation.cursor import OUTCOMES, STEERINGS
from bcimod.evaluation.methods import OPTIMAL_BIAS

MEANS = ("accuracy", "block_accuracy", "kappa", "mse", "mutual_information", "slope")
ALPHA = 0.05


def summarise(
    subjects: Sequence[Document], names: Sequence[str], reference: str
) -> dict[str, Document]:
    results = [subject["methods"] for subject in subjects]
    summaries = {name: _means([each[name] for each in results if name in each]) for name in names}
    tests = {}
    for name in names:
        pairs = [(each[name], each[reference]) for each in results if {name, reference} <= {*each}]
        if pairs and name != reference:
            gains = np.array([own["accuracy"] - other["accuracy"] for own, other in pairs])
            gains = gains.round(12)  # so that equal gains tie
            summaries[name]["comparison"] = comparison = {
                "difference": gains.mean(),
                "better": np.sum(gains > 0),
                "worse": np.sum(gains < 0),
                "test": None,
                "p_value": None,
                "p_holm": None,
            }
            if OPTIMAL_BIAS in (name, reference):  # fitted to the test labels, so not tested
                continue
            comparison["test"] = "wilcoxon" if len(results) > 1 else "mcnemar"
            comparison["p_value"] = signed_rank(gains) if len(results) > 1 else mcnemar(*pairs[0])
            tests[name] = comparison
    corrected = holm(np.array([each["p_value"] for each in tests.values()]))
    for comparison, p_value in zip(tests.values(), corrected, strict=True):
        comparison["p_holm"] = p_value
    return summaries


def _means(results: list[Document]) -> Document:
    summary: Document = {"subjects": len(results), "comparison": None}
    for key in MEANS:
        values = [each[key] for each in results if each[key] is not None]
        summary[key] = np.mean(values) if values else None
    cursors = [each["cursor"] for each in results if each["cursor"]]
    summary["cursor"] = _mean_outcomes(cursors) if cursors else None
    accuracies = [each["accuracy"] for each in results]
    summary["accuracy_sd"] = np.std(accuracies, ddof=1) if len(results) > 1 else None
    tested = [each["p_value"] < ALPHA for each in results if each["p_value"] is not None]
    summary["above_chance"] = sum(tested) if tested else None
    return summary


def _mean_outcomes(cursors: list[Document]) -> Document:
    return {
        steering: {name: np.mean([each[steering][name] for each in cursors]) for name in OUTCOMES}
        for steering in STEERINGS
    }


def signed_rank(gains: Floats) -> float:
    """Wilcoxon's two-sided test. Subjects with no difference are left out.

    Accuracies often tie. This stays exact then, where SciPy's takes seconds or approximates.
    """
    gains = gains[gains != 0]
    ranks = np.rint(2 * rankdata(np.abs(gains))).astype(int)  # doubled, as ties give halves
    chances = np.ones(1)  # of each sum of the positive ranks
    for rank in ranks:
        chances = (np.pad(chances, (0, rank)) + np.pad(chances, (rank, 0))) / 2
    smaller = min(ranks[gains > 0].sum(), ranks[gains < 0].sum())
    return min(1.0, float(2 * chances[: smaller + 1].sum()))


def mcnemar(first: Document, second: Document) -> float:
    """The exact two-sided test, on the trials that both decided and only one got right."""
    own, other = (
        {
            (run, cue): label == predicted
            for run, cue, label, predicted in zip(
                *(each["trials"][key] for key in ("run", "cue", "labels", "predicted")), strict=True
            )
        }
        for each in (first, second)
    )
    wins = [own[trial] for trial in own.keys() & other.keys() if own[trial] != other[trial]]
    return float(binomtest(sum(wins), len(wins)).pvalue) if wins else 1.0


def holm(p_values: Floats) -> Floats:
    order = np.argsort(p_values)
    stepped = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.asarray(np.minimum(stepped, 1)[np.argsort(order)])
