"""Physical units as files spell them."""

import re
from collections.abc import Sequence

# Both the micro sign and the Greek letter mu occur.
PREFIXES = {
    "f": 1e-15, "p": 1e-12, "n": 1e-9, "mu": 1e-6, "u": 1e-6, "\u00b5": 1e-6, "\u03bc": 1e-6,
    "m": 1e-3, "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12,
}  # fmt: skip

_MICROVOLTS = {
    "": 1e6, "m": 1e3, "milli": 1e3, "n": 1e-3, "nano": 1e-3, "p": 1e-6, "pico": 1e-6,
    "u": 1.0, "mu": 1.0, "\u00b5": 1.0, "\u03bc": 1.0, "micro": 1.0,
}  # fmt: skip
_MAGNETIC = re.compile(r"(mu|[fpnu\u00b5\u03bcm])?T(/c?m)?")


def microvolts_per(unit: str) -> float | None:
    """How many µV one `unit` is, or None if it is not a voltage. Case does not matter."""
    name = "".join(unit.lower().split())
    for symbol in ("volts", "volt", "v"):
        if name.endswith(symbol):
            return _MICROVOLTS.get(name.removesuffix(symbol))
    return None


def have_other_units(units: Sequence[str]) -> list[bool]:
    """Which channels are no EEG or MEG, since they are in g or degC beside others that are."""
    fields = [bool(microvolts_per(unit) or _MAGNETIC.fullmatch(unit)) for unit in units]
    any_field = any(fields)
    return [any_field and bool(u) and not field for u, field in zip(units, fields, strict=True)]
