"""What calibration asks of a pipeline."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from bcimod.calibration.epoching import Epoching
from bcimod.calibration.session import MIN_TRIALS
from bcimod.common.arrays import Floats, Indices
from bcimod.common.options import Options, names, number, option, switch
from bcimod.model.model_file import Entries

# Every pipeline has these two options, and each has one flag.
BAND_SUMMARY = (
    "The low and high edge of the frequency band, in Hz. The auto pipeline takes 8 to 35 by "
    "default. For ar, these are the first and last bin. For csp, 'auto' chooses by "
    "cross-validation."
)
WINDOW_SUMMARY = (
    "The start and end of a trial, in seconds after its cue. For csp, 'auto' chooses by "
    "cross-validation."
)


@dataclass(frozen=True)
class ModelOptions(Options):
    """The options of every model, a starter included."""

    channels: tuple[str, ...] | None = option(
        None,
        names,
        "The channels that may be used, by name. Calibration's default is all good EEG and MEG.",
    )
    block_window: float = option(
        1.0, number(0.01), "The seconds of signal from which each block's score is computed."
    )
    hop: float = option(
        0.25, number(0.01), "The seconds between learning steps on the self-paced clock."
    )
    memory: float = option(
        60.0,
        number(1),
        "The time constant of the pooled mean on the self-paced clock, in seconds, at the default "
        "rate. Twice the rate halves it.",
    )


@dataclass(frozen=True)
class CommonOptions(ModelOptions):
    """The options of every pipeline."""

    keep_bad: bool = option(
        False, switch, "Whether to use the channels and trials that the recordings mark as bad."
    )


@dataclass(frozen=True)
class FittedPipeline:
    """All that a fitted pipeline contributes to a model."""

    epoching: Epoching  # with the channels, classes and window that it settled on
    entries: Entries  # of its front end and classifier
    trials: Indices  # those that it learned from
    covariance: Floats  # of the channels, from which a dead one is estimated live
    choices: dict[str, Any] = field(default_factory=dict)  # reported in Model.calibration


class Fit(Protocol):
    def predict(self, trials: Indices) -> Indices:
        """Classes of unseen trials, with -1 for one that this fit does not apply to."""

    def logits(self, trials: Indices) -> Floats:
        """Trials x the classes of this fit. Only their size relative to each other matters."""

    def finish(self) -> FittedPipeline: ...


class Pipeline(Protocol):
    """The constructor does the work that needs no labels, so that all folds can share it."""

    @property
    def healthy(self) -> Indices:
        """The trials that are complete and free of faults."""

    def fit(self, trials: Indices) -> Fit: ...


def folds(trials: Indices, labels: Indices) -> Iterator[tuple[Indices, Indices]]:
    """Training and test trials. Each test part is a stretch of time within each class."""
    fold = np.empty(len(trials), np.intp)
    for label in np.unique(labels[trials]):
        members = labels[trials] == label
        fold[members] = np.arange(members.sum()) * MIN_TRIALS // members.sum()
    for index in np.unique(fold):
        yield trials[fold != index], trials[fold == index]


@dataclass(frozen=True)
class CrossValidation:
    true: Indices  # the classes of the trials that could be tested
    predicted: Indices
    held_out_size: float  # of the logits of unseen trials, as a share of that of training trials


def cross_validate(pipeline: Pipeline, trials: Indices, labels: Indices) -> CrossValidation:
    parts, ratios = [], []
    for train, test in folds(trials, labels):
        fit = pipeline.fit(train)
        parts.append((labels[test], fit.predict(test)))
        unseen, seen = (logit_size(fit.logits(each)) for each in (test, train))
        ratios.append(unseen / seen if seen > 0 else 1.0)
    true, predicted = np.concatenate(parts, axis=1)
    tested = predicted >= 0
    return CrossValidation(true[tested], predicted[tested], float(np.mean(ratios)))


def logit_size(logits: Floats) -> float:
    """The root mean square of rows x classes, each row about its own mean."""
    return float(np.sqrt(logits.var(axis=1).mean()))
