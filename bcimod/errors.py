"""How bcimod reports trouble."""

import warnings
from collections.abc import Mapping, Sequence


class Error(ValueError):
    """Bad input. The message is one line that names the cause."""

    __module__ = "bcimod"


class Notice(UserWarning):
    """The work went on, but the user should know how."""


class UnusedOption(Notice):
    """An option was given that has no effect."""


def warn(message: str) -> None:
    """Issue a `Notice`, which the command line prints as one line."""
    warnings.warn(message, Notice, stacklevel=3)


def warn_of_unused(causes: Mapping[str, str]) -> None:
    """Issue an `UnusedOption` for each option, which `causes` maps to what makes it so."""
    for name, cause in causes.items():
        warnings.warn(f"{name} has no effect with {cause}", UnusedOption, stacklevel=3)


def listing(names: Sequence[str], most: int = 12) -> str:
    """Names for a one-line message."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest if names else "none"
