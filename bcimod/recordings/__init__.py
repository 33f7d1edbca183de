"""Recordings, and the files that hold them."""

from pathlib import Path

from bcimod.errors import Error
from bcimod.files import PathLike
from bcimod.recordings.recording import Recording

__all__ = ["Recording", "read"]


def read(path: PathLike) -> Recording:
    """Read a recording from an EDF, BDF or GDF file."""
    import mne

    if Path(path).suffix.lower() not in (".edf", ".bdf", ".gdf"):
        raise Error(f"cannot read {path}: expected an .edf, .bdf or .gdf file")
    try:
        raw = mne.io.read_raw(path, preload=True, verbose="error")
    except Exception as error:
        raise Error(f"cannot read {path}: {error}") from error
    sfreq = raw.info["sfreq"]
    events = [(round(note["onset"] * sfreq), note["description"]) for note in raw.annotations]
    return Recording(raw.get_data() * 1e6, sfreq, raw.ch_names, events)
