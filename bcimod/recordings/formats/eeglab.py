"""EEGLAB's .set and .fdt files, continuous or in epochs, through MNE."""

import math
from pathlib import Path, PureWindowsPath
from typing import Any

import mne
import numpy as np

from bcimod.errors import Error
from bcimod.recordings.formats import mat_file
from bcimod.recordings.formats.mne_data import from_epochs, from_raw
from bcimod.recordings.reading.assembly import annotate, reader_errors
from bcimod.recordings.recording import Recording

_VALUE_BYTES = 4  # in an .fdt file


def read(path: Path) -> Recording:
    header = path.with_suffix(".set") if path.suffix.lower() == ".fdt" else path
    if not header.is_file():
        raise Error(f"EEGLAB's data need their header, {header.name}, which is missing")
    with reader_errors("EEGLAB"):
        epochs, rejected = _inspect(header)
        if epochs == 1:
            return from_raw(path, mne.io.read_raw_eeglab(header, verbose="error"))
        recording = from_epochs(path, mne.read_epochs_eeglab(header, verbose="error"))
    length = recording.data.shape[1] // epochs
    annotate(path, recording, (), [(n * length, (n + 1) * length) for n in rejected])
    return recording


def _inspect(header: Path) -> tuple[int, list[int]]:
    """The number of epochs and those that the user rejected, after a check that all are there."""
    variables = mat_file.load(header)
    fields: dict[str, Any] = variables.get("EEG", variables)
    shape = [int(fields.get(name, 1)) for name in ("nbchan", "pnts", "trials")]
    stored = np.size(fields["data"])
    if isinstance(fields["data"], str):  # the name of a file, which may have been renamed since
        files = header.with_name(PureWindowsPath(fields["data"]).name), header.with_suffix(".fdt")
        if not (sizes := [file.stat().st_size for file in files if file.is_file()]):
            raise Error(f"its data file, {files[0].name}, is missing")
        stored = max(sizes) // _VALUE_BYTES
    if min(shape) < 1 or math.prod(shape) > stored:
        raise Error(f"it is damaged or cut off: it claims {math.prod(shape)} values of {stored}")
    marks = fields.get("reject")
    manual: Any = marks.get("rejmanual") if isinstance(marks, dict) else None
    return shape[2], np.flatnonzero(manual).tolist()
