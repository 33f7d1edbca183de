"""Several recordings, taken together as the runs of a session."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import bcimod
from bcimod.errors import Error, warn
from bcimod.recordings import Recording, is_from_mne
from bcimod.recordings.reading.completion import stem_of
from bcimod.recordings.reading.given import STEM
from bcimod.recordings.screening.copies import is_same

FILE_OPTIONS = ("events", "labels")  # the options of `read` that are paths
# Files that lie beside a recording and describe it, so that a wildcard is likely to catch them.
_SIDECAR = re.compile(r".*(_(events|channels|electrodes|scans)\.tsv|\.json|\.bcimod)", re.I)


def as_recordings(recordings: Recording | Iterable[Recording]) -> list[Recording]:
    """One recording or several, each of which may also be a Raw or Epochs of MNE."""
    listed: list[Any] = [recordings]
    if isinstance(recordings, Iterable) and not (
        isinstance(recordings, str) or is_from_mne(recordings)
    ):
        listed = list(recordings)
    if not listed:
        raise Error("no recordings were given")
    for each in listed:
        if not (isinstance(each, Recording) or is_from_mne(each)):
            raise Error(f"expected recordings from bcimod.read, not {type(each).__name__}")
    return [each if isinstance(each, Recording) else bcimod.read(each) for each in listed]


def without_sidecars(paths: Sequence[str], options: Mapping[str, Any]) -> list[str]:
    """The paths that are recordings. If none is, reading them will say so."""
    own = {
        os.path.abspath(options[name].replace(STEM, stem_of(Path(path))))
        for name in FILE_OPTIONS
        if name in options
        for path in paths
    }
    kept = [p for p in paths if not _SIDECAR.fullmatch(p) and os.path.abspath(p) not in own]
    return kept or list(paths)


def read_once(paths: Sequence[str], options: Mapping[str, Any]) -> dict[str, Recording]:
    """Read each file with these options of `read`, and leave out any that repeats another."""
    found: dict[str, Recording] = {}
    for path in without_sidecars(paths, options):
        recording = bcimod.read(path, **options)
        if same := next((name for name in found if is_same(recording, found[name])), None):
            warn(f"{path} holds the same recording as {same}, so it counts once")
        else:
            found[path] = recording
    require_own_files(options, len(found))
    return found


def require_own_files(options: Mapping[str, Any], recordings: int) -> None:
    """Refuse to give the events or labels of one recording to several."""
    for name in FILE_OPTIONS:
        if recordings > 1 and STEM not in options.get(name, STEM):
            raise Error(
                f"one file of {name} cannot serve several recordings; "
                f"write {STEM} in its path for the name of each, as in {STEM}_{name}.csv"
            )
