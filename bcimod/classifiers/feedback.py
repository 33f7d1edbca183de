"""Checks what a user reports about a trial."""

from collections.abc import Sequence
from numbers import Real

import numpy as np

from bcimod.errors import Error, listing

_NUMBERS = (float, Real, np.bool_)  # float first, since the test for Real is slow


def evidence(classes: Sequence[object], label: object, error: object) -> tuple[int, float]:
    """The index of `label` and the value of `error`, each -1 if it is None."""
    if error is not None and not (isinstance(error, _NUMBERS) and 0 <= float(error) <= 1):
        raise Error(f"error must be a probability from 0 to 1, not {error!r}")
    try:
        index = -1 if label is None else classes.index(label)
    except ValueError:
        known = listing([str(name) for name in classes])
        raise Error(f"unknown label {label!r}; the classes are {known}") from None
    return index, -1.0 if error is None else float(error)
