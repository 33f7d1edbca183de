"""What `Decoder.process` and `Client.process` accept."""

import operator
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bcimod.errors import Error

Events = Iterable[tuple[int, str]]


def as_block(block: ArrayLike, channels: int) -> NDArray[np.floating[Any]]:
    """An aligned array of `channels` x samples, in the narrowest float that loses nothing."""
    try:
        data = np.asarray(block)
    except ValueError:
        raise Error("a block must be an array of channels x samples") from None
    if data.ndim != 2 or len(data) != channels:
        hint = "; transpose it" if data.ndim == 2 and data.shape[1] == channels else ""
        raise Error(f"a block must be {channels} channels x samples, not {data.shape}{hint}")
    if data.dtype.kind not in "fiu":
        raise Error(f"a block must hold real numbers, not {data.dtype}")
    return np.require(data, "<f4" if np.can_cast(data.dtype, np.float32) else "<f8", "A")


def as_events(events: Events, samples: int) -> list[tuple[int, str]]:
    """The events of a block in order of offset, with a numeric code as its decimal text."""
    try:
        pairs = [
            (operator.index(offset), name if isinstance(name, str) else str(operator.index(name)))
            for offset, name in events
        ]
    except (TypeError, ValueError):
        raise Error("events must be pairs of an integer offset and a name") from None
    for offset, name in pairs:
        if not 0 <= offset < max(samples, 1):
            raise Error(f"the event {name!r} at offset {offset} is outside its block of {samples}")
    return sorted(pairs, key=operator.itemgetter(0))
