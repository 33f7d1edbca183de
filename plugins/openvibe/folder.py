"""Writing the box and its scenarios into a folder, without losing what a user has changed."""

import hashlib
import json
import os
import re
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Literal

from bcimod.common.files import PathLike, read_bytes, write_atomically
from bcimod.errors import Error
from bcimod.plugins.openvibe import scenarios
from bcimod.plugins.openvibe.box.settings import DEFAULTS, SettingError, split_endpoint
from bcimod.plugins.openvibe.cues import LEFT_AND_RIGHT, Cue

Outcome = Literal["written", "unchanged", "kept"]

_MANIFEST = ".bcimod-openvibe.json"  # the digest of each file as we last wrote it
_VERSION = 1
# OpenViBE expands or drops the first four in a setting, and XML cannot hold the rest.
_UNUSABLE = re.compile(r"[${}\\\x00-\x1f\ud800-\udfff]")
# How a CSV file begins, if it holds a signal in the only style that OpenViBE's reader plays.
_PLAYABLE_CSV = re.compile(rb"Time:[0-9]+Hz,Epoch,")
_HEADING_BYTES = 64
_MAJOR_VERSIONS = (3, 4)


def write(
    folder: PathLike,
    server: str,
    recording: PathLike | None = None,
    cues: Sequence[Cue] = LEFT_AND_RIGHT,
    learning: str = DEFAULTS["Learning"],
) -> dict[str, Outcome]:
    """Bring `folder` up to date. A file that differs from what was written last time is kept."""
    home = Path(os.path.abspath(folder))
    try:
        split_endpoint(server)
    except SettingError as error:
        raise Error(str(error)) from None
    values = DEFAULTS | {"Server": server, "Classes": _classes(cues), "Learning": learning}
    files = _contents(values, cues, _as_setting(home), _recording(recording))
    try:
        (home / scenarios.BOX_FOLDER).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise Error(f"cannot make the folder {error.filename}: {error.strerror}") from error
    digests = _read_manifest(home / _MANIFEST)
    outcomes: dict[str, Outcome] = {}
    for name, content in files.items():
        path = home / name
        present = _digest(read_bytes(path)) if os.path.lexists(path) else None
        if present == _digest(content):
            outcomes[name] = "unchanged"
        elif present in (None, digests.get(name)):
            write_atomically(path, content)
            outcomes[name] = "written"
        else:
            outcomes[name] = "kept"
            continue
        digests[name] = _digest(content)
    manifest = json.dumps({"version": _VERSION, "sha256": digests}, indent=2) + "\n"
    write_atomically(home / _MANIFEST, manifest.encode())
    return outcomes


def _contents(
    values: Mapping[str, str], cues: Sequence[Cue], folder: str, recording: str
) -> dict[str, bytes]:
    box = resources.files("bcimod.plugins.openvibe.box")
    sources = sorted(item.name for item in box.iterdir() if item.name.endswith((".py", ".lua")))
    return {
        **{f"acquire-{n}.xml": scenarios.acquire(cues, n) for n in _MAJOR_VERSIONS},
        **{f"test-{n}.xml": scenarios.rehearsal(values, cues, n) for n in _MAJOR_VERSIONS},
        **{f"graz-{n}.xml": scenarios.graz(values, cues, n) for n in _MAJOR_VERSIONS},
        "replay.xml": scenarios.replay(values, recording),
        "bcimod.mxb": scenarios.metabox(values, folder),
        **{f"{scenarios.BOX_FOLDER}/{name}": (box / name).read_bytes() for name in sources},
    }


def _classes(cues: Sequence[Cue]) -> str:
    """The box's Classes setting. Without names, it fits any model of left and right."""
    if cues is LEFT_AND_RIGHT:
        return DEFAULTS["Classes"]
    for cue in cues:
        if "," in cue.name or _UNUSABLE.search(cue.name):
            raise Error(f"OpenViBE's settings cannot hold the class name {cue.name!r}")
    return ", ".join(f"{cue.name}={cue.code}" for cue in cues)


def _recording(path: PathLike | None) -> str:
    if path is None:
        return f"{scenarios.HERE}/recording.ov"
    file = Path(os.path.abspath(path))
    if file.suffix.lower() not in (".ov", ".csv"):
        raise Error(f"the replay scenario plays .ov and .csv files, not {path}")
    if not os.path.isfile(file):
        raise Error(f"there is no file {path}")
    if file.suffix.lower() == ".csv":
        _check_playable(path)
    return _as_setting(file)


def _check_playable(path: PathLike) -> None:
    try:
        with open(path, "rb") as file:
            heading = file.readline(_HEADING_BYTES)
    except OSError as error:
        raise Error(f"cannot read {path}: {error.strerror}") from error
    if heading and not _PLAYABLE_CSV.match(heading):
        old = heading.startswith(b"Time (s)")
        cause = "is in the old CSV style" if old else "is not a signal as OpenViBE writes it"
        raise Error(
            f"OpenViBE cannot play {path}, which {cause}; give an .ov file, "
            "or a .csv file that begins like 'Time:512Hz,Epoch,'"
        )


def _as_setting(path: Path) -> str:
    text = path.as_posix()
    if found := _UNUSABLE.search(text):
        raise Error(f"OpenViBE cannot use a path with {found[0]!r} in it: {text!r}")
    return text


def _digest(content: bytes) -> str:
    """Line endings are left out, since Git changes them on Windows."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def _read_manifest(path: Path) -> dict[str, object]:
    """Without a manifest that we can read, every file that differs counts as the user's."""
    try:
        manifest = json.loads(path.read_bytes())
        return dict(manifest["sha256"]) if manifest["version"] == _VERSION else {}
    except (OSError, ValueError, LookupError, TypeError):
        return {}
