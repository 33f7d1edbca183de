"""Notices a decoder that gives nearly every trial to one class, as a shift of the features does."""

from collections import Counter, deque
from collections.abc import Iterable

MIN_TRIALS = 20
NEARLY_ALL = 0.9  # a fair coin reaches this share in 1 of 2,500 runs of 20 trials
UNEVEN_CUES = 0.75  # if this share of the cues was of that class too, the decoder may be right
RECOVERED = 0.7  # under this share, a live decoder can be warned of again

Outcome = tuple[str | None, str | None]  # the class decided and the class cued, where there is one


def one_class_notice(outcomes: Iterable[Outcome]) -> str | None:
    """The warning that these trials call for, if any."""
    decided = [(label, cue) for label, cue in outcomes if label is not None]
    if len(decided) < MIN_TRIALS:
        return None
    ((favourite, count),) = Counter(label for label, _ in decided).most_common(1)
    cued = sum(cue == favourite for _, cue in decided)
    if count < NEARLY_ALL * len(decided) or cued >= UNEVEN_CUES * len(decided):
        return None
    return (
        f"nearly every trial went to one class: {count} of {len(decided)} to {favourite}; check "
        "the electrodes; a model other than auto may also need the option recentre"
    )


class OneClassWatch:
    """Watches the latest trials of a live stream, and warns once each time that they turn so."""

    def __init__(self) -> None:
        self._latest: deque[Outcome] = deque(maxlen=MIN_TRIALS)
        self._warned = False

    def add(self, label: str | None, cue: str | None) -> str | None:
        """Take in a trial. Returns a warning if one is due now."""
        if label is None:
            return None
        self._latest.append((label, cue))
        if self._warned:
            most = max(Counter(each for each, _ in self._latest).values())
            self._warned = most >= RECOVERED * MIN_TRIALS
            return None
        notice = one_class_notice(self._latest)
        self._warned = notice is not None
        return notice
