"""Finding the signal, rate, names and events among the variables of a MATLAB file.

The BCI competitions, BNCI Horizon 2020, BBCI, BioSig and FieldTrip store the same few facts under
different names. So structures are flattened, and a fact is sought under each name that it has.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcimod.errors import Error
from bcimod.recordings.cues import UNKNOWN_CLASS
from bcimod.recordings.reading.assembly import Note
from bcimod.recordings.tables.sheet import event_name

Fields = dict[str, Any]  # by their paths, such as mrk.pos

# Names in lower case, the best first.
RATES = (
    "fs", "sfreq", "srate", "samplerate", "sampling_rate", "samplingrate", "fsample", "sampfreq",
    "sample_rate",
)  # fmt: skip
CHANNELS = (
    "clab", "ch_names", "channels", "chan", "chnames", "channel_names", "chanlocs.labels", "label",
)  # fmt: skip
LABELS = (
    "classlabel", "y_dec", "y", "true_y", "labels", "label", "trialinfo", "type", "trial_type",
    "class",
)  # fmt: skip
_POSITIONS = ("pos", "trial", "trig", "latency", "t")  # in samples from 1
_REJECTIONS = ("artifacts", "artifactselection")


def flatten(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Each value within structures. An array of structures gives a list for each field."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        value = {name: [each.get(name) for each in value] for name in value[0]}
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from flatten(inner, f"{path}.{name}" if path else name)
    else:
        yield path, value


def numbers(value: Any) -> NDArray[Any] | None:
    """The value as an array, if it is one of real numbers."""
    try:
        array = np.asarray(value)
    except ValueError:
        return None
    return array if array.dtype.kind in "biuf" else None


def named(fields: Fields, names: tuple[str, ...], near: str = "") -> Iterator[tuple[str, Any]]:
    """The fields with one of these names. Those in the same structure as `near` come first."""
    scope = near.rpartition(".")[0]
    found = [
        (not f".{path}".startswith(f".{scope}." if scope else "."), rank, path.count("."), path)
        for rank, name in enumerate(names)
        for path in fields
        if f".{path.lower()}".endswith(f".{name}")
    ]
    return ((path, fields[path]) for *_, path in sorted(found))


def rate(fields: Fields, near: str) -> float | None:
    for _, value in named(fields, RATES, near):
        if (array := numbers(value)) is not None and array.size == 1:
            return float(array.item())
    return None


def channel_names(fields: Fields, near: str, shape: tuple[int, ...]) -> list[str] | None:
    """A list of distinct texts that is as long as one of the signal's axes."""
    for path, value in named(fields, CHANNELS, near):
        texts = np.ravel(value).tolist() if isinstance(value, np.ndarray) else value
        if not (isinstance(texts, list) and all(isinstance(text, str) for text in texts)):
            continue
        are_classes = path.lower().endswith("label") and len(set(texts)) < len(texts)
        if len(texts) in shape and not are_classes:
            return [text.strip() for text in texts]
    return None


def as_labels(value: Any) -> list[str] | None:
    """A class for each trial, from numbers, texts, or a matrix with a row for each class."""
    array = numbers(value)
    if array is not None and array.ndim == 2 and array.size and np.isin(array, (0, 1)).all():
        by_class = array if array.shape[0] <= array.shape[1] else array.T
        return [str(column.argmax() + 1) if column.any() else "" for column in by_class.T]
    if array is not None:
        return [event_name(str(float(each))) for each in array.ravel()] if array.ndim < 2 else None
    listed = np.ravel(value).tolist() if isinstance(value, np.ndarray | str) else value
    if not isinstance(listed, list):
        return None
    return [event_name(str(each)) if np.isscalar(each) else "" for each in listed]


def labels(fields: Fields, near: str, counts: tuple[int, ...]) -> list[str] | None:
    """The classes of as many trials as one of `counts`. Those of x_train are y_train."""
    _, underscore, part = near.rpartition(".")[2].lower().partition("_")
    names = (f"y_{part}", f"labels_{part}") * bool(underscore) + LABELS
    names += (f"{near.lower().rpartition('_')[0]}_labels",) * bool(underscore)
    for path, value in named(fields, names, near):
        found = None if path == near else as_labels(value)
        is_text = numbers(value) is None
        if found and len(found) in counts and not (is_text and len(set(found)) == len(found) > 2):
            return found  # texts that all differ are the names of channels
    return None


def events(fields: Fields, near: str, sfreq: float) -> tuple[list[Note], list[tuple[float, float]]]:
    """The events of a continuous signal, and the trials that are marked as rejected."""
    notes, rejected = [], []
    for path, positions in _positions(fields, near, sfreq):
        if not np.isfinite(positions).all():
            raise Error(f"{path} holds values that are no times")
        codes = fields.get(f"{path[:-3]}TYP")  # BioSig's table of all events
        names = as_labels(codes) if codes is not None else labels(fields, path, (len(positions),))
        if codes is None and path.lower().rpartition(".")[2] == "t" and names is None:
            continue  # the time of each sample
        if names is not None and len(names) != len(positions):
            raise Error(f"it is damaged: {path} has {len(positions)} times for {len(names)} events")
        pairs = zip(positions.tolist(), names or [""] * len(positions), strict=True)
        notes += [Note(position, name or UNKNOWN_CLASS) for position, name in pairs]
        for _, value in named(fields, _REJECTIONS, path):
            flags = numbers(value)
            if codes is None and flags is not None and flags.size == len(positions):
                ends = np.r_[positions[1:], math.inf]
                rejected += [(positions[n], ends[n]) for n in np.flatnonzero(flags)]
    return notes, rejected


def sample_labels(fields: Fields, near: str, length: int) -> list[Note]:
    """The blocks of a variable that gives the class of every sample."""
    for _, value in named(fields, LABELS, near):
        if (classes := numbers(value)) is not None and classes.shape == (length,):
            steps = np.diff(np.nan_to_num(classes.astype(np.float64), nan=-0.5))
            edges = np.r_[0, np.flatnonzero(steps) + 1, length].tolist()
            blocks = zip(pairwise(edges), as_labels(classes[edges[:-1]]) or (), strict=True)
            return [Note(start, name, end - start) for (start, end), name in blocks if name]
    return []


def _positions(fields: Fields, near: str, sfreq: float) -> Iterator[tuple[str, NDArray[Any]]]:
    """Each list of the times of events, in samples from 0."""
    kinds = {
        _POSITIONS: (1, 1.0),
        ("mrk.time",): (1000 / sfreq, sfreq / 1000),
        ("onset",): (0, sfreq),
    }
    scope = near.rpartition(".")[0]
    for names, (first, scale) in kinds.items():
        found = [(path, numbers(value)) for path, value in named(fields, names, near)]
        lists = [(p, a) for p, a in found if a is not None and a.ndim < 2 and p != near]
        # Of a file with several signals, take the events that lie beside this one.
        beside = [(p, a) for p, a in lists if scope and p.startswith(f"{scope}.")]
        for path, array in beside or lists:
            yield path, (array.ravel().astype(np.float64) - first) * scale
        if lists:
            return
