"""MATLAB's .mat files: continuous signal, several runs or epochs, and files of events or labels."""

import math
from itertools import permutations, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcimod.errors import Error, listing, warn
from bcimod.recordings.cues import UNKNOWN_CLASS
from bcimod.recordings.formats import mat_fields, mat_file
from bcimod.recordings.formats.mat_fields import Fields, numbers
from bcimod.recordings.reading.assembly import Note, assemble
from bcimod.recordings.reading.given import AXES, HOW_TO_BUILD, Given, choose_rate, missing
from bcimod.recordings.recording import Recording
from bcimod.recordings.triggers import is_trigger

# The usual names of the signal, in lower case and the best first.
_SIGNALS = ("cnt", "x", "x_train", "s", "data", "eeg", "signal", "trial", "epochs")
_JOINED = "the signal"  # the field of each class in turn; no variable can have this name
_BBCI_MICROVOLTS = 0.1  # for each count of an int16 variable named cnt
_FEWEST_SAMPLES = 16
_LONGER = 2  # times as long as the other axis, and an axis is taken for time

_Spans = list[tuple[float, float]]


def read(path: Path, given: Given) -> Recording:
    runs = _runs(mat_file.load(path), given.signal)
    if by_class := _by_class(runs[0], given.signal):
        runs, name = [runs[0] | {_JOINED: array} for array in by_class.values()], _JOINED
    else:
        name = _signal_name(path, runs[0], given.signal)
    sfreq = choose_rate(path, given, mat_fields.rate(runs[0], name))
    if sfreq is None:
        raise missing("it does not state its sampling rate", "sfreq", "250")
    if not 0 < sfreq < math.inf or any(
        not given.sfreq and mat_fields.rate(run, name) != sfreq for run in runs
    ):
        raise Error(f"its sampling rate is {sfreq:g} Hz, or is not the same in all its runs")

    parts: list[NDArray[Any]] = []
    notes, spans, start = [], [], 0
    for run, label in zip_longest(runs, by_class):
        data, names, found, bad = _read_run(path, run, name, sfreq, given, quiet=start > 0)
        if label:
            whole = [Note(0, label, data.shape[1])]
            found = [note._replace(name=label) for note in found] or whole
        if parts and len(data) != len(parts[0]):
            raise Error("its runs do not all have the same number of channels")
        end = data.shape[1]
        notes += [note._replace(position=note.position + start) for note in found]
        spans += [(start + first, start + min(last, end)) for first, last in bad]
        spans += [(start, start)] if start else []
        parts.append(data)
        start += end
    data = np.concatenate(parts, axis=1, dtype=np.float64)
    if name == "cnt" and parts[0].dtype == np.int16 and not given.unit:
        data *= _BBCI_MICROVOLTS
        warn(f"{path}: cnt is taken to be in units of 0.1 µV, as in the BCI competitions")
    triggers = [
        (field, codes.astype(np.float64))
        for field, value in runs[0].items()
        if len(runs) == 1 and is_trigger(field.rpartition(".")[2])
        if (codes := numbers(value)) is not None and codes.shape == (start,)
    ]
    return assemble(
        path, data, sfreq, names, notes, triggers, unitless=[True] * len(data), spans=spans
    )


def read_events(path: Path, sfreq: float) -> list[Note]:
    """The events in a file of their own."""
    notes, _ = mat_fields.events(dict(mat_fields.flatten(mat_file.load(path))), "", sfreq)
    if not notes:
        raise Error(
            "no variable pos (in samples from 1) or onset (in seconds) gives the times of events. "
            "A file of classes alone is given with --labels"
        )
    return notes


def read_labels(path: Path) -> list[str]:
    """The labels in a file of their own: under a usual name, or as its only variable."""
    fields = dict(mat_fields.flatten(mat_file.load(path)))
    usual = [value for _, value in mat_fields.named(fields, mat_fields.LABELS)]
    for value in usual or list(fields.values()) * (len(fields) == 1):
        if labels := mat_fields.as_labels(value):
            return labels
    raise Error(f"no list of classes is named classlabel, y or labels; it has {listing([*fields])}")


def _runs(variables: dict[str, Any], wanted: str | None) -> list[Fields]:
    """The fields of each run. BNCI's files hold several runs, as a list of structures."""
    for name, value in variables.items():
        if isinstance(value, dict) and isinstance(value.get("X"), list):  # as version 7.3 has them
            count = len(value["X"])
            lists = {k: v for k, v in value.items() if isinstance(v, list) and len(v) == count}
            value = [{k: v[index] for k, v in lists.items()} for index in range(count)]
        is_list = isinstance(value, list) or (
            isinstance(value, np.ndarray) and value.dtype == object
        )
        if is_list and len(value) and (wanted is None or wanted.partition(".")[0] == name):
            rest = dict(mat_fields.flatten({k: v for k, v in variables.items() if k != name}))
            runs = [dict(mat_fields.flatten(run, name)) for run in value if isinstance(run, dict)]
            if len(runs) == len(value) and all(map(_arrays, runs)):
                return [rest | run for run in runs]
    return [dict(mat_fields.flatten(variables))]


def _arrays(fields: Fields) -> dict[str, NDArray[Any]]:
    """The fields that could be a signal."""
    arrays = {name: numbers(value) for name, value in fields.items()}
    return {
        name: array
        for name, array in arrays.items()
        if array is not None and array.ndim in (2, 3) and array.size
        if max(array.shape) >= _FEWEST_SAMPLES
    }


