"""The files of a state folder."""

import contextlib
import errno
import json
import os
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

from bcimod.bridge.protocol import Message, Refusal
from bcimod.common.files import PathLike
from bcimod.errors import Error

LOG_FORMAT = 1


class StateFolder:
    """One model's checkpoints and the trial log, in a folder that no other server is using."""

    def __init__(self, path: PathLike, identity: str) -> None:
        self.path = Path(path)
        self._model = identity[:12]
        self._lock: BinaryIO | None = None
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = (self.path / "server.lock").open("ab")
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                return  # reported by the first write, and no reason to stop an experiment
            raise Error(f"cannot use {path} as a state folder: {error.strerror}") from error
        if _is_held(self._lock):
            self.close()
            raise Error(f"another server is using the state folder {path}")
        for draft in self.path.glob(".stream-*.bcimod.*.tmp"):  # left by a crash in mid-write
            with contextlib.suppress(OSError):
                draft.unlink()

    def close(self) -> None:
        if self._lock:
            self._lock.close()

    def checkpoint(self, name: str) -> Path:
        # The prefix keeps a stream named "con" or "nul" from being a device on Windows.
        return self.path / f"stream-{name}.{self._model}.bcimod"

    def read(self, name: str) -> bytes | None:
        """A checkpoint's file, or None if there is none. One that may yet be read is a refusal."""
        path = self.checkpoint(name)
        try:
            return path.read_bytes()
        except OSError as error:
            # The whole folder is missing while a network drive or a memory stick is away.
            if isinstance(error, FileNotFoundError) and (
                not self._lock or os.path.isdir(self.path)
            ):
                return None
            message = f"cannot read {path}: {error.strerror}; stream {name} is left as it is"
            raise Refusal("busy", message) from error

    def would_overwrite(self, path: PathLike) -> bool:
        """Whether `path` is a checkpoint that this server may replace."""
        ours = self.path.glob(self.checkpoint("*").name)
        return any(file.exists() and file.samefile(path) for file in ours)

    def of_other_models(self, name: str) -> list[Path]:
        found = self.path.glob(f"stream-{name}.{'[0-9a-f]' * len(self._model)}.bcimod")
        return sorted(set(found) - {self.checkpoint(name)})

    def quarantine(self, name: str) -> Path | None:
        """Move an unusable checkpoint out of the way of the next one, and say where to."""
        path = self.checkpoint(name)
        try:
            return path.rename(f"{path}.{time.time_ns()}.unusable")
        except OSError:
            return None

    def log(self, records: Iterable[Message]) -> None:
        """Append a line of JSON for each record, or for none of them."""
        path = self.path / "trials.jsonl"
        head = {"format": LOG_FORMAT, "model": self._model}
        lines = "".join(json.dumps(head | record) + "\n" for record in records)
        size = None
        try:
            with path.open("a+b") as file:
                if size := file.seek(0, os.SEEK_END):
                    file.seek(size - 1)
                    if file.read(1) != b"\n":  # cut off by a crash
                        lines = "\n" + lines
                file.write(lines.encode())
        except OSError as error:
            if size is not None:  # so that another attempt repeats no line
                with contextlib.suppress(OSError):
                    os.truncate(path, size)
            raise Error(f"cannot write {path}: {error.strerror}") from error


def open_for_serving(
    path: PathLike | None, identity: str, model_path: PathLike | None
) -> StateFolder | None:
    """The folder, if one is named. It is refused if the served file is one of its checkpoints."""
    if path is None:
        return None
    folder = StateFolder(path, identity)
    if model_path is not None and folder.would_overwrite(model_path):
        folder.close()
        raise Error(f"{model_path} is a checkpoint that the server would replace; serve a copy")
    return folder


def _is_held(file: BinaryIO) -> bool:
    """Take a lock that ends with the process, however it dies; true if another has it."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # some network drives have no locks, and are used without
        return isinstance(error, BlockingIOError | PermissionError)
    return False
