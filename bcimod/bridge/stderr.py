"""A standard error that never makes the server wait.

Writing to the real one blocks when it is a pipe that nobody reads, or a Windows console in which
someone has selected text.
"""

import contextlib
import io
import queue
import sys
import threading
from collections.abc import Iterator
from typing import TextIO

_BACKLOG = 1000  # lines that may wait; any more are dropped
_LAST_WAIT = 1.0  # seconds, for those that are left at the end


class _Lines(io.TextIOBase):
    """Queues each line that is written to it."""

    def __init__(self) -> None:
        self.queue: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._begun = ""

    def write(self, text: str) -> int:
        lines, end, self._begun = (self._begun + text).rpartition("\n")
        if end and self.queue.qsize() < _BACKLOG:
            self.queue.put(lines + end)
        return len(text)


@contextlib.contextmanager
def written_by_a_thread() -> Iterator[None]:
    lines = _Lines()
    writer = threading.Thread(target=_copy, args=(lines.queue, _reopened(sys.stderr)), daemon=True)
    writer.start()
    try:
        with contextlib.redirect_stderr(lines):
            yield
    finally:
        lines.queue.put(None)
        writer.join(_LAST_WAIT)


def _reopened(stream: TextIO) -> TextIO:
    """Python cannot exit while a thread is stuck in `sys.stderr` itself, and holds its lock."""
    try:
        return open(stream.fileno(), "w", 1, stream.encoding, "backslashreplace", closefd=False)
    except (AttributeError, OSError):  # there is none, or it is no file
        return stream


def _copy(lines: "queue.SimpleQueue[str | None]", target: TextIO) -> None:
    for line in iter(lines.get, None):
        with contextlib.suppress(AttributeError, OSError):
            target.write(line)
