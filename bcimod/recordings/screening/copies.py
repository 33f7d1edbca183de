"""Recognizing a trial that is already known, in another file, format, unit or sampling rate.

A trial's signature is the sign of each real and imaginary part of one channel's spectrum, from 4
to 36 Hz in the two seconds after the cue. Every frequency weighs the same, so that trials which
only share a strong rhythm or mains hum still agree in no more than about half of the signs.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bcimod.common.arrays import Floats, Indices
from bcimod.recordings.channels import key
from bcimod.recordings.recording import Recording

Signatures = NDArray[np.float32]  # a row of -1 and 1 for each trial, or of 0 if it has none

_SECONDS = 2
_BINS = slice(8, 72)
_SIGNS = 2 * (_BINS.stop - _BINS.start)
_SHORTEST = 160  # samples; fewer would not have all those bins
_MOST_DIFFERENT = 12  # signs, where unrelated trials differ in 64 with a standard deviation of 8
_MOST_ALIKE = 0.2  # the share of a run's trials that can be copies of one of them
_ROWS_AT_ONCE = 256  # bounds the memory of a comparison


def signatures(signal: Floats, sfreq: float, cues: ArrayLike) -> Signatures:
    """The signature of each trial whose signal is whole and not flat."""
    length, starts = max(round(_SECONDS * sfreq), _SHORTEST), np.asarray(cues, np.intp)
    found = np.zeros((len(starts), _SIGNS), np.float32)
    if length >= len(signal):
        return found
    taper = np.hanning(length + 1)[:-1]
    for row in np.unique(starts, return_index=True)[1]:  # cues on one sample are not copies
        piece = signal[starts[row] :][:length]
        with np.errstate(all="ignore"):
            if len(piece) == length and np.count_nonzero(np.diff(piece)) > _SIGNS // 2:
                level = piece - np.linspace(piece[0], piece[-1], length)
                parts = np.fft.rfft(level * taper)[_BINS].view(np.float64)
                found[row] = np.where(parts > 0, 1, -1) * np.isfinite(parts).all()
    return found


def count_matches(trials: Signatures, known: Signatures) -> NDArray[np.intp]:
    """For each trial, how many of the known ones it equals."""
    counts = np.zeros(len(trials), np.intp)
    for start in range(0, len(trials), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        counts[rows] = _equal(trials[rows], known).sum(axis=1)
    return counts


def run_signatures(
    signals: Sequence[Floats], sfreq: float, cues: ArrayLike
) -> tuple[Signatures, int]:
    """The signatures of a run's trials from the first of these channels that has any, and which.

    A test signal that repeats itself has none: its trials are alike without being copies.
    """
    for channel, signal in enumerate(signals):
        if (found := signatures(signal, sfreq, cues)).any():
            if count_matches(found, found).max() <= max(2, _MOST_ALIKE * len(found)):
                return found, channel
            break
    return np.zeros((np.size(cues), _SIGNS), np.float32), 0


def find_originals(trials: Signatures) -> Indices:
    """For each trial, the first that equals it. That is itself unless it is a copy."""
    originals = np.arange(len(trials))
    for row in np.flatnonzero(count_matches(trials, trials) > 1):
        originals[row] = np.argmax(_equal(trials[row], trials))
    return originals


def _equal(trials: Signatures, known: Signatures) -> NDArray[np.bool_]:
    return np.asarray(trials @ known.T >= _SIGNS - 2 * _MOST_DIFFERENT)


def is_same(recording: Recording, other: Recording) -> bool:
    """Whether a recording has the other's samples and no event of its own, and so adds nothing."""
    return (
        recording.data.shape == other.data.shape
        and set(recording.events) <= set(other.events)
        and all(
            np.array_equal(*rows, equal_nan=True)
            for rows in zip(recording.data, other.data, strict=True)
        )
    )


def share_in(recording: Recording, other: Recording) -> float:
    """The share of a recording's events whose signal also follows an event of the other."""
    rows = {key(name): row for row, name in enumerate(other.ch_names)}
    common = [(row, rows[key(n)]) for row, n in enumerate(recording.ch_names) if key(n) in rows]
    first, second = (
        run_signatures(
            [each.data[pair[side]] for pair in common or [(0, 0)]],
            each.sfreq,
            np.unique([sample for sample, _ in each.events]),
        )[0]
        for side, each in enumerate((recording, other))
    )
    first = first[first.any(axis=1)]
    return float(np.mean(count_matches(first, second) > 0)) if len(first) else 0.0


def to_text(trials: Signatures) -> str:
    """Signatures as a model stores them: a bit for each sign, in hexadecimal."""
    return np.packbits(trials[trials.any(axis=1)] > 0).tobytes().hex()


def from_text(text: Any) -> Signatures:
    """The inverse of `to_text`. Anything else gives no signatures."""
    bits = np.zeros((0, _SIGNS), np.uint8)
    with suppress(TypeError, ValueError):
        bits = np.unpackbits(np.frombuffer(bytes.fromhex(text), np.uint8)).reshape(-1, _SIGNS)
    return np.where(bits, 1, -1).astype(np.float32)
