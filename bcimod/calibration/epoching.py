"""Plays the calibration through the live engine, so that features are exactly the live ones."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bcimod import _native
from bcimod.calibration.levels import Levels
from bcimod.calibration.session import Session
from bcimod.classifiers.rules import linear
from bcimod.common.arrays import TINY, Floats, Indices
from bcimod.errors import Error
from bcimod.model import model_file
from bcimod.model.model_file import Entries, join_texts

Span = tuple[float, float]

MIN_WINDOW = 8  # samples; fewer give no usable variance


@dataclass(frozen=True)
class Epoching:
    """A session, and the windows that are cut from it for trials and for blocks.

    A span counts samples at the host's rate, and frames count them at the pipeline's rate.
    """

    session: Session
    levels: Levels
    window: Span  # of a trial, in seconds after its cue
    block_window: float  # of the score that each block gets, in seconds
    decimation: float = 1.0  # the host's samples for each that the pipeline keeps

    def __post_init__(self) -> None:
        if self.end < 1 or min(self.trial_frames, self.block_frames) < MIN_WINDOW:
            raise Error(
                f"a window must end after its cue and hold at least {MIN_WINDOW} samples; "
                f"at this rate, {self.window[0]:g} to {self.window[1]:g} s or "
                f"{self.block_window:g} s does not"
            )
        longest = max(run.data.shape[1] for run in self.session.runs)
        if max(self.end, self.trial_span, self.block_span) > longest:
            raise Error("a window is longer than the recordings; windows are in seconds")

    @property
    def end(self) -> int:
        return round(self.window[1] * self.session.sfreq)

    @property
    def trial_span(self) -> int:
        return self.end - round(self.window[0] * self.session.sfreq)

    @property
    def block_span(self) -> int:
        return round(self.block_window * self.session.sfreq)

    @property
    def trial_frames(self) -> int:
        return round(self.trial_span / self.decimation)

    @property
    def block_frames(self) -> int:
        return round(self.block_span / self.decimation)

    @property
    def block_lags(self) -> range:
        """How long before a trial's end each of its half-overlapping block windows ends."""
        return range(0, max(self.trial_frames - self.block_frames, 0) + 1, self.block_frames // 2)

    def keeping(self, channels: Indices) -> "Epoching":
        return replace(
            self, session=self.session.keeping(channels), levels=self.levels.keeping(channels)
        )

    def entries(self) -> Entries:
        """The entries that every pipeline's model has."""
        cues = self.session.cues
        return self.levels.entries() | {
            "sfreq": self.session.sfreq,
            "channels": join_texts(self.session.layout),
            "picks": self.session.picks,
            "classes": join_texts(cues),
            "cue.names": join_texts(event for events in cues.values() for event in events),
            "cue.classes": [k for k, events in enumerate(cues.values()) for _ in events],
            "trial.end": self.end,
            "trial.span": self.trial_span,
            "trial.frames": self.trial_frames,
            "block.span": self.block_span,
            "block.frames": self.block_frames,
            "block.gain": 1,
            "hop.span": 1,
            "hop.weight": 0,
            "score_scale": 1,
        }

    def trials(self, front_end: Entries, features: int) -> Iterator[tuple[int, _native.Engine]]:
        """Stop at the end of each trial whose signal is complete and healthy.

        Yields its number and the engine, to be asked for `_signal` or `_features`.
        """
        zeros = np.zeros((len(self.session.cues), features))
        no_classifier = linear(zeros[0], zeros, zeros, zeros[:, 0])
        first = 0
        for engine, data, cues in self._runs(self.entries() | front_end | no_classifier):
            ends = cues + self.end
            done = 0
            for end in np.unique(ends[ends <= data.shape[1]]):
                events = [(cue - done, "trial") for cue in cues[(done <= cues) & (cues < end)]]
                decided = engine.process(data[:, done:end], events).trials
                for index, trial in zip(np.flatnonzero(ends == end), decided, strict=True):
                    if trial.ok:
                        yield first + int(index), engine
                done = end
            first += len(cues)

    def windows(self, front_end: Entries, size: int) -> tuple[Indices, Floats, Floats]:
        """The healthy trials, the features of each, and those of each of its block windows."""
        numbers, trial_x, block_x = [], [], []
        for number, engine in self.trials(front_end, size):
            numbers.append(number)
            trial_x.append(engine._features(self.trial_frames))
            block_x.append([engine._features(self.block_frames, lag) for lag in self.block_lags])
        return (
            np.array(numbers, np.intp),
            np.reshape(trial_x, (-1, size)),
            np.reshape(block_x, (-1, len(self.block_lags), size)),
        )

    def features(self, front_end: Entries, size: int) -> tuple[Indices, Floats, Floats]:
        """`windows`, with the block windows of each trial averaged."""
        numbers, trial_x, block_x = self.windows(front_end, size)
        return numbers, trial_x, block_x.mean(axis=1)

    def block_scores(self, model: Entries) -> tuple[Floats, Floats]:
        """The scores and logits that a finished model gives within the trials, without learning."""
        outputs = []
        for engine, data, cues in self._runs(model):
            stops = np.subtract.outer(cues + self.end, np.array(self.block_lags) * self.decimation)
            done = 0
            for stop in np.unique(stops[(stops > 0) & (stops <= data.shape[1])].astype(int)):
                out = engine.process(data[:, done:stop])
                outputs += [out] if out.label is not None else []
                done = stop
        proba = np.reshape([out.proba for out in outputs], (-1, len(self.session.cues)))
        return np.array([out.score for out in outputs]), np.log(np.maximum(proba, TINY))

    def _runs(self, model: Entries) -> Iterator[tuple[_native.Engine, Floats, Indices]]:
        names = tuple(self.session.ch_names)
        classes = model_file.split_texts(model["classes"])
        engine = _native.Engine(model_file.pack(model), classes, names, None)
        engine.pause()
        engine._set_control(0, 0)
        for run in self.session.runs:
            engine._set_rows(run.rows.tolist(), len(run.data))
            engine.new_run()
            yield engine, run.data, run.cues
