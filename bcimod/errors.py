"""How bcimod reports trouble."""

import warnings


class Error(ValueError):
    """Bad input. The message is one line that names the cause."""

    __module__ = "bcimod"


class Notice(UserWarning):
    """The work went on, but the user should know how."""


def warn(message: str) -> None:
    """Issue a `Notice`, which the command line prints as one line."""
    warnings.warn(message, Notice, stacklevel=3)
