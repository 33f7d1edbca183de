"""The pieces of what the page says."""

from collections.abc import Sequence
from typing import Literal, TypedDict

Level = Literal["good", "idle", "warning", "bad"]


class Status(TypedDict):
    """A finding: its colour, a few words, and a sentence with the cause or the remedy."""

    level: Level
    title: str
    detail: str


def status(level: Level, title: str, detail: str = "") -> Status:
    return {"level": level, "title": title, "detail": detail}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def series(names: Sequence[str], most: int = 4) -> str:
    """Such as "C3, Cz and C4"."""
    if len(names) > most:
        return f"{', '.join(names[: most - 1])} and {len(names) - most + 1} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
