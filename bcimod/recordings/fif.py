"""FIF files, through MNE."""

import gzip
import io
import struct
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from bcimod.recordings.assembly import assemble, reader_errors, warn_cut_off
from bcimod.recordings.recording import Recording

_SUM_TRIGGERS = ("STI101", "STI 014")  # beside these, the other trigger channels are their bits
_HOUSEKEEPING = ("chpi", "exci", "ias", "syst")
_SAMPLE_BYTES = {FIFF.FIFFT_SHORT: 2, FIFF.FIFFT_DAU_PACK16: 2, FIFF.FIFFT_DOUBLE: 8}  # else 4


def read(path: Path) -> Recording:
    options = {"allow_maxshield": "yes", "verbose": "error"}
    with reader_errors("FIF"):
        if path.suffix.lower() == ".gz" and path.suffix != ".gz":  # which MNE would not unpack
            content = io.BytesIO(gzip.decompress(path.read_bytes()))
            raw = mne.io.read_raw_fif(content, preload=True, **options)
        else:
            raw = mne.io.read_raw_fif(path, **options)
        # A packed file that was cut off fails as it is unpacked.
        lost = None if path.suffix.lower() == ".gz" else _values_lost(Path(raw.filenames[-1]))
        data = raw.get_data(stop=raw.n_times - (lost or 0) // len(raw.ch_names), verbose="error")
        kinds, names, sfreq = raw.get_channel_types(), raw.ch_names, raw.info["sfreq"]
    if lost is not None:
        warn_cut_off(path, data.shape[1] / sfreq)

    events = []
    for note in raw.annotations:
        start = (note["onset"] - raw.first_time) * sfreq
        if note["description"] == "BAD_ACQ_SKIP":  # MNE fills a pause with zeros
            data[:, round(start) : round(start + note["duration"] * sfreq)] = np.nan
        events.append((start, str(note["description"])))

    stim = [names[row] for row, kind in enumerate(kinds) if kind == "stim"]
    stim = [name for name in _SUM_TRIGGERS if name in stim][:1] or stim
    triggers = [(name, data[names.index(name)]) for name in stim]
    rows = [row for row, kind in enumerate(kinds) if kind not in ("stim", *_HOUSEKEEPING)]
    signal = data[rows]
    signal[[raw.info["chs"][row]["unit"] == FIFF.FIFF_UNIT_V for row in rows]] *= 1e6
    return assemble(path, signal, sfreq, [names[row] for row in rows], events, triggers)


def _values_lost(path: Path) -> int | None:
    """None if the file was closed, else the number of values in a last, partial buffer.

    MNE counts such a buffer's samples, and then fails to read them.
    """
    at, depth, end = 0, 0, path.stat().st_size
    with path.open("rb") as file:
        while len(tag := file.read(16)) == 16:
            kind, sample_type, size, following = struct.unpack(">iiIi", tag)
            if kind == FIFF.FIFF_DATA_BUFFER and at + 16 + size > end:
                return int(size // _SAMPLE_BYTES.get(sample_type, 4))
            if following != FIFF.FIFFV_NEXT_SEQ:  # the last tag, or a link added after closing
                return None
            depth += (kind == FIFF.FIFF_BLOCK_START) - (kind == FIFF.FIFF_BLOCK_END)
            at = file.seek(at + 16 + size)
    return 0 if depth else None
