"""Keeping what named streams have learned, without making a block wait for the disk."""

import threading
import time
from collections import deque

from bcimod.bridge.checkpoint import Checkpoint
from bcimod.bridge.folder import StateFolder
from bcimod.bridge.protocol import Message
from bcimod.common.files import write_atomically
from bcimod.errors import Error

REMEMBERED = 128  # names whose last checkpoint stays in memory
_BACKLOG = 10_000  # records that may wait for a disk that hangs
_RETRY = 2.0  # seconds between attempts on a disk that fails
# Seconds between two rounds of writing. A host that plays a recording at full speed ends a trial
# every few milliseconds, and would otherwise share the processor with a checkpoint of each.
_SPACING = 0.1
_GRACE = 0.1  # on Windows, the log cannot be opened while, say, a virus scanner has it


class Store:
    """The newest checkpoint of each name, in memory and, from a thread, in the folder if any."""

    def __init__(self, folder: StateFolder | None) -> None:
        self.folder = folder
        self.trouble: str | None = None  # why writing fails, for as long as it does
        self._recent: dict[str, Checkpoint] = {}
        self._unwritten: dict[str, Checkpoint] = {}
        self._records: deque[Message] = deque(maxlen=_BACKLOG)
        self._mutex = threading.Condition()  # notified after each round of writing
        self._work = threading.Event()
        self._hurry = threading.Event()
        self._closing = False
        self._writer = threading.Thread(target=self._write_until_closed, daemon=True)
        if folder:
            self._writer.start()

    def put(self, name: str | None, checkpoint: Checkpoint | None, records: list[Message]) -> None:
        with self._mutex:
            if name and checkpoint:
                _remember(self._recent, name, checkpoint)
                if self.folder:
                    _remember(self._unwritten, name, checkpoint)
            if self.folder:
                self._records.extend(records)
        self._work.set()

    def get(self, name: str) -> Checkpoint | None:
        if name in self._recent:
            return self._recent[name]
        data = self.folder.read(name) if self.folder else None
        return None if data is None else Checkpoint.from_bytes(data)

    def flush(self, name: str, timeout: float) -> bool:
        """Wait for the checkpoint of `name` to be written, and return whether it was."""
        self._hurry.set()
        with self._mutex:
            self._mutex.wait_for(lambda: name not in self._unwritten or self.trouble, timeout)
            return name not in self._unwritten

    def close(self) -> None:
        """Write what is left."""
        self._closing = True
        self._hurry.set()
        self._work.set()
        if self.folder:
            self._writer.join()
            self.folder.close()

    def _write_until_closed(self) -> None:
        assert self.folder
        last = False
        while not last:
            self._work.wait(_RETRY if self.trouble else None)
            self._work.clear()
            last = self._closing
            failures = self._write(self.folder)
            if failures and not self.trouble:
                time.sleep(_GRACE)
                failures = self._write(self.folder)
            if not failures:
                self.trouble = None
            elif not self.trouble:
                self.trouble = failures[0]
            with self._mutex:
                self._mutex.notify_all()
            if not self._closing and self._hurry.wait(_SPACING):
                self._hurry.clear()

    def _write(self, folder: StateFolder) -> list[str]:
        """Write all that waits. What fails goes on waiting, unless something newer replaces it."""
        failures = []
        with self._mutex:
            checkpoints = list(self._unwritten.items())
            records = list(self._records)
            self._records.clear()
        try:
            if records:
                folder.log(records)
        except Error as error:
            failures.append(str(error))
            with self._mutex:
                self._records = deque([*records, *self._records], maxlen=_BACKLOG)
        for name, checkpoint in checkpoints:
            try:
                write_atomically(folder.checkpoint(name), checkpoint.to_bytes())
            except Error as error:
                failures.append(str(error))
                continue
            with self._mutex:
                if self._unwritten.get(name) is checkpoint:
                    del self._unwritten[name]
        return failures


def _remember(newest: dict[str, Checkpoint], name: str, checkpoint: Checkpoint) -> None:
    newest.pop(name, None)
    newest[name] = checkpoint
    if len(newest) > REMEMBERED:
        del newest[next(iter(newest))]
