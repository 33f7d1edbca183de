"""Writing the box and its scenarios into a folder, without losing what a user has changed."""

import hashlib
import json
import os
import re
from importlib import resources
from pathlib import Path
from typing import Literal

from bcimod.common.files import PathLike, read_bytes, write_atomically
from bcimod.errors import Error
from bcimod.plugins.openvibe import scenarios
from bcimod.plugins.openvibe.box.settings import SettingError, split_endpoint

Outcome = Literal["written", "unchanged", "kept"]

_MANIFEST = ".bcimod-openvibe.json"  # the digest of each file as we last wrote it
_VERSION = 1
# OpenViBE expands or drops the first four in a setting, and XML cannot hold the rest.
_UNUSABLE = re.compile(r"[${}\\\x00-\x1f\ud800-\udfff]")


def write(folder: PathLike, server: str, recording: PathLike | None = None) -> dict[str, Outcome]:
    """Bring `folder` up to date. A file that differs from what was written last time is kept."""
    home = Path(os.path.abspath(folder))
    try:
        split_endpoint(server)
    except SettingError as error:
        raise Error(str(error)) from None
    files = _contents(server, _as_setting(home), _recording(recording))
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


def _contents(server: str, folder: str, recording: str) -> dict[str, bytes]:
    box = resources.files("bcimod.plugins.openvibe.box")
    sources = sorted(item.name for item in box.iterdir() if item.name.endswith(".py"))
    return {
        "graz-3.xml": scenarios.graz(server, 3),
        "graz-4.xml": scenarios.graz(server, 4),
        "replay.xml": scenarios.replay(server, recording),
        "bcimod.mxb": scenarios.metabox(server, folder),
        **{f"{scenarios.BOX_FOLDER}/{name}": (box / name).read_bytes() for name in sources},
    }


def _recording(path: PathLike | None) -> str:
    if path is None:
        return f"{scenarios.HERE}/recording.ov"
    file = Path(os.path.abspath(path))
    if file.suffix.lower() not in (".ov", ".csv"):
        raise Error(f"the replay scenario plays .ov and .csv files, not {path}")
    if not os.path.isfile(file):
        raise Error(f"there is no file {path}")
    return _as_setting(file)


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
