"""Reads the entries of a rule that runs in Python, which the engine's own checks do not cover."""

import math

import numpy as np

from bcimod.arrays import Floats
from bcimod.errors import Error
from bcimod.modelfile import Entries, split_texts


def damaged(name: str) -> Error:
    return Error(f"the model is damaged: its entry {name} is missing or malformed")


def numbers(
    entries: Entries, name: str, *shape: int, low: float = -math.inf, high: float = math.inf
) -> Floats:
    """The entry in `shape`, which may hold one -1. It shares the entry's memory."""
    values = entries.get(name)
    if not (isinstance(values, np.ndarray) and values.size):
        raise damaged(name)
    if not low <= values.min() <= values.max() <= high:
        raise damaged(name)
    try:
        return values.reshape(shape)
    except ValueError:
        raise damaged(name) from None


def number(entries: Entries, name: str, low: float, high: float) -> float:
    return float(numbers(entries, name, 1, low=low, high=high)[0])


def text(entries: Entries, name: str, *allowed: str) -> str:
    value = entries.get(name)
    texts = split_texts(value) if isinstance(value, bytes) else ()
    if len(texts) != 1 or texts[0] not in allowed:
        raise damaged(name)
    return texts[0]
