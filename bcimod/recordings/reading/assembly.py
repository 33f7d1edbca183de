"""The steps that every reader shares, from what a file holds to a `Recording`."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bcimod.common.arrays import Floats
from bcimod.errors import Error, listing, warn
from bcimod.recordings import marks
from bcimod.recordings.channels import numbered
from bcimod.recordings.recording import Recording
from bcimod.recordings.triggers import decode, is_trigger

_LONGEST_GAPS = 20  # times the samples that are there; beyond that the times cannot be right


class Note(NamedTuple):
    """An event as a file has it. Its position may be fractional, or lie outside the signal."""

    position: float  # in samples, like the length
    name: str
    length: float = 0.0


def assemble(
    path: Path,
    data: NDArray[Any],
    sfreq: float,
    names: Sequence[str],
    notes: Iterable[Note],
    triggers: Sequence[tuple[str, Floats]] = (),
    *,
    bad: Sequence[bool] = (),
    other: Sequence[bool] = (),
    unitless: Sequence[bool] = (),
    spans: Iterable[tuple[float, float]] = (),
) -> Recording:
    """Make the recording, with trigger channels turned into events.

    `triggers` are channels beside those of `data`. They span the same time, at any rate. `bad`,
    `other` and `unitless` say of each channel whether the file marks it as bad, types it as neither
    EEG nor MEG, or gives it no unit. `spans` are bad stretches beside those that the notes mark.
    """
    length = data.shape[1]
    if length == 0:
        raise Error("it holds no samples")
    names = [name.strip() or f"Channel {row + 1}" for row, name in enumerate(names)]
    rows = [row for row, name in enumerate(names) if not is_trigger(name)]
    if not rows:
        raise Error("it holds no signal channel")
    triggers = [*triggers, *((n, data[row]) for row, n in enumerate(names) if is_trigger(n))]
    signal = np.ascontiguousarray(data if len(rows) == len(names) else data[rows], np.float64)

    recording = Recording(signal, sfreq, numbered([names[row] for row in rows]))
    mark_channels(
        recording,
        [bad[row] for row in rows] if bad else (),
        [other[row] for row in rows] if other else (),
    )
    recording._details.unitless = [n for n, row in enumerate(rows) if unitless and unitless[row]]
    recording._details.triggers = [name for name, _ in triggers]
    annotate(path, recording, notes, spans)
    coded = [
        note
        for index, (name, values) in enumerate(triggers)
        for note in trigger_notes(path, name, values, length, sfreq, prefixed=index > 0)
    ]
    annotate(path, recording, coded)
    return recording


def mark_channels(
    recording: Recording, bad: Sequence[bool] = (), other: Sequence[bool] = ()
) -> None:
    """Add to the bad channels. If none would be EEG or MEG, the others are the signal."""
    names, marked = recording.ch_names, set(recording.bad_channels)
    marked |= {name for name, flag in zip(names, bad, strict=False) if flag}
    typed = {name for name, flag in zip(names, other, strict=False) if flag}
    labelled = set(filter(marks.is_other_label, names))
    for others in (typed | labelled, labelled):
        if len(others) < len(names):
            marked |= others
            break
    recording.bad_channels = [name for name in names if name in marked]


def annotate(
    path: Path,
    recording: Recording,
    notes: Iterable[Note],
    spans: Iterable[tuple[float, float]] = (),
) -> None:
    """Add events and bad spans. Many recorders store an event in two ways, which counts once."""
    samples, sfreq = recording.data.shape[1], recording.sfreq
    events, known, far, stretches = list(recording.events), set(recording.events), [], list(spans)
    for position, name, length in notes:
        if span := marks.marked_span(name, position, length):
            stretches.append(span)
        if -0.5 <= position < samples - 0.5:
            event = math.floor(position + 0.5), name
            if event not in known:
                events.append(event)
            if length > 1:
                recording._details.lengths[event] = length
        elif not -sfreq <= position <= samples + sfreq:  # start and stop marks just miss the signal
            far.append(name)
    if far:
        names = listing(list(dict.fromkeys(far)), most=5)
        warn(f"{path}: left out {len(far)} of the events, which lie outside the signal: {names}")

    bad = [*recording.bad_spans, *marks.rejected_trials(events, samples)]
    for start, stop in stretches:
        if stop >= 0 and start < samples - 0.5:
            first = math.floor(max(start, 0) + 0.5)
            bad.append((first, max(first + 1, math.floor(min(stop, samples) + 0.5))))
    checked = Recording(recording.data, sfreq, recording.ch_names, events, bad_spans=bad)
    recording.events, recording.bad_spans = checked.events, checked.bad_spans


def trigger_notes(
    path: Path, name: str, values: Floats, length: int, sfreq: float, *, prefixed: bool
) -> list[Note]:
    """The events in a trigger channel that spans `length` samples: "5", or else "Status:5"."""
    onsets = decode(values, sfreq * len(values) / length)
    if onsets is None:
        warn(f"{path}: trigger channel {name} changes all the time, so it gives no events")
    prefix = f"{name}:" if prefixed else ""
    return [Note(at * length // len(values), f"{prefix}{code}") for at, code in onsets or ()]


def lay_out(path: Path, data: NDArray[Any], positions: Floats, sfreq: float) -> NDArray[Any]:
    """Put each column of `data` at its position, counted in whole samples from 0.

    Gaps become NaN. Samples that come twice, as in overlapping epochs, must be the same.
    """
    count = len(positions)
    if np.array_equal(positions, np.arange(count)):
        return data
    if not np.all((positions >= 0) & (positions < _LONGEST_GAPS * count)):
        raise Error("its times jump too far to be those of one run")
    columns = positions.astype(np.intp)
    signal = np.full((len(data), columns.max() + 1), np.nan)
    signal[:, columns] = data
    if not np.array_equal(signal[:, columns], data, equal_nan=True):
        raise Error("it has different samples for the same time; it may hold more than one run")
    missing = np.ones(signal.shape[1], bool)
    missing[columns] = False
    if missing.any():
        warn(
            f"{path}: {missing.sum()} of {len(missing)} samples are missing, the first at "
            f"{missing.argmax() / sfreq:.3f} s; they are NaN"
        )
    return signal


def place_times(dates: Floats, times: Floats, positions: Floats, sfreq: float) -> Floats:
    """The position of each date, given the `times` of the samples at `positions`."""
    beyond = dates - np.clip(dates, times[0], times[-1])
    return np.asarray(np.interp(dates, times, positions) + beyond * sfreq)


def warn_cut_off(path: Path, seconds: float) -> None:
    warn(f"{path} is cut off or was not closed; kept the {seconds:.1f} s that are whole")


@contextmanager
def reader_errors(kind: str) -> Iterator[None]:
    """Turn whatever a library's reader raises for a damaged file into an `Error`."""
    try:
        yield
    except (Error, MemoryError):
        raise
    except ImportError as error:  # MNE needs another package for some formats, and names it
        raise Error(" ".join(str(error).split())[:200]) from error
    except Exception as error:
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise Error(f"damaged or unsupported {kind} file ({detail})") from error
