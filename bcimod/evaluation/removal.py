"""A user who wants one class less often: trials are removed by leaving their cues out."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from bcimod.common.arrays import Indices, Mask
from bcimod.evaluation import Document
from bcimod.evaluation.trace import Trace
from bcimod.recordings import Recording
from bcimod.recordings.screening.trials import SAME_CUE_SECONDS

SHARES = (0.25, 0.5, 0.75, 0.9)


def thinnings(labels: Indices, share: float, seed: int) -> Iterator[Mask]:
    """For each class in turn, the trials that are left when `share` of its own are gone.

    One always stays. With the same seed, a greater share removes the same trials and more.
    """
    rng = np.random.default_rng(seed)
    for label in np.unique(labels):
        members = rng.permutation(np.flatnonzero(labels == label))
        kept = np.ones(len(labels), bool)
        kept[members[max(1, round(len(members) * (1 - share))) :]] = False
        yield kept


def with_only(recordings: list[Recording], trace: Trace, kept: Mask) -> list[Recording]:
    """The same signal, without the events at the cues of the other trials of `trace`."""
    thinned = []
    for run, recording in enumerate(recordings):
        starts = trace.cues[kept & (trace.runs == run)]
        reach = math.ceil(SAME_CUE_SECONDS * recording.sfreq)  # or an echo would take a cue's place
        removed = trace.cues[~kept & (trace.runs == run)]
        gone = set(np.add.outer(removed, np.arange(reach)).ravel().tolist()) - set(starts.tolist())
        events = [event for event in recording.events if event[0] not in gone]
        thinned.append(Recording(recording.data, recording.sfreq, recording.ch_names, events))
    return thinned


def accuracy_without(
    trace: Trace, replay: Callable[[Mask], Trace], share: float, seed: int
) -> float:
    """The mean over which class is thinned, so that a fixed bias gains nothing."""
    draws = thinnings(trace.labels, share, seed)
    return float(np.mean([replay(kept).correct.mean() for kept in draws]))


def removal_curve(trace: Trace, replay: Callable[[Mask], Trace], seed: int) -> Document:
    """Vidaurre et al. (2011), figure 4. `replay` runs the method again on some of the trials."""
    thinned = [accuracy_without(trace, replay, share, seed) for share in SHARES]
    return {"removed": [0, *SHARES], "accuracy": [trace.correct.mean(), *thinned]}
