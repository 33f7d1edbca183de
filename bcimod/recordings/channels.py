"""Matching channels by name."""

import re
from collections import Counter
from collections.abc import Sequence

from bcimod.errors import Error, listing

OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}  # the 10-10 system renamed these

_PADDING = b" \t\r\n.\0"
# What recorders put around an electrode's name: a type, and a reference away from the cortex.
_DECORATION = re.compile(r"^eeg[:_-]|[:_-](?:ref|avg|le|[am][12]|a1a2)$")


def key(name: str) -> str:
    """What identifies a channel: its name without ASCII case, padding or an "EEG " prefix."""
    text = name.encode(errors="replace").lower().strip(_PADDING)
    return text.removeprefix(b"eeg ").strip(_PADDING).decode()


def electrode(name: str) -> str:
    """A channel's `key` without its type or a distant reference, such as "c3" of "EEG:C3-A2"."""
    return _DECORATION.sub("", key(name))


def locate(wanted: Sequence[str], offered: Sequence[str]) -> list[int]:
    """The position in `offered` of each channel in `wanted`."""
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(offered):
        rows.setdefault(key(name), []).append(row)
    if missing := [name for name in wanted if key(name) not in rows]:
        noun = "channel" if len(missing) == 1 else "channels"
        raise Error(f"missing {noun} {listing(missing)}; found {listing(offered)}")
    if twice := [name for name in wanted if len(rows[key(name)]) > 1]:
        raise Error(f"more than one channel is named {listing(twice)}")
    return [rows[key(name)][0] for name in wanted]


def numbered(names: Sequence[str]) -> list[str]:
    """The names, with those that occur more than once numbered as MNE does: EEG-0, EEG-1."""
    counts, taken = Counter(map(key, names)), set(map(key, names))
    numbers: Counter[str] = Counter()
    unique = []
    for name in names:
        new = name
        while counts[key(name)] > 1 and key(new) in taken:
            new = f"{name}-{numbers[key(name)]}"
            numbers[key(name)] += 1
        unique.append(new)
    return unique


def are_unnamed(names: Sequence[str]) -> bool:
    """Whether these are the names that channels get for lack of any: Channel 1 or Ch1, and up."""
    return all(key(name) in (f"channel {n}", f"ch{n}") for n, name in enumerate(names, 1))
