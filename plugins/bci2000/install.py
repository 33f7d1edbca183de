"""Putting the Operator script, its launchers and the parameter fragment into BCI2000's folder."""

import re
import sys
from importlib.resources import files
from pathlib import Path

from bcimod.common.files import PathLike, read_bytes, write_atomically
from bcimod.errors import Error, warn

_PLACES = {
    "bcimod.bciscript": "batch",
    "bcimod.bat": "batch",
    "bcimod.sh": "batch",
    "bcimod.prm": "parms/fragments",
}


def install(folder: PathLike) -> list[Path]:
    """Write the files and give their paths. Those that the user has edited are kept."""
    root = Path(folder)
    if not (root / "prog").is_dir():
        raise Error(f"{root} is not BCI2000's folder, which has prog and batch in it")
    written = []
    for name, place in _PLACES.items():
        path, content = root / place / name, _content(name)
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


def _content(name: str) -> bytes:
    text = (files("bcimod.plugins.bci2000") / "files" / name).read_text(encoding="ascii")
    text = text.replace("{python}", _python())  # the Operator does not search PATH
    return text.replace("\n", "\r\n" if name.endswith(".bat") else "\n").encode()


def _python() -> str:
    """The interpreter's path, as one word of an Operator script."""
    path = bytes(Path(sys.executable)).replace(b"\\", b"/")
    return re.sub(rb"[^\w./:-]", lambda match: b"%%%02X" % match[0][0], path).decode()
