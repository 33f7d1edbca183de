"""The one adapter from MNE's Raw and Epochs to a `Recording`, and the formats that MNE reads."""

import struct
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from bcimod.common.arrays import Floats
from bcimod.errors import Error, warn
from bcimod.recordings.marks import is_other_type
from bcimod.recordings.reading.assembly import Note, assemble, reader_errors
from bcimod.recordings.reading.given import HOW_TO_BUILD
from bcimod.recordings.recording import Recording
from bcimod.recordings.triggers import is_trigger, split_biosemi

_SUM_TRIGGERS = ("STI101", "STI 014")  # beside these, the other trigger channels are their bits
_HOUSEKEEPING = ("chpi", "exci", "ias", "syst")
_LATEST_START = 10  # times its own length that an epoch may begin after its cue
_MOST_VALUES_PER_BYTE = 20  # which allows for long pauses
_PACKED, _TIGHTEST_PACKING = (".gz", ".mefd"), 50  # times as many in these formats


def read(path: Path) -> Recording:
    """Read a file or folder in any format for which we have no reader of our own."""
    if path.suffix.lower() in (".meg4", ".res4"):  # the parts of CTF's folder
        path = path.absolute().parent
    with reader_errors(path.suffix.lower() or path.name):
        raw = _open(path)
        require_plausible_size(path, raw)
        return from_raw(path, raw)


def _open(path: Path) -> Any:
    """`read_raw` goes by the extension, and so misses EGI's simple binary format and 4D's."""
    if path.suffix.lower() == ".raw":
        with path.open("rb") as file:  # MNE takes memory for the events as it opens the file
            channels, samples, events = struct.unpack(">22xH6xIH", file.read(36))
        if (channels + events) * samples > path.stat().st_size:
            raise Error(f"it is damaged, or is not EGI's: its header claims {samples} samples")
        return mne.io.read_raw_egi(path, verbose="error")
    if ",rf" in path.name and path.with_name("config").is_file():
        return mne.io.read_raw_bti(path, head_shape_fname=None, verbose="error")
    try:
        return mne.io.read_raw(path, verbose="error")
    except ValueError as error:
        if "Unsupported file type" not in str(error):
            raise
    raise Error(
        "it is a folder"
        if path.is_dir()
        else "a recording's name ends in one of .edf, .bdf, .gdf, .vhdr, .fif, .xdf, .dat, .ov, "
        f".csv, .txt, .mat, .set or in another that MNE reads; convert the file, {HOW_TO_BUILD}"
    )


def require_plausible_size(path: Path, opened: Any) -> None:
    """Refuse a Raw that is not yet loaded if it claims far more than its files can hold."""
    files = {path, *(Path(name) for name in opened.filenames if name)}
    files |= {inner for file in files if file.is_dir() for inner in file.rglob("*")}
    room = _MOST_VALUES_PER_BYTE * sum(file.stat().st_size for file in files)
    room *= _TIGHTEST_PACKING if path.suffix.lower() in _PACKED else 1
    if len(opened.ch_names) * int(opened.n_times) > room:
        raise Error(f"it is damaged: its header claims {opened.n_times} samples")


def convert(source: Any) -> Recording:
    """Convert a user's own Raw or Epochs, which is left as it is."""
    name = Path(type(source).__name__)
    with reader_errors("MNE"):
        if isinstance(source, mne.BaseEpochs):
            return from_epochs(name, source.copy())  # loading drops the epochs that are rejected
        return from_raw(name, source)


def from_raw(path: Path, raw: Any, stop: int | None = None) -> Recording:
    """Convert a Raw, up to the sample `stop`."""
    data, sfreq = raw.get_data(stop=stop, verbose="error"), raw.info["sfreq"]
    notes = []
    for note in raw.annotations:
        start, length = (note["onset"] - raw.first_time) * sfreq, note["duration"] * sfreq
        if note["description"] == "BAD_ACQ_SKIP":  # MNE fills a pause with zeros
            data[:, round(start) : round(start + length)] = np.nan
        notes.append(Note(start, str(note["description"]), length))
    return _assemble(path, raw.info, data, notes, [], with_triggers=True)


def from_epochs(path: Path, epochs: Any) -> Recording:
    """Join the epochs end to end, with a pause between each two."""
    data, sfreq = epochs.get_data(verbose="error"), epochs.info["sfreq"]
    if len(data) == 0:
        raise Error("all its epochs were dropped")
    cue = -round(epochs.tmin * sfreq)
    if not -_LATEST_START * data.shape[2] < cue < data.shape[2]:
        raise Error(f"its epochs, from {epochs.tmin:g} to {epochs.tmax:g} s, lie far from the cue")
    if cue < 0:  # a window must count from the cue, as it will live
        data, cue = np.pad(data, [(0, 0), (0, 0), (-cue, 0)], mode="reflect"), 0
        warn(
            f"{path}: its epochs begin {epochs.tmin:g} s after the cue, and are mirrored to fill "
            "that time; let the window begin no earlier"
        )
    count, channels, length = data.shape
    names = {code: name for name, code in epochs.event_id.items()}
    notes = [
        Note(index * length + cue, names.get(code, str(code)))
        for index, code in enumerate(epochs.events[:, 2])
    ]
    joined = data.transpose(1, 0, 2).reshape(channels, count * length)
    pauses = [(start, start) for start in range(length, count * length, length)]
    # Epochs may overlap, and the trigger channel would then show one cue in several of them.
    return _assemble(path, epochs.info, joined, notes, pauses, with_triggers=False)


def _assemble(
    path: Path,
    info: Any,
    data: Floats,
    notes: list[Note],
    pauses: list[tuple[int, int]],
    *,
    with_triggers: bool,
) -> Recording:
    names, kinds = info["ch_names"], info.get_channel_types()
    stim = [name for name, kind in zip(names, kinds, strict=True) if kind == "stim"]
    # EGI gives each event a channel too, and MNE annotates every sample for which that is high.
    lines = {note.name: data[names.index(note.name)] for note in notes if note.name in stim}
    notes = [
        note
        for note in notes
        if note.name not in lines or not lines[note.name][: max(round(note.position), 0)][-1:].any()
    ]
    stim = [name for name in stim if name not in lines]
    stim = [name for name in _SUM_TRIGGERS if name in stim][:1] or stim
    rows = [row for row, kind in enumerate(kinds) if kind not in ("stim", *_HOUSEKEEPING)]
    if stim and stim[0] in _SUM_TRIGGERS:  # KIT's lines are typed misc, and named as triggers
        rows = [row for row in rows if not is_trigger(names[row])]
    triggers = {name: data[names.index(name)] for name in stim if with_triggers}
    if "Status" in triggers and triggers["Status"].min() >= 0:
        triggers["Status"], resumed = split_biosemi(triggers["Status"])
        pauses = [*pauses, *((at, at) for at in resumed)]
    signal = data[rows]
    signal[[info["chs"][row]["unit"] == FIFF.FIFF_UNIT_V for row in rows]] *= 1e6
    return assemble(
        path,
        signal,
        info["sfreq"],
        [names[row] for row in rows],
        notes,
        list(triggers.items()),
        bad=[names[row] in info["bads"] for row in rows],
        other=[is_other_type(kinds[row]) for row in rows],
        spans=pauses,
    )
