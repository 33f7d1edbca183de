"""Which live markers start a trial, by the rules of `replay`."""

from bcimod.errors import Error, listing, warn
from bcimod.recordings.cues import (
    GDF_UNKNOWN_CLASS,
    UNKNOWN_CLASS,
    Cues,
    check_other_cues,
    find_owners,
)

_REMEMBERED = 4096  # names of markers
_UNHEEDED = 8  # markers without a cue among them, after which the user is asked


class CueNames:
    """Gives each marker the event that the model knows it by.

    `own` are the model's cues, and `other` those that the user has named in their place.
    """

    def __init__(self, own: Cues, other: Cues | None) -> None:
        self.cues = other or own
        check_other_cues(self.cues, list(own))
        self._events = {UNKNOWN_CLASS: UNKNOWN_CLASS} | {name: own[name][0] for name in own}
        self._exact = {event for events in self.cues.values() for event in events}
        self._classless = () if other else (UNKNOWN_CLASS, GDF_UNKNOWN_CLASS)
        self._seen_exactly: list[str] = []  # their other spellings then count no more
        self._owners: dict[str, str | None] = {}
        self._unheeded: list[str] | None = []  # the first markers, until one is a cue

    def event(self, marker: str) -> str | None:
        if marker not in self._owners:
            self._look_up(marker)
        if owner := self._owners[marker]:
            self._classless = ()  # this task names its classes, so "trial" means something else
        elif marker in self._classless:
            owner = UNKNOWN_CLASS
        if owner:
            self._unheeded = None
            return self._events[owner]
        if self._unheeded is not None:
            self._note_unheeded(self._unheeded, marker)
        return None

    def _look_up(self, marker: str) -> None:
        if marker in self._exact and marker not in self._seen_exactly:
            self._seen_exactly.append(marker)
            self._owners.clear()
        if len(self._owners) >= _REMEMBERED:
            self._owners.clear()
        try:
            self._owners[marker] = find_owners(self.cues, [*self._seen_exactly, marker]).get(marker)
        except Error as error:
            self._owners[marker] = None
            warn(f"{error}, so it starts no trial")

    def _note_unheeded(self, markers: list[str], marker: str) -> None:
        markers.append(marker)
        if len(markers) == _UNHEEDED:
            self._unheeded = None
            warn(
                f"no marker has been a cue so far: they were {listing(sorted(set(markers)))}, "
                f"and the cues are {listing(sorted(self._exact))}; --classes names others"
            )
