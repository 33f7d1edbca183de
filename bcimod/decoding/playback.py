"""Recordings played to a decoder as a host would play them."""

import math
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
    GDF_UNKNOWN_CLASS,
    UNKNOWN_CLASS,
    Classes,
    Cues,
    check_other_cues,
    describe_events,
    find_owners,
    parse_cues,
    spell_out,
)
from bcimod.recordings.runs import as_recordings
from bcimod.recordings.screening.trials import CuedRun, count_known, without_copies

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
    labels : list of str or None
        The class that was cued, or None if the cue gave none.
    predicted : list of str or None
        The class that was decided, or None if there was no decision.
    scores : ndarray, shape (trials,)
        With two classes, the log odds of the second. With more, those of the winner over the
        runner-up.
    accuracy : float
        The share of correct trials, from 0 to 1, among those whose class is known. One with no
        decision counts as wrong. NaN if no class is known.
    """

    labels: list[str | None]
    predicted: list[str | None]
    scores: Floats
    accuracy: float


@dataclass(frozen=True)
class Played:
    """The result of one block of a replay."""

    run: int
    end: int  # samples of the run played so far
    out: Output
    labels: list[str]  # the cued class of each of `out.trials`, or "" if it is unknown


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
        matched by name or, if they have no names and are as many as the model's, by position. A
        Raw or Epochs of MNE serves as well. A copy of an earlier run is left out, with a warning.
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
        own, as in ``{"left": "TargetCode:1", "right": "TargetCode:2"}``. The name "trial" is for
        cues that give no class. Those are GDF's 783 and "trial" in recordings with no other cues.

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
    return replay_to(decoder, model, recordings, block, feedback, seed, classes)


def replay_to(
    target: Target,
    model: Model,
    recordings: Recording | Iterable[Recording],
    block: int,
    feedback: Feedback,
    seed: int,
    classes: Classes | None,
) -> Replay:
    """`replay` to a given decoder, with a warning if the result is no fair test."""
    listed = as_recordings(recordings)
    names = {name for recording in listed for _, name in recording.events}
    unknown = sorted(names & {UNKNOWN_CLASS, GDF_UNKNOWN_CLASS})
    if classes is None and unknown and not find_owners(model.cues, names):
        warn(f"the cue {unknown[0]} gives no class, so there is no accuracy; --labels gives them")
        classes = {UNKNOWN_CLASS: unknown}
    runs = _prepare(model, listed, block, classes)
    for place, run in enumerate(runs, 1):
        if seen := count_known(run.cued, run.ch_names, model._about.get("signatures")):
            warn(
                f"{seen} trials of recording {place} were also in the calibration, "
                "so the accuracy is too high"
            )
    result = summarise(_play(target, runs, block, feedback, seed))
    if notice := one_class_notice(zip(result.predicted, result.labels, strict=True)):
        warn(notice)
    return result


def summarise(blocks: Iterable[Played]) -> Replay:
    pairs = [pair for each in blocks for pair in zip(each.labels, each.out.trials, strict=True)]
    correct = [label == trial.label for label, trial in pairs if label]
    return Replay(
        [label or None for label, _ in pairs],
        [trial.label for _, trial in pairs],
        np.array([trial.score for _, trial in pairs]),
        sum(correct) / len(correct) if correct else math.nan,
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
    runs = _prepare(model, as_recordings(recordings), block, classes)
    return _play(target, runs, block, feedback, seed)


def _prepare(
    model: Model, recordings: list[Recording], block: int, classes: Classes | None
) -> list["_Run"]:
    """The runs to play. An exact copy of a trial counts once, unless one object is listed again."""
    if not (isinstance(block, Integral) and block >= 1):
        raise Error(f"block must be a whole number of samples from 1 up, not {block!r}")
    cues = model.cues if classes is None else _other_cues(model, classes, recordings)
    distinct = list({id(recording): recording for recording in recordings}.values())
    names = [channel_names(model, recording.sfreq, recording.ch_names) for recording in distinct]
    cued = [
        CuedRun.find(recording, locate(model._needed, own), cues)
        for recording, own in zip(distinct, names, strict=True)
    ]
    runs = {
        id(kept.recording): _Run(model, kept, own, is_copy=bool(run.trials) and not kept.trials)
        for run, kept, own in zip(cued, without_copies(cued, exact=True), names, strict=True)
    }
    if not any(run.ends for run in runs.values()):
        wanted = listing([event for events in cues.values() for event in events])
        found = describe_events(recordings)
        hint = "; --classes names other cues, and --labels gives classes" if classes is None else ""
        raise Error(f"no whole trial is cued by {wanted}; found the events {found}{hint}")
    clear = [seconds for run in cued for seconds in run.clear_seconds()]
    if (usual := np.median(clear)) < model.window[1] - 0.5 / model.sfreq:
        warn(
            f"most trials meet a bad span, a pause or the end of their epoch after "
            f"{max(usual, 0):g} s, but the model's window ends at {model.window[1]:g} s"
        )
    return [runs[id(recording)] for recording in recordings]


def _play(
    target: Target, runs: list["_Run"], block: int, feedback: Feedback, seed: int
) -> Iterator[Played]:
    respond = _responder(target, feedback, seed)
    for index, run in enumerate(runs):
        if run.is_copy:
            continue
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
                    if label:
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
    check_other_cues(cues, model.classes)
    return spell_out(cues, recordings)


def channel_names(model: Model, sfreq: float | None, names: Sequence[str]) -> Sequence[str]:
    """A signal's names or, if it has none and as many channels as the model, the model's."""
    Decoder(model, sfreq=sfreq)  # refuses another rate
    by_name = set(map(key, model._needed)) <= set(map(key, names))
    if by_name or not are_unnamed(names) or len(names) != len(model.ch_names):
        return names
    warn(f"the channels have no names, and are matched by position to {listing(model.ch_names)}")
    return model.ch_names


class _Run:
    """A recording's channels and cues, as a model sees them."""

    def __init__(
        self, model: Model, cued: CuedRun, ch_names: Sequence[str], *, is_copy: bool
    ) -> None:
        recording, rows, trials = cued.recording, cued.rows, cued.trials
        self.rows = slice(None) if rows == list(range(len(recording.data))) else np.array(rows)
        self.recording, self.cued, self.ch_names, self.is_copy = recording, cued, ch_names, is_copy
        own_cues = model.cues  # the decoder knows no others
        self.cues = [sample for sample, _ in trials]
        self.labels = [label if label in own_cues else "" for _, label in trials]
        self.names = [own_cues[label][0] if label else UNKNOWN_CLASS for label in self.labels]
        delay = int(model._number("trial.end"))
        self.ends = [cue + delay for cue in self.cues if cue + delay <= recording.data.shape[1]]

    def events(self, start: int, stop: int) -> list[tuple[int, str]]:
        inside = range(bisect_left(self.cues, start), bisect_left(self.cues, stop))
        return [(self.cues[i] - start, self.names[i]) for i in inside]
