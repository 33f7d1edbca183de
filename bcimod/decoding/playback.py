"""Recordings played to a decoder as a host would play them."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from bcimod.classifiers.one_class import one_class_notice
from bcimod.common.arrays import Floats
from bcimod.common.blocks import Events
from bcimod.common.options import number
from bcimod.decoding.decoder import Decoder
from bcimod.decoding.results import Output
from bcimod.errors import Error, listing, warn
from bcimod.model import Model, require_model
from bcimod.recordings import Recording
from bcimod.recordings.channels import are_unnamed, key, locate
from bcimod.recordings.cues import (
    Classes,
    Cues,
    describe_events,
    find_owners,
    parse_cues,
    spell_out,
)
from bcimod.recordings.runs import as_recordings

# None, "labels", or the two shapes of Llera's simulated error signal.
Feedback = str | tuple[float, float] | None


class Target(Protocol):
    """A `Decoder` or a `Client`, opened for the channels `model._needed`."""

    def process(self, block: ArrayLike, events: Events = ()) -> Output: ...
    def new_run(self) -> None: ...
    def feedback(
        self, *, error: float | None = None, label: str | None = None, trial: int | None = None
    ) -> bool: ...


@dataclass(frozen=True, eq=False)
class Replay:
    """The result of `replay`, with an entry for each trial, damaged ones included.

    Attributes
    ----------
    labels : list of str
        The class that was cued.
    predicted : list of str or None
        The class that was decided, or None if there was no decision.
    scores : ndarray, shape (trials,)
        With two classes, the log odds of the second. With more, those of the winner over the
        runner-up.
    accuracy : float
        The share of correct trials, from 0 to 1. One with no decision counts as wrong.
    """

    labels: list[str]
    predicted: list[str | None]
    scores: Floats
    accuracy: float


@dataclass(frozen=True)
class Played:
    """The result of one block of a replay."""

    run: int
    end: int  # samples of the run played so far
    out: Output
    labels: list[str]  # the cued class of each of `out.trials`


def replay(
    model: Model,
    recordings: Recording | Iterable[Recording],
    block: int = 16,
    *,
    clock: str = "trial",
    feedback: Feedback = None,
    seed: int = 0,
    classes: Classes | None = None,
) -> Replay:
    """Play recordings to one fresh decoder, exactly as a live host would.

    Parameters
    ----------
    model : Model
        The model to start from.
    recordings : Recording or iterable of Recording
        The runs, in order of time. Learning carries over from one to the next. Channels are
        matched by name or, if they have no names and are as many as the model's, by position.
    block : int, default 16
        The samples in each block. Trial decisions do not depend on it.
    clock : {"trial", "self-paced"}, default "trial"
        Whether to learn once a trial, or at a fixed interval with no need of cues.
    feedback : "labels" or (float, float), optional
        What follows each decision: its true class, or the simulated error signal of Llera et al.
        (2012), drawn from a beta distribution with these two shapes, such as (2.5, 5).
    seed : int, default 0
        The seed of the simulated error signal.
    classes : mapping, optional
        The events that cue the model's classes in these recordings, if they are not the model's
        own, as in ``{"left": "TargetCode:1", "right": "TargetCode:2"}``.

    Returns
    -------
    Replay
        The `labels`, `predicted` and `scores` of the trials, and the `accuracy`.

    Raises
    ------
    bcimod.Error
        If a recording has another rate or lacks a channel, or there is no complete trial.
    """
    require_model(model)
    decoder = Decoder(model, ch_names=model._needed, clock=clock)
    result = summarise(play(decoder, model, recordings, block, feedback, seed, classes))
    if notice := one_class_notice(zip(result.predicted, result.labels, strict=True)):
        warn(notice)
    return result


def summarise(blocks: Iterable[Played]) -> Replay:
    pairs = [pair for each in blocks for pair in zip(each.labels, each.out.trials, strict=True)]
    return Replay(
        [label for label, _ in pairs],
        [trial.label for _, trial in pairs],
        np.array([trial.score for _, trial in pairs]),
        sum(label == trial.label for label, trial in pairs) / len(pairs),
    )


def simulated_error(correct: bool, shapes: Sequence[float], rng: np.random.Generator) -> float:
    """Draw an error probability from a beta distribution (Llera et al., 2012, equation 18).

    The first shape should be the smaller, so that it tends to be low after a correct decision.
    """
    first, second = shapes
    return rng.beta(first, second) if correct else rng.beta(second, first)


def play(
    target: Target,
    model: Model,
    recordings: Recording | Iterable[Recording],
    block: int = 16,
    feedback: Feedback = None,
    seed: int = 0,
    classes: Classes | None = None,
) -> Iterator[Played]:
    """Check all the recordings, then play them."""
    if not (isinstance(block, Integral) and block >= 1):
        raise Error(f"block must be a whole number of samples from 1 up, not {block!r}")
    respond = _responder(target, feedback, seed)
    listed = as_recordings(recordings)
    cues = model.cues if classes is None else _other_cues(model, classes, listed)
    runs = [_Run(model, recording, cues) for recording in listed]
    if not any(run.ends for run in runs):
        wanted = listing([event for events in cues.values() for event in events])
        hint = "; --classes names other cues" if classes is None else ""
        raise Error(
            f"no whole trial is cued by {wanted}; found the events {describe_events(listed)}{hint}"
        )

    for index, run in enumerate(runs):
        target.new_run()
        samples = run.recording.data.shape[1]
        stops = np.r_[block:samples:block, samples]
        if respond:  # end a block at each decision, so that feedback comes before the next cue
            stops = np.union1d(stops, run.ends).astype(int)
        start = 0
        for stop in stops.tolist():
            out = target.process(run.recording.data[run.rows, start:stop], run.events(start, stop))
            labels = run.labels[bisect_left(run.ends, start + 1) : bisect_left(run.ends, stop + 1)]
            yield Played(index, stop, out, labels)
            if respond:
                for trial, label in zip(out.trials, labels, strict=False):
                    respond(trial.id, trial.label, label)
            start = stop


def check_feedback(feedback: Any) -> Feedback:
    if feedback is None or (isinstance(feedback, str) and feedback == "labels"):
        return feedback
    try:
        first, second = (number(1e-3, 1e6)(shape) for shape in feedback)
    except (TypeError, ValueError):
        raise Error(
            f'feedback must be "labels" or two positive shapes such as (2.5, 5), not {feedback!r}'
        ) from None
    return first, second


def _responder(
    target: Target, feedback: Feedback, seed: int
) -> Callable[[int, str | None, str], bool] | None:
    shapes = check_feedback(feedback)
    if shapes is None:
        return None
    if isinstance(shapes, str):
        return lambda trial, _, label: target.feedback(label=label, trial=trial)
    if not (isinstance(seed, Integral) and seed >= 0):
        raise Error(f"seed must be a whole number from 0 up, not {seed!r}")
    rng = np.random.default_rng(seed)
    return lambda trial, decided, label: target.feedback(
        error=simulated_error(decided == label, shapes, rng), trial=trial
    )


def _other_cues(model: Model, classes: Classes, recordings: list[Recording]) -> Cues:
    cues = parse_cues(classes)
    if unknown := [name for name in cues if name not in model.classes]:
        raise Error(f"the model has no class {unknown[0]!r}; it has {listing(model.classes)}")
    return spell_out(cues, recordings)


def _rows(model: Model, names: list[str]) -> list[int]:
    """Where a recording has each channel that the model needs."""
    by_name = set(map(key, model._needed)) <= set(map(key, names))
    if by_name or not are_unnamed(names) or len(names) != len(model.ch_names):
        return locate(model._needed, names)
    warn(f"the channels have no names, and are matched by position to {listing(model.ch_names)}")
    return locate(model._needed, model.ch_names)


class _Run:
    """A recording's channels and cues, as a model sees them."""

    def __init__(self, model: Model, recording: Recording, cues: Cues) -> None:
        Decoder(model, sfreq=recording.sfreq)  # refuses another rate
        rows = _rows(model, recording.ch_names)
        self.rows = slice(None) if rows == list(range(len(recording.data))) else np.array(rows)
        self.recording = recording
        owner = find_owners(cues, (name for _, name in recording.events))
        cued = [event for event in recording.events if event[1] in owner]
        self.cues = [sample for sample, _ in cued]
        self.labels = [owner[name] for _, name in cued]
        own_cues = model.cues  # the decoder knows no others
        self.names = [own_cues[label][0] for label in self.labels]
        delay = int(model._number("trial.end"))
        self.ends = [cue + delay for cue in self.cues if cue + delay <= recording.data.shape[1]]

    def events(self, start: int, stop: int) -> list[tuple[int, str]]:
        inside = range(bisect_left(self.cues, start), bisect_left(self.cues, stop))
        return [(self.cues[i] - start, self.names[i]) for i in inside]
