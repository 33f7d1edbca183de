"""Entries in their declared shapes, checked, for the rules that run in Python."""

import math
from collections.abc import Iterable

import numpy as np

from bcimod.errors import Error
from bcimod.model.entries import ENTRIES, READ_IN_PYTHON
from bcimod.model.model_file import Entries, split_texts


def damaged(name: str) -> Error:
    return Error(f"the model is damaged: its entry {name} is missing or malformed")


def shaped(entries: Entries, names: Iterable[str], **known: int) -> Entries:
    """The entries `names`, each checked against its declaration.

    An array gets its declared shape and shares the entry's memory. A text becomes a `str`. A size
    that is not `known` is worked out from the first entry that has it.
    """
    sizes = {"classes": len(entries["state.bias"]), "features": len(entries["state.centre"])}
    sizes |= known
    found: Entries = {}
    for name in names:
        declared, value = ENTRIES[name], entries.get(name)
        if declared.shape == "text":
            texts = split_texts(value) if isinstance(value, bytes) else ()
            if len(texts) != 1 or (declared.choices and texts[0] not in declared.choices):
                raise damaged(name)
            found[name] = texts[0]
            continue
        if not (isinstance(value, np.ndarray) and value.size):
            raise damaged(name)
        shape = _solve(declared.shape, value.size, sizes)
        in_range = declared.low <= value.min() and value.max() <= declared.high
        if math.prod(shape) != value.size or not in_range:
            raise damaged(name)
        found[name] = value.reshape(shape)
    return found


def _solve(shape: str, count: int, sizes: dict[str, int]) -> list[int]:
    """The axes of `shape`. If one is new to `sizes`, it is chosen to fit `count`, and added."""

    def length(axis: str) -> int:
        return sum(int(term) if term.isdigit() else sizes[term] for term in axis.split(" + "))

    axes = shape.split(" x ")
    for new in [axis for axis in axes if axis.isidentifier() and axis not in sizes]:
        sizes[new] = count // math.prod(length(axis) for axis in axes if axis != new)
    return [length(axis) for axis in axes]


def python_rule_entries(entries: Entries) -> Entries:
    """What the model's rule reads in Python, `shaped`. For a native rule that is nothing."""
    names = READ_IN_PYTHON.get(split_texts(entries["rule"])[0], ())
    classes = len(entries["state.bias"])
    found = shaped(entries, names, covariances=classes)
    if "state.recent" in found and found["state.recent"][:, :classes].min() < 0:
        raise damaged("state.recent")
    if "state.covariance" in found:
        try:
            np.linalg.cholesky(found["state.covariance"])
        except np.linalg.LinAlgError:
            raise damaged("state.covariance") from None
    if "state.seen" in found:
        if found["state.seen"][0] > len(found["state.collected"]) + int(found["refit.delay"][0]):
            raise damaged("state.seen")
        if classes != 2:
            raise damaged("state.bias")
    return found
