"""FIF files of continuous signal or of epochs, through MNE."""

import gzip
import io
import struct
from pathlib import Path

import mne
from mne.io.constants import FIFF

from bcimod.recordings.formats.mne_data import from_epochs, from_raw, require_plausible_size
from bcimod.recordings.reading.assembly import reader_errors, warn_cut_off
from bcimod.recordings.recording import Recording

_SAMPLE_BYTES = {FIFF.FIFFT_SHORT: 2, FIFF.FIFFT_DAU_PACK16: 2, FIFF.FIFFT_DOUBLE: 8}  # else 4


def read(path: Path) -> Recording:
    is_packed = path.suffix.lower() == ".gz"
    in_memory = is_packed and path.suffix != ".gz"  # MNE would not unpack that one

    def source() -> Path | io.BytesIO:
        return io.BytesIO(gzip.decompress(path.read_bytes())) if in_memory else path

    with reader_errors("FIF"):
        try:
            raw = mne.io.read_raw_fif(
                source(), preload=in_memory, allow_maxshield="yes", verbose="error"
            )
        except ValueError as error:
            if "No raw data" not in str(error):
                raise
            return from_epochs(path, mne.read_epochs(source(), verbose="error"))
        # A packed file that was cut off fails as it is unpacked.
        lost = None if is_packed else _values_lost(Path(raw.filenames[-1]))
        require_plausible_size(path, raw)
        recording = from_raw(path, raw, raw.n_times - (lost or 0) // len(raw.ch_names))
    if lost is not None:
        warn_cut_off(path, recording.data.shape[1] / recording.sfreq)
    return recording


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
