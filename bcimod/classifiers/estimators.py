"""Errors that are bcimod's and scikit-learn's at once, for the two estimators."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from sklearn.exceptions import NotFittedError

from bcimod.errors import Error

MAX_FEATURE = 1e100  # sums of the squares of larger values could overflow


class NotFitted(Error, NotFittedError):  # type: ignore[misc]
    pass


class _WrongType(Error, TypeError):
    pass


@contextmanager
def one_line_errors() -> Iterator[None]:
    """Raise scikit-learn's complaints as `Error`, without the arrays and the advice they print."""
    try:
        yield
    except (TypeError, ValueError) as error:
        first, *rest = str(error).splitlines() or [""]
        hints = [line for line in rest if line.startswith(("Reshape", "Feature names", "- "))]
        kind = _WrongType if isinstance(error, TypeError) else Error
        raise kind(re.sub(r"instead:$", "instead.", first) + " ".join(["", *hints])) from None