def _by_class(fields: Fields, wanted: str | None) -> dict[str, NDArray[Any]]:
    """The signal of each class, if the user lists their variables or a list holds their epochs."""
    if wanted and "," in wanted:
        arrays, found = _arrays(fields), {}
        for label in map(str.strip, wanted.split(",")):
            if not (names := [name for name in arrays if f".{name}".endswith(f".{label}")]):
                raise Error(f"it has no signal {label!r}, only {listing(list(arrays))}")
            found[label] = arrays[names[0]]
        return found
    for name, value in fields.items():  # as in Competition IV, set 3
        is_wanted = f".{name}".endswith(f".{wanted}") if wanted else "train" in name.lower()
        if is_wanted and isinstance(value, list) and value:
            arrays = _arrays({str(number): each for number, each in enumerate(value, 1)})
            if len(arrays) == len(value) and all(each.ndim == 3 for each in arrays.values()):
                return arrays
    return {}


def _signal_name(path: Path, fields: Fields, wanted: str | None) -> str:
    arrays = _arrays(fields)
    if not arrays:
        raise Error(
            f"it holds no array of signal, only {listing(list(fields))}; a file of classes is "
            f"given with --labels, {HOW_TO_BUILD}"
        )
    if wanted is not None:
        inside = {name: a for name, a in arrays.items() if f".{wanted}." in f".{name}."}
        if not inside:
            raise Error(f"it has no signal {wanted!r}, only {listing(list(arrays))}")
        arrays = inside
    # Beside the signal lie smaller arrays, such as the positions of the electrodes.
    largest = max(array.size for array in arrays.values())
    rivals = {name: array for name, array in arrays.items() if 8 * array.size > largest}
    usual = [name for name, _ in mat_fields.named(rivals, _SIGNALS)]
    if len(rivals) > 1 and not usual:
        fact = f"any of {listing(list(rivals))} could be its signal, or each that of a class"
        raise missing(fact, "signal", "{0} or {0},{1}".format(*rivals))
    name = next((each for each in usual if "train" in each.lower()), (usual or list(rivals))[0])
    if others := [each for each in rivals if each != name and not each.endswith("time")]:
        warn(f"{path}: {name} is read, and not {listing(others)}; --signal names another")
    return name


def _read_run(
    path: Path, fields: Fields, name: str, sfreq: float, given: Given, *, quiet: bool
) -> tuple[NDArray[Any], list[str], list[Note], _Spans]:
    """A run's channels x samples, their names, its events and its bad spans."""
    array = numbers(fields.get(name))
    if array is None or array.ndim not in (2, 3):
        raise Error(f"one of its runs has no {name}")
    names = list(given.ch_names or mat_fields.channel_names(fields, name, array.shape) or ())
    labels = mat_fields.labels(fields, name, array.shape) if array.ndim == 3 else None
    is_list = isinstance(fields[name], list)  # of epochs, as in FieldTrip
    axes = given.axes or (AXES if is_list and array.ndim == 3 else None)
    if axes is None:
        axes, certain = _axes(name, array.shape, len(names), len(labels or ()))
        if not (certain or quiet):
            warn(f"{path}: {name}, of shape {array.shape}, is read as --axes {','.join(axes)}")
    if len(axes) != array.ndim:
        raise Error(f"{name} has the shape {array.shape}, which is not {','.join(axes)}")
    array = array.transpose(
        [axes.index(axis) for axis in ("channels", "trials", "samples") if axis in axes]
    )
    if len(names) != len(array):
        names = [""] * len(array)

    if array.ndim == 2:
        if not quiet and np.size(fields.get(name[:-1] + "trial", ())) and name.endswith(".X"):
            warn(
                f"{path}: BNCI's files mark the start of each trial, and the cue may come seconds "
                "later; set --window as the description of the data set says"
            )
        notes, rejected = mat_fields.events(fields, name, sfreq)
        notes = notes or mat_fields.sample_labels(fields, name, array.shape[1])
        return array, names, notes, rejected
    _, count, length = array.shape
    if labels is None or len(labels) != count:
        labels = mat_fields.labels(fields, name, (count,)) or [""] * count
    notes = [Note(n * length, label or UNKNOWN_CLASS) for n, label in enumerate(labels)]
    pauses: _Spans = [(note.position, note.position) for note in notes[1:]]
    return array.reshape(len(array), -1), names, notes, pauses


def _axes(
    name: str, shape: tuple[int, ...], channels: int, trials: int
) -> tuple[tuple[str, ...], bool]:
    """The order of the axes, and whether the numbers of names and labels alone decide it."""
    sizes = {"channels": channels, "trials": trials}
    orders = [
        order
        for order in permutations(AXES[-len(shape) :])
        if all(sizes.get(axis) in (None, 0, size) for axis, size in zip(order, shape, strict=True))
    ]
    if len(orders) == 1:
        return orders[0], True
    likely = [
        order
        for order in orders
        if shape[order.index("samples")] >= _LONGER * shape[order.index("channels")]
    ]
    if len(likely) != 1:
        fact = f"{name} has the shape {shape}, and nothing says which axis is which"
        raise missing(fact, "axes", ",".join(AXES[-len(shape) :]))
    return likely[0], False
