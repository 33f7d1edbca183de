"""Standard output and standard error, whose reader may have gone."""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator
from typing import TextIO

from bcimod.errors import Error

_CLOSED_PIPE = (errno.EPIPE, errno.EINVAL) if sys.platform == "win32" else (errno.EPIPE,)


def say(kind: str, message: object) -> None:
    """Tell the user in one line, if anyone is still reading."""
    try:
        print(f"bcimod: {kind}:", *str(message).splitlines(), file=sys.stderr, flush=True)
    except OSError:
        _discard(sys.stderr)


@contextlib.contextmanager
def checked_output() -> Iterator[None]:
    """Turn a failure to print into `BrokenPipeError` for a closed pipe, or else into `Error`."""
    try:
        yield
    except OSError:
        _flush("\n")  # the error does not name its file, so we ask whether the output still works
        raise
    except BaseException:
        with contextlib.suppress(BrokenPipeError, Error):  # the first cause matters more
            _flush()
        raise
    _flush()


def _flush(text: str = "") -> None:
    try:
        print(end=text, flush=True)
    except OSError as error:
        _discard(sys.stdout)
        if error.errno in _CLOSED_PIPE:
            raise BrokenPipeError from error
        raise Error(f"cannot write the output: {error.strerror}") from error


def _discard(stream: TextIO) -> None:
    """Drop what is left to write, or Python would try again at exit and print the failure."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
