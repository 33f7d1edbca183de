"""Several recordings, taken together as the runs of a session."""

from collections.abc import Iterable
from typing import Any

from bcimod.errors import Error
from bcimod.recordings import Recording


def as_recordings(recordings: Recording | Iterable[Recording]) -> list[Recording]:
    listed: list[Any] = [recordings]
    if isinstance(recordings, Iterable) and not isinstance(recordings, str):
        listed = list(recordings)
    if not listed:
        raise Error("no recordings were given")
    for each in listed:
        if not isinstance(each, Recording):
            raise Error(f"expected recordings from bcimod.read, not {type(each).__name__}")
    return listed
