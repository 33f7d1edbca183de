"""Letting the server save when it is asked to end: by a signal, its console or its parent."""

import contextlib
import ctypes
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator

Stop = Callable[[], None]

_LAST_EVENTS = (2, 5, 6)  # Windows' CTRL_CLOSE_EVENT, CTRL_LOGOFF_EVENT and CTRL_SHUTDOWN_EVENT


@contextlib.contextmanager
def stop_on_request(stop: Stop) -> Iterator[None]:
    """Call `stop` when the process is asked to end, and keep it alive until this block is left."""
    with contextlib.ExitStack() as stack:
        for name in ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP"):
            number = getattr(signal, name, None)
            if number is None or (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
                continue  # not on this system, or under nohup
            stack.callback(signal.signal, number, signal.signal(number, lambda *_: stop()))
        if sys.platform == "win32":
            # The newest handler is asked first. That of SIGBREAK would let the process end at once.
            saved = threading.Event()
            prototype = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint32)
            handler = prototype(lambda event: on_console_event(event, stop, saved))
            set_handler = ctypes.WinDLL("kernel32").SetConsoleCtrlHandler
            set_handler(handler, True)
            stack.callback(set_handler, handler, False)
            stack.callback(saved.set)  # first, since removing a handler waits for it to return
        yield


def on_console_event(event: int, stop: Stop, saved: threading.Event) -> bool:
    """Windows calls this on a new thread, and after a last event ends the process as it returns."""
    if event not in _LAST_EVENTS:
        return False  # Ctrl-C and Ctrl-Break go on to become signals
    stop()
    saved.wait()
    return True


def stop_with_parent(stop: Stop) -> None:
    """Call `stop` once standard input has a byte or ends, as it does when the parent dies."""

    def watch() -> None:
        with contextlib.suppress(OSError):
            os.read(0, 1)
        stop()

    threading.Thread(target=watch, daemon=True).start()
