"""Reading and writing whole files, with errors that a user can act on."""

import contextlib
import os
import secrets
from pathlib import Path

from bcimod.errors import Error

PathLike = str | os.PathLike[str]


def read_bytes(path: PathLike) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise Error(f"cannot read {path}: {error.strerror}") from error


def write_atomically(path: PathLike, data: bytes, *, mode: int = 0o666) -> None:
    """Replace `path` with `data`. After a crash it holds all of the old or all of the new."""
    target = Path(path)
    draft = target.parent / f".{target.name}.{secrets.token_hex(4)}.tmp"
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise Error(f"cannot write {path}: {error.strerror}") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
