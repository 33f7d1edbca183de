"""Recordings, and the files that hold them.

A reader is a module of `formats` with `read(path) -> Recording`, entered in `_READERS`. One of a
format that leaves facts open also takes what the user has `Given`. A reader is imported on first
use, so that a `Recording` costs neither MNE nor SciPy. The loose modules of this package hold the
names, units and codes that the live hosts share with the readers.
"""

import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from bcimod.common.files import PathLike
from bcimod.errors import Error, warn_of_unused
from bcimod.recordings.reading.completion import complete
from bcimod.recordings.reading.given import Given
from bcimod.recordings.recording import Recording

__all__ = ["Recording", "read"]

_READERS = {
    ".edf": "edf", ".bdf": "edf", ".gdf": "edf",
    ".vhdr": "brainvision", ".vmrk": "brainvision", ".eeg": "brainvision",
    ".ahdr": "brainvision", ".amrk": "brainvision",
    ".fif": "fif", ".fif.gz": "fif",
    ".xdf": "xdf", ".xdfz": "xdf", ".xdf.gz": "xdf",
    ".dat": "bci2000",
    ".ov": "openvibe_stream",
    ".csv": "plain_table", ".tsv": "plain_table", ".txt": "plain_table",
    ".mat": "matlab",
    ".set": "eeglab", ".fdt": "eeglab",
}  # fmt: skip
# The readers that take what the user has given, each with the options that only they can use.
_TAKE_GIVEN = {"xdf": ("signal",), "plain_table": ("axes",), "matlab": ("axes", "signal")}


def read(
    path: PathLike,
    *,
    events: PathLike | None = None,
    labels: PathLike | None = None,
    labels_at: str | int | None = None,
    trigger: str | None = None,
    cut: float | None = None,
    sfreq: float | None = None,
    ch_names: Sequence[str] | None = None,
    unit: str | None = None,
    axes: str | Sequence[str] | None = None,
    signal: str | None = None,
) -> Recording:
    """Read a recording.

    The formats are EDF, BDF, GDF, BrainVision, FIF, XDF, BCI2000, OpenViBE, EEGLAB, MATLAB, text
    tables, and all others that MNE reads. A file that was cut off gives its complete records and a
    warning. The options give what a file lacks; an error names the one that is needed.

    Parameters
    ----------
    path : str, path-like, mne.io.Raw or mne.Epochs
        The file. Its extension, in upper or lower case, gives the format.
    events : str or path-like, optional
        A table or .mat file with the time and name of events to add. ``{stem}`` in the path stands
        for the recording's name without its extension. The default is a BIDS ``_events.tsv``
        beside the recording, if there is one.
    labels : str or path-like, optional
        A table or .mat file with the class of each cue, in order. It may hold ``{stem}`` too.
    labels_at : str or int, optional
        The event that the labels belong to. The default is the cue of an unknown class, 783 or
        "trial", or else the only event that occurs as often as there are labels.
    trigger : str, optional
        A channel or column that holds event codes, though its name does not say so. Its events
        are named like "DC01:5".
    cut : float, optional
        Cuts long blocks into trials of this many seconds, by repeating each event for its
        duration or, if it has none, until the next event.
    sfreq : float, optional
        The sampling rate in Hz, for a table or .mat file.
    ch_names : sequence of str, optional
        A name for each channel, or for each column of a table. One named "-" is left out.
    unit : str, optional
        The unit of values that have none in the file, such as "V". They are converted to µV.
    axes : str or sequence of str, optional
        The order of the axes in a table or .mat file, such as "trials,channels,samples".
    signal : str, optional
        The name of the XDF stream or .mat variable that holds the signal. Where each class has a
        variable of its own, list them, as in "left,right".

    Returns
    -------
    Recording
        Voltages come in µV, gaps as NaN, and trigger channels as events.

    Raises
    ------
    bcimod.Error
        If the file cannot be read, its format is unknown or damaged, or it lacks a fact.
    """
    raw: Any = events, labels, labels_at, trigger, cut, sfreq, ch_names, unit, axes, signal
    given, is_file = Given(*raw), isinstance(path, str | os.PathLike)
    if not (is_file or is_from_mne(path)):
        raise Error(f"expected the path of a recording, not {type(path).__name__}")
    name = path if is_file else type(path).__name__
    try:
        with np.errstate(all="ignore"):  # a file may hold NaN, infinity and values that overflow
            recording = (
                _read_file(Path(path), given) if is_file else _reader("mne_data").convert(path)
            )
            complete(recording, Path(name), given)
    except OSError as error:
        raise Error(f"cannot read {error.filename or name}: {error.strerror or error}") from error
    except MemoryError as error:
        raise Error(f"cannot read {name}: it does not fit in memory") from error
    except Error as error:
        raise Error(" ".join(f"cannot read {name}: {error}".splitlines())) from error
    return recording


def is_from_mne(source: object) -> bool:
    """Whether this is a Raw or Epochs. If MNE was never imported, it cannot be."""
    mne = sys.modules.get("mne")
    return mne is not None and isinstance(source, mne.io.BaseRaw | mne.BaseEpochs)


def _reader(module: str) -> Any:
    return import_module(f"{__name__}.formats.{module}")


def _read_file(file: Path, given: Given) -> Recording:
    if "\0" in str(file):
        raise Error("a path cannot hold a NUL character")
    module = next((m for end, m in _READERS.items() if file.name.lower().endswith(end)), "mne_data")
    if file.is_dir():
        module = "mne_data"  # CTF's and EGI's recordings are folders
    elif file.stat().st_size == 0:
        raise Error("the file is empty")
    recording: Recording = _reader(module).read(file, *[given] * (module in _TAKE_GIVEN))
    unused = {"axes", "signal"}.difference(_TAKE_GIVEN.get(module, ()))
    warn_of_unused({name: file.name for name in sorted(unused) if getattr(given, name)})
    return recording
