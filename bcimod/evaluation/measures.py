"""How well one method did on one subject. A measure that the data cannot give is NaN."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax
from scipy.stats import binomtest, norm

from bcimod.common.arrays import Floats, Indices
from bcimod.evaluation import Document
from bcimod.evaluation.trace import Trace

LOCAL_TRIALS = 40  # behind each point of a course over time, as in Vidaurre et al. (2011)
MIN_VARIANCE = 1e-15  # of kappa; anything less is rounding error


def measure(trace: Trace, classes: Sequence[str]) -> Document:
    labels, correct, logits = trace.labels, trace.correct, trace.trials.logits
    count, predicted = len(labels), trace.trials.predicted
    chance = np.bincount(labels).max() / count
    interval = binomtest(int(correct.sum()), count).proportion_ci(method="wilson")
    agreement, significance = kappa(labels, predicted, len(classes))
    decided = trace.trials.decided
    ranked = np.sort(logits, axis=1)
    scores = logits[:, 1] - logits[:, 0] if len(classes) == 2 else ranked[:, -1] - ranked[:, -2]
    return {
        "accuracy": correct.mean(),
        "interval": [interval.low, interval.high],
        "chance": chance,
        "p_value": binomtest(int(correct.sum()), count, chance, "greater").pvalue,
        "block_accuracy": trace.block_correct.mean() if len(trace.owners) else np.nan,
        "kappa": agreement,
        "kappa_p_value": significance,
        "mse": squared_error(labels, logits),
        "mutual_information": mutual_information(labels[decided], logits[decided]),
        "slope": np.polyfit(np.arange(count), correct, 1)[0] if count > 1 else np.nan,
        "trials": {
            "run": trace.runs,
            "cue": trace.cues,
            "ok": trace.ok,
            "labels": [classes[k] for k in labels],
            "predicted": [classes[k] if k >= 0 else None for k in predicted],
            "scores": scores,
            "cumulative_accuracy": np.cumsum(correct) / np.arange(1, count + 1),
            "bias": bias(trace),
        },
    }


def kappa(labels: Indices, predicted: Indices, classes: int) -> tuple[float, float]:
    """Cohen's kappa, and the one-sided p that it is above 0 (Fleiss, Cohen and Everitt, 1969)."""
    true, chosen = (np.mean(each[:, None] == np.arange(classes), 0) for each in (labels, predicted))
    expected = true @ chosen
    if expected >= 1:
        return np.nan, np.nan
    excess = np.mean(labels == predicted) - expected
    variance = (expected + expected**2 - np.sum(true * chosen * (true + chosen))) / len(labels)
    p_value = norm.sf(excess / np.sqrt(variance)) if variance > MIN_VARIANCE else 1.0
    return float(excess / (1 - expected)), float(p_value)


def squared_error(labels: Indices, logits: Floats) -> float:
    """With two classes, between labels of ±1 and the expected label. A neutral output gives 1."""
    errors = softmax(logits, axis=1) - np.eye(logits.shape[1])[labels]
    return float(2 * np.mean(np.sum(errors**2, axis=1)))


def mutual_information(labels: Indices, logits: Floats) -> float:
    """Bits that the outputs tell of the class, by Parzen windows that leave each trial out."""
    count = len(labels)
    if count < 4:
        return np.nan
    if (spread := np.sqrt(logits.var(axis=0).sum())) == 0:
        return 0.0
    width = spread * count ** (-1 / (logits.shape[1] + 3)) / 2
    near = np.exp(-cdist(logits, logits, "sqeuclidean") / (2 * width**2))
    np.fill_diagonal(near, 0)
    same = labels[:, None] == labels
    prior = same.mean(axis=1)  # counts as one neighbour, for a trial that has none
    posterior = (np.sum(near * same, axis=1) + prior) / (near.sum(axis=1) + 1)
    return max(0.0, float(np.mean(np.log2(posterior / prior))))


def local_windows(count: int) -> list[slice]:
    """The trials up to each one. Windows are shorter in a short session, and at its start."""
    length = min(LOCAL_TRIALS, max(count // 2, 1))
    return [slice(max(0, end - length), end) for end in range(1, count + 1)]


def bias(trace: Trace) -> Floats:
    """Where the midpoint of the classes lies among recent scores, in their standard deviations.

    Zero is the decision boundary. With more than two classes it is the distance from it.
    """
    logits = trace.trials.logits
    classes = range(logits.shape[1])
    course = np.full(len(logits), np.nan)
    spread = np.sqrt(logits.var(axis=0).sum())
    for trial, window in enumerate(local_windows(len(logits)) if spread else []):
        groups = [
            logits[window][(trace.labels[window] == k) & trace.trials.decided[window]]
            for k in classes
        ]
        if min(map(len, groups)) >= 2:
            middle = np.mean([group.mean(axis=0) for group in groups], axis=0)
            side = np.sign(middle[1]) if len(middle) == 2 else 1
            course[trial] = side * np.linalg.norm(middle) / spread
    return course
