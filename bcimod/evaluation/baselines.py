"""Two ways to correct the output of a static classifier, as baselines for adaptive methods."""

import numpy as np

from bcimod.common.arrays import Floats, Indices
from bcimod.evaluation.trace import Trace

BUFFER_SECONDS = 9.0  # BCI2000's default BufferLength
MIN_VARIANCE = 1e-10  # scores that vary less are constant, and keep a gain of 1


def normalizer(static: Trace, block_seconds: float, scale: float) -> Trace:
    """BCI2000's Normalizer, on the static classifier's block scores.

    It has a buffer for each target, so it is told the labels. After each trial its offset and gain
    are set from the buffers, which count equally. Its output has unit variance; here that is
    multiplied by `scale`, the scores' spread in calibration, to stay comparable with them.
    """
    length = max(1, round(BUFFER_SECONDS / block_seconds))
    classes = static.trials.logits.shape[1]
    buffers: dict[int, Floats] = {}
    offsets, gains = np.zeros_like(static.trials.logits), np.ones_like(static.trials.logits)
    for trial, label in enumerate(static.labels[:-1]):
        scores = static.blocks.logits[(static.owners == trial) & static.blocks.decided]
        if len(scores):
            buffers[label] = np.vstack([buffers.get(label, scores[:0]), scores])[-length:]
        if buffers:
            mean = np.mean([each.mean(axis=0) for each in buffers.values()], axis=0)
            variance = np.mean(
                [np.mean((each - mean) ** 2, axis=0) for each in buffers.values()], 0
            )
            offsets[trial + 1] = mean
            usable = variance > MIN_VARIANCE
            # With two classes, each logit is half the score.
            gains[trial + 1, usable] = (
                scale / np.sqrt(variance[usable]) / (2 if classes == 2 else 1)
            )
    return static.scaled(offsets, gains)


def optimal_bias(static: Trace) -> Trace:
    """The one bias that gets the most test trials right (Vidaurre et al., 2011). Not causal.

    It is exact for two classes. With more, each class's is set in turn until none gains.
    """
    logits, labels = (
        static.trials.logits[static.trials.decided],
        static.labels[static.trials.decided],
    )
    bias = np.zeros(logits.shape[1])
    best, improved = np.sum(logits.argmax(axis=1) == labels), len(labels) > 0
    while improved:
        improved = False
        for k in range(len(bias)):
            moved = bias + _best_step(logits + bias, labels, k) * (np.arange(len(bias)) == k)
            if (hits := np.sum((logits + moved).argmax(axis=1) == labels)) > best:
                bias, best, improved = moved, hits, True
    shape = static.trials.logits.shape
    return static.scaled(np.broadcast_to(-bias, shape), np.ones(shape))


def _best_step(logits: Floats, labels: Indices, k: int) -> float:
    """What to add to class `k`: of the steps that do best, the smallest."""
    others = np.where(np.arange(logits.shape[1]) == k, -np.inf, logits)
    needed = others.max(axis=1) - logits[:, k]  # for k to win the trial
    gained = (labels == k).astype(float) - (others.argmax(axis=1) == labels)
    edges, places = np.unique(needed, return_inverse=True)
    steps = np.r_[edges[0] - 1, (edges[:-1] + edges[1:]) / 2, edges[-1] + 1]
    totals = np.r_[0, np.cumsum(np.bincount(places, gained))]
    return float(min(steps[totals == totals.max()], key=abs))
