"""The cued trials of recordings, each counted once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bcimod.common.arrays import Indices
from bcimod.errors import warn
from bcimod.recordings.channels import key
from bcimod.recordings.cues import Cues, find_owners
from bcimod.recordings.recording import Recording
from bcimod.recordings.screening import copies

Trials = list[tuple[int, str]]  # the sample of each cue, and its class

# No task cues twice in so short a time, but a marker that is sent by two routes may lag that much.
SAME_CUE_SECONDS = 0.25
_ROUNDING = 0.05  # the share of a signal's size that storing it in another format may change


@dataclass(frozen=True)
class CuedRun:
    """A recording's trials, on the channels that are used."""

    recording: Recording
    rows: list[int]
    trials: Trials
    signatures: copies.Signatures  # of each trial
    signed: str  # the channel that gave them

    @classmethod
    def find(cls, recording: Recording, rows: list[int], cues: Cues) -> "CuedRun":
        trials = _cued_trials(recording, cues)
        signatures, channel = copies.run_signatures(
            [recording.data[row] for row in rows], recording.sfreq, [at for at, _ in trials]
        )
        return cls(recording, rows, trials, signatures, recording.ch_names[rows[channel]])

    @property
    def cues(self) -> Indices:
        return np.array([sample for sample, _ in self.trials], np.intp)

    def keeping(self, kept: Sequence[bool]) -> "CuedRun":
        trials = [trial for trial, keep in zip(self.trials, kept, strict=True) if keep]
        return replace(self, trials=trials, signatures=self.signatures[np.array(kept, bool)])

    def clear_seconds(self, lead: float = 0) -> list[float]:
        """For each trial, the time from its cue to the next bad span, looking `lead` s back too.

        The first sample does not count, since a pause is marked on the sample that follows it.
        """
        spans = sorted(self.recording.bad_spans, key=lambda span: span[1])
        starts, stops = np.array([*spans, (np.inf, np.inf)]).T
        starts = np.minimum.accumulate(starts[::-1])[::-1]  # a user may have added some
        sfreq, cues = self.recording.sfreq, self.cues
        following = np.searchsorted(stops, cues - round(lead * sfreq) + 1, side="right")
        return list((starts[following] - cues) / sfreq)


def _cued_trials(recording: Recording, cues: Cues) -> Trials:
    """The trials of one recording. Cues of one class that nearly coincide start one trial."""
    owners = find_owners(cues, (name for _, name in recording.events))
    cued = [(sample, owners[name]) for sample, name in recording.events if name in owners]
    trials: Trials = []
    latest: dict[str, int] = {}
    for sample, label in cued:
        if label not in latest or sample - latest[label] >= SAME_CUE_SECONDS * recording.sfreq:
            trials.append((sample, label))
            latest[label] = sample
    if len(trials) < len(cued):
        warn(
            f"{len(cued) - len(trials)} cues repeat one of their class within "
            f"{SAME_CUE_SECONDS:g} s, and start no trial of their own"
        )
    return trials


def without_copies(runs: Sequence[CuedRun], *, exact: bool = False) -> list[CuedRun]:
    """The runs, less the trials whose signal came before.

    With `exact`, a trial goes only if an earlier run has its class and its very samples.
    """
    places = [(run, trial) for run in runs for trial in run.trials]
    originals = copies.find_originals(np.vstack([run.signatures for run in runs]))
    is_new = iter(
        original == own or (exact and not _is_exact_copy(*places[own], *places[original]))
        for own, original in enumerate(originals.tolist())
    )
    kept = [run.keeping([next(is_new) for _ in run.trials]) for run in runs]
    for number, (run, rest) in enumerate(zip(runs, kept, strict=True), 1):
        if count := len(run.trials) - len(rest.trials):
            warn(
                f"{count} of the {len(run.trials)} trials of recording {number} are copies "
                "of earlier ones, and count once"
            )
    return kept


def _is_exact_copy(
    run: CuedRun, trial: tuple[int, str], earlier: CuedRun, original: tuple[int, str]
) -> bool:
    if run is earlier or trial[1] != original[1]:
        return False
    length = round(run.recording.sfreq)
    first, second = (
        each.recording.data[each.rows, at : at + length]
        for each, (at, _) in ((run, trial), (earlier, original))
    )
    with np.errstate(all="ignore"):
        return not np.any((first - second).std(axis=1) > _ROUNDING * first.std(axis=1))


def stored_signatures(runs: Sequence[CuedRun]) -> dict[str, str]:
    """What a model keeps to know its calibration's trials again: their signatures, by channel."""
    stored: dict[str, str] = {}
    for run in runs:
        stored[run.signed] = stored.get(run.signed, "") + copies.to_text(run.signatures)
    return stored


def count_known(run: CuedRun, names: Sequence[str], stored: Any) -> int:
    """How many of a run's trials are among `stored_signatures`. `names` are its channels'."""
    rows, known = {key(name): row for row, name in enumerate(names)}, np.zeros(len(run.trials))
    for name, text in stored.items() if isinstance(stored, Mapping) else ():
        if key(name) in rows:
            signal = run.recording.data[rows[key(name)]]
            found = copies.signatures(signal, run.recording.sfreq, run.cues)
            known += copies.count_matches(found, copies.from_text(text))
    return int(np.count_nonzero(known))
