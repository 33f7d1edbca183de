"""A line on the terminal that says how far a slow calibration has come."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event, Thread

DELAY = 1.0  # seconds before the line first appears, and between its updates
WIDTH = 56  # characters, so that each line covers the one before

_hidden = ContextVar("hidden", default=False)


@contextmanager
def hiding_progress() -> Iterator[None]:
    """For a caller that calibrates many times, and shows its own progress."""
    token = _hidden.set(True)
    try:
        yield
    finally:
        _hidden.reset(token)


@contextmanager
def showing_progress(steps: int) -> Iterator[Callable[[str], None]]:
    """Yields the function to call with the name of each of the `steps`, as it begins."""
    begun: list[str] = []
    terminal, start, finished = sys.stderr, time.perf_counter(), Event()
    if _hidden.get() or terminal is None or not terminal.isatty():
        yield begun.append
        return

    def write(text: str) -> None:
        # The cursor goes back to the start of the line, so that a warning replaces the text.
        print(text.ljust(WIDTH), end="\r", file=terminal, flush=True)

    def show() -> None:
        shown = False
        while not finished.wait(DELAY):
            if begun:
                seconds = time.perf_counter() - start
                write(f"Calibrating, step {len(begun)} of {steps}: {begun[-1]} ({seconds:.0f} s)")
                shown = True
        if shown:
            write("")

    thread = Thread(target=show, daemon=True)
    thread.start()
    try:
        yield begun.append
    finally:
        finished.set()
        thread.join()
