"""Putting the Operator scripts, their launchers and parameter fragments into BCI2000's folder."""

import itertools
import re
import sys
from importlib.resources import files
from pathlib import Path

from bcimod.common.files import PathLike, read_bytes, write_atomically
from bcimod.errors import Error, warn

_SYSTEMS = ("bcimod-calibration", "bcimod")
_FILES = {  # where each goes, and its template
    "batch/{system}.bciscript": "{system}.bciscript",
    "batch/{system}.bat": "launcher.bat",
    "batch/{system}.sh": "launcher.sh",
    "parms/fragments/{system}.prm": "{system}.prm",
}


def install(folder: PathLike) -> list[Path]:
    """Write the files and give their paths. Those that the user has edited are kept."""
    root = Path(folder)
    if not (root / "prog").is_dir():
        raise Error(f"{root} is not BCI2000's folder, which has prog and batch in it")
    written = []
    for system, (place, template) in itertools.product(_SYSTEMS, _FILES.items()):
        path = root / place.format(system=system)
        content = _content(template.format(system=system), system)
        if path.exists() and read_bytes(path) != content:
            warn(f"kept {path}, which differs from a new one; delete it to have it written again")
            continue
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise Error(f"cannot make {path.parent}: {error.strerror}") from error
        write_atomically(path, content, mode=0o777 if path.suffix == ".sh" else 0o666)
        written.append(path)
    return written


def _content(name: str, system: str) -> bytes:
    text = (files("bcimod.plugins.bci2000") / "files" / name).read_text(encoding="ascii")
    text = text.replace("{system}", system)
    text = text.replace("{python}", _python())  # the Operator does not search PATH
    return text.replace("\n", "\r\n" if name.endswith(".bat") else "\n").encode()


def _python() -> str:
    """The interpreter's path, as one word of an Operator script."""
    path = bytes(Path(sys.executable)).replace(b"\\", b"/")
    return re.sub(rb"[^\w./:-]", lambda match: b"%%%02X" % match[0][0], path).decode()
