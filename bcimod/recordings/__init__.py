"""Recordings, and the files that hold them.

A reader is a module of this package with `read(path) -> Recording`, entered in `_READERS`.
It is imported on first use, so that a `Recording` costs neither MNE nor SciPy.
"""

import os
from importlib import import_module
from pathlib import Path

import numpy as np

from bcimod.common.files import PathLike
from bcimod.errors import Error
from bcimod.recordings.recording import Recording

__all__ = ["Recording", "read"]

_READERS = {
    ".edf": "edf", ".bdf": "edf", ".gdf": "edf",
    ".vhdr": "brainvision", ".vmrk": "brainvision", ".eeg": "brainvision",
    ".fif": "fif", ".fif.gz": "fif",
    ".xdf": "xdf",
    ".dat": "bci2000",
    ".ov": "openvibe_stream",
    ".csv": "openvibe_csv", ".tsv": "openvibe_csv", ".txt": "openvibe_csv",
}  # fmt: skip


def read(path: PathLike) -> Recording:
    """Read an EDF, BDF, GDF, BrainVision, FIF, XDF, BCI2000 or OpenViBE recording.

    A file that was cut off gives its complete records and a warning.

    Parameters
    ----------
    path : str or path-like
        The file. Its extension, in upper or lower case, gives the format.

    Returns
    -------
    Recording
        Voltages come in µV, gaps as NaN, and trigger channels as events.

    Raises
    ------
    bcimod.Error
        If the file cannot be read, or its format is unknown or damaged.
    """
    if not isinstance(path, str | os.PathLike):
        raise Error(f"expected the path of a recording, not {type(path).__name__}")
    file = Path(path)
    try:
        reader = import_module(f"{__name__}.{_reader_of(file)}")
        with np.errstate(all="ignore"):  # a file may hold NaN, infinity and values that overflow
            recording: Recording = reader.read(file)
    except OSError as error:
        raise Error(f"cannot read {error.filename or path}: {error.strerror or error}") from error
    except MemoryError as error:
        raise Error(f"cannot read {path}: it does not fit in memory") from error
    except Error as error:
        raise Error(" ".join(f"cannot read {path}: {error}".splitlines())) from error
    return recording


def _reader_of(file: Path) -> str:
    if "\0" in str(file):
        raise Error("a path cannot hold a NUL character")
    if file.is_dir():
        raise Error("it is a folder")
    if file.stat().st_size == 0:
        raise Error("the file is empty")
    for extension, module in _READERS.items():
        if file.name.lower().endswith(extension):
            return module
    raise Error(f"a recording's name ends in one of {', '.join(_READERS)}")
