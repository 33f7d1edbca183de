"""Options declared once, as dataclass fields, for Python callers and the command line alike."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, fields
from numbers import Real
from typing import Any

import numpy as np

from bcimod.errors import Error

# Returns the value in its plain form, or raises ValueError with what it should have been.
Check = Callable[[Any], Any]


def option(default: Any, check: Check, summary: str) -> Any:
    """A field of an `Options` dataclass. A default of None is worked out from the data.

    `summary` is one or more whole sentences. They become the help of the option's flag and its
    entry in docstrings, both of which add the default.
    """
    return field(default=default, metadata={"check": check, "summary": summary})


class Options:
    """Base of the frozen dataclasses whose fields are made by `option`."""

    def __post_init__(self) -> None:
        for each in fields(self):  # type: ignore[arg-type]
            value = getattr(self, each.name)
            if value is None and each.default is None:
                continue
            object.__setattr__(self, each.name, checked(each.name, value, each.metadata["check"]))


def checked(name: str, value: Any, check: Check) -> Any:
    """`value` in its plain form, or an error that names the argument."""
    try:
        return check(value)
    except ValueError as wanted:
        raise Error(f"{name} must be {wanted}, not {value!r}") from None


def number(low: float, high: float = math.inf, *, below: bool = False) -> Check:
    """From `low` to `high`, which `below` leaves out."""

    def check(value: Any) -> float:
        real = float(value) if isinstance(value, Real) else math.nan
        if not (low <= real <= high and math.isfinite(real)) or (below and real == high):
            upper = "" if math.isinf(high) else f" to {'under ' * below}{high:g}"
            raise ValueError(f"a number from {low:g}{upper or ' up'}")
        return real

    return check


def integer(low: int, high: int = 1_000_000) -> Check:
    def check(value: Any) -> int:
        if not (isinstance(value, int | np.integer) and low <= value <= high):
            raise ValueError(f"a whole number from {low} to {high}")
        return operator.index(value)

    return check


def choice(*allowed: str) -> Check:
    def check(value: Any) -> str:
        if not (isinstance(value, str) and value in allowed):
            raise ValueError(f"one of {', '.join(allowed)}")
        return str(value)

    return check


def switch(value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError("true or false")
    return bool(value)


def span(value: Any) -> tuple[float, float]:
    try:
        low, high = (number(-1e6, 1e6)(end) for end in value)
    except (TypeError, ValueError):
        low = high = 0.0
    if not low < high:
        raise ValueError("two numbers in rising order")
    return low, high


def names(value: Any) -> tuple[str, ...]:
    listed = [value] if isinstance(value, str | int) else value
    if not isinstance(listed, Sequence | np.ndarray) or len(listed) == 0:
        raise ValueError("a list of names")
    return tuple(str(name) for name in listed)


def or_auto(check: Check) -> Check:
    def either(value: Any) -> Any:
        try:
            return "auto" if isinstance(value, str) and value == "auto" else check(value)
        except ValueError as wanted:
            raise ValueError(f'{wanted}, or "auto"') from None

    return either


def pick(kind: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `given` that the dataclass `kind` has a field for."""
    return {each.name: given[each.name] for each in fields(kind) if each.name in given}
