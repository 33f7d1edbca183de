"""A decoder's output for each trial, and for the blocks within it."""

from dataclasses import dataclass, replace

import numpy as np

from bcimod.common.arrays import TINY, Floats, Indices, Mask
from bcimod.decoding.decoder import Decoder
from bcimod.decoding.playback import Feedback, play
from bcimod.decoding.results import Output, Trial
from bcimod.model import Model
from bcimod.recordings import Recording


@dataclass(frozen=True)
class Decisions:
    logits: Floats  # rows x classes; each row sums to zero
    decided: Mask  # False where the decoder stayed neutral

    @property
    def predicted(self) -> Indices:
        """The class of each row, or -1 where there was no decision."""
        return np.where(self.decided, self.logits.argmax(axis=1), -1)

    def rows(self, kept: Mask) -> "Decisions":
        return Decisions(self.logits[kept], self.decided[kept])

    def scaled(self, offset: Floats, gain: Floats | float = 1.0) -> "Decisions":
        logits = (self.logits - offset) * gain * self.decided[:, None]
        return Decisions(logits - logits.mean(axis=1, keepdims=True), self.decided)


@dataclass(frozen=True)
class Trace:
    """Trials are in order of time, run after run."""

    labels: Indices
    runs: Indices
    cues: Indices  # the sample of each within its run
    ok: Mask
    trials: Decisions
    blocks: Decisions
    owners: Indices  # the trial of each block
    control: Floats | None = None  # blocks x classes, if the decoder's control signal was kept

    @property
    def correct(self) -> Mask:
        return np.asarray(self.trials.predicted == self.labels)

    @property
    def block_correct(self) -> Mask:
        return np.asarray(self.blocks.predicted == self.labels[self.owners])

    def keeping(self, kept: Mask) -> "Trace":
        """A subset of the trials. It equals a replay of them only if the decoder does not learn."""
        inside = kept[self.owners]
        return Trace(
            self.labels[kept],
            self.runs[kept],
            self.cues[kept],
            self.ok[kept],
            self.trials.rows(kept),
            self.blocks.rows(inside),
            (np.cumsum(kept) - 1)[self.owners[inside]],
        )

    def scaled(self, offsets: Floats, gains: Floats) -> "Trace":
        """With `(logits - offset) * gain` for each trial, and the same for its blocks."""
        return replace(
            self,
            trials=self.trials.scaled(offsets, gains),
            blocks=self.blocks.scaled(offsets[self.owners], gains[self.owners]),
        )


def follow(
    model: Model,
    recordings: list[Recording],
    block: int,
    clock: str = "trial",
    feedback: Feedback = None,
    seed: int = 0,
    *,
    control: bool = False,
) -> Trace:
    """Play the recordings in a row to one fresh decoder.

    A trial's blocks are those whose window lies within the trial's, or failing that the last one.
    The block in which the trial ends is never among them: its score comes after the learning.
    """
    delay = int(model._number("trial.end"))
    reach = max(int(model._number("trial.span") - model._number("block.span")), block)
    decoder = Decoder(model, ch_names=model._needed, clock=clock, control_gain=float(control))
    trials: list[Trial] = []
    blocks: list[Output] = []
    facts, owners = [], []
    recent: list[tuple[int, int, Output]] = []
    for played in play(decoder, model, recordings, block, feedback, seed):
        for label, trial in zip(played.labels, played.out.trials, strict=True):
            end = trial.sample + 1
            recent = [(run, at, out) for run, at, out in recent if run == played.run]
            recent = [(run, at, out) for run, at, out in recent if at >= end - reach]
            blocks += [out for _, _, out in recent]
            owners += [len(trials)] * len(recent)
            trials.append(trial)
            facts.append((model.classes.index(label), played.run, end - delay))
        if played.end % block == 0:  # not one that was cut short for feedback
            recent.append((played.run, played.end, played.out))
    labels, runs, cues = np.array(facts, np.intp).T
    return Trace(
        labels,
        runs,
        cues,
        np.array([trial.ok for trial in trials]),
        _decisions(trials, len(model.classes)),
        _decisions(blocks, len(model.classes)),
        np.array(owners, np.intp),
        np.reshape([out.control for out in blocks], (-1, len(model.classes))) if control else None,
    )


def _decisions(results: list[Trial] | list[Output], classes: int) -> Decisions:
    if classes == 2:  # probabilities saturate, and the score does not
        logits = np.outer([each.score for each in results], [-0.5, 0.5])
    else:
        proba = np.reshape([each.proba for each in results], (-1, classes))
        logits = np.log(np.maximum(proba, TINY))
        logits -= logits.mean(axis=1, keepdims=True)
    return Decisions(logits, np.array([each.label is not None for each in results], bool))
