"""Reading and writing whole files, with errors that a user can act on."""

import contextlib
import os
import secrets
import stat
import sys
import time
from pathlib import Path

from bcimod.errors import Error

PathLike = str | os.PathLike[str]

_ORDINARY_MODE = 0o666  # less the umask
_PRIVATE_MODE = 0o600
# Windows cannot replace a file that a virus scanner, an indexer or a viewer has open. Most let go
# within milliseconds, so we try for about a second, as native/shim/file.c does.
_REPLACE_RETRIES = 50
_REPLACE_PAUSE = 0.02  # seconds


def read_bytes(path: PathLike) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise Error(f"cannot read {path}: {error.strerror}") from error


def write_atomically(path: PathLike, data: bytes, *, mode: int = _ORDINARY_MODE) -> None:
    """Replace `path` with `data`. After a crash it holds all of the old or all of the new.

    A symbolic link stays, and the file that it leads to is replaced. That file keeps its owner and
    permissions, unless `mode` asks for special ones, as for a secret key or a script.
    """
    target = Path(os.path.realpath(path) if os.path.islink(path) else path)
    draft = target.parent / f".{target.name}.{secrets.token_hex(4)}.tmp"
    try:
        old = _status(path)
        if old and not stat.S_ISREG(old.st_mode):
            kind = "a folder" if stat.S_ISDIR(old.st_mode) else "a device or a pipe"
            raise Error(f"cannot write {path}: it is {kind}")
        inherited = old if mode == _ORDINARY_MODE else None
        first_mode = _PRIVATE_MODE if inherited else mode
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, first_mode)) as file:
            if inherited:
                _copy_permissions(inherited, file.fileno())
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        _replace(draft, target)
    except OSError as error:
        raise Error(f"cannot write {path}: {error.strerror}") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _status(path: PathLike) -> os.stat_result | None:
    try:
        return os.stat(path)
    except FileNotFoundError:
        return None


def _copy_permissions(old: os.stat_result, descriptor: int) -> None:
    """Copy what is allowed: only root may set the owner, and some drives store none of these."""
    if sys.platform != "win32":  # there, a new file takes its folder's permissions
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with contextlib.suppress(OSError):
                os.fchown(descriptor, owner, group)
        with contextlib.suppress(OSError):
            os.fchmod(descriptor, old.st_mode & 0o777)


def _replace(draft: Path, target: Path) -> None:
    for retries_left in range(_REPLACE_RETRIES, -1, -1):
        try:
            os.replace(draft, target)
            return
        except PermissionError as error:
            if sys.platform != "win32":
                raise
            if not retries_left:
                cause = "another program has it open, or it is read-only"
                raise PermissionError(error.errno, cause) from error
        time.sleep(_REPLACE_PAUSE)
