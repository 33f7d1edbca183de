"""How bcimod reports trouble."""

import warnings
from collections.abc import Sequence


class Error(ValueError):
    """Bad input. The message is one line that names the cause."""

    __module__ = "bcimod"


class Notice(UserWarning):
    """The work went on, but the user should know how."""


def warn(message: str) -> None:
    """Issue a `Notice`, which the command line prints as one line."""
    warnings.warn(message, Notice, stacklevel=3)


def listing(names: Sequence[str], most: int = 12) -> str:
    """Names for a one-line message."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest if names else "none"
