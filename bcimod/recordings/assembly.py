"""The steps that every reader shares, from what a file holds to a `Recording`."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcimod.errors import Error, listing, warn
from bcimod.recordings.channels import key
from bcimod.recordings.recording import Event, Recording

Floats = NDArray[np.float64]

_TRIGGER = re.compile(
    r"(status|trig(gers?)?|trg|stim?|markers?|mkr|events?)[ _-]?(channel)?[ _-]?\d*"
)
_LONGEST_GAPS = 20  # times the samples that are there; beyond that the times cannot be right


def is_trigger(name: str) -> bool:
    """Whether a channel of this name carries event codes."""
    return _TRIGGER.fullmatch(key(name)) is not None


def assemble(
    path: Path,
    data: NDArray[Any],
    sfreq: float,
    names: Sequence[str],
    events: Iterable[tuple[float, str]],
    triggers: Sequence[tuple[str, Floats]] = (),
) -> Recording:
    """Make the recording, with trigger channels turned into events.

    `events` are at positions in samples, which may be fractional or lie outside the signal.
    `triggers` are channels beside those of `data`. They span the same time, at any rate.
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

    marked = _inside(path, events, length, sfreq)
    known = set(marked)  # many recorders store one event in both ways
    for index, (name, values) in enumerate(triggers):
        prefix = f"{name}:" if index else ""
        for sample, code in _onsets(path, name, values):
            event = sample * length // len(values), f"{prefix}{code}"
            if event not in known:
                marked.append(event)
    return Recording(signal, sfreq, [names[row] for row in rows], marked)


def changes(values: NDArray[Any]) -> NDArray[np.intp]:
    """Where a value differs from the one before it. Before the first comes 0."""
    return np.flatnonzero(np.diff(values, prepend=0))


def _onsets(path: Path, name: str, values: Floats) -> list[tuple[int, int]]:
    present = np.flatnonzero(np.isfinite(values))  # a code that lasts over a gap is one event
    codes = np.rint(values[present].astype(np.float64))
    steps = changes(codes)
    if len(steps) > max(100, len(values) // 4):
        warn(f"{path}: trigger channel {name} changes all the time, so it gives no events")
        return []
    return [(int(present[step]), int(codes[step])) for step in steps if codes[step]]


def _inside(
    path: Path, events: Iterable[tuple[float, str]], length: int, sfreq: float
) -> list[Event]:
    kept, far = [], []
    for position, name in events:
        if -0.5 <= position < length - 0.5:
            kept.append((math.floor(position + 0.5), name))
        elif not -sfreq <= position <= length + sfreq:  # start and stop marks just miss the signal
            far.append(name)
    if far:
        names = listing(list(dict.fromkeys(far)), most=5)
        warn(f"{path}: left out {len(far)} of the events, which lie outside the signal: {names}")
    return kept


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


def warn_cut_off(path: Path, seconds: float) -> None:
    warn(f"{path} is cut off or was not closed; kept the {seconds:.1f} s that are whole")


@contextmanager
def reader_errors(kind: str) -> Iterator[None]:
    """Turn whatever a library's reader raises for a damaged file into an `Error`."""
    try:
        yield
    except (Error, ImportError, MemoryError):  # the last two are no fault of the file
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise Error(f"damaged or unsupported {kind} file ({detail})") from error
