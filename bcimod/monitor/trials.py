"""A stream's decisions: how many were right, which classes were confused, and what was learned."""

from collections import deque
from collections.abc import Iterable, Sequence

from bcimod.bridge.protocol import Message
from bcimod.classifiers.one_class import MIN_TRIALS, Outcome, one_class_notice

RECENT = 20  # trials in the running accuracy
_FEWEST = 5  # before it is drawn
_KEPT = 2000  # points of its course


class Trials:
    """A trial with no decision counts as wrong, as in `replay`. One with no cue is not scored."""

    def __init__(self, classes: Sequence[str]) -> None:
        self._names = dict[int | None, str](enumerate(classes))
        self.count = 0
        self.usable = 0  # those with good signal, while learning was on
        self.feedback = 0  # those from whose feedback the rule learned
        # A row for each cue, and a column for each decision, with the last for none.
        self._confusion = [[0] * (len(classes) + 1) for _ in classes]
        self._latest: deque[Outcome] = deque(maxlen=MIN_TRIALS)
        self._unadapted_correct = 0
        self._recent: deque[tuple[bool, bool]] = deque(maxlen=RECENT)
        self._course: deque[tuple[float | None, ...]] = deque(maxlen=_KEPT)

    def add(self, cue: int | None, label: int | None, unadapted: int | None, usable: bool) -> None:
        """`unadapted` is the class that the model would have decided without learning, if known."""
        self.count += 1
        self.usable += usable
        self._latest.append((self._names.get(label), self._names.get(cue)))
        if cue is None:
            return
        self._confusion[cue][-1 if label is None else label] += 1
        outcomes = label == cue, (label if unadapted is None else unadapted) == cue
        self._unadapted_correct += outcomes[1]
        self._recent.append(outcomes)
        shares = (_share(each) for each in zip(*self._recent, strict=True))
        self._course.append(tuple(shares) if len(self._recent) >= _FEWEST else (None, None))

    def one_class(self) -> str | None:
        """A warning, if nearly all of the latest trials went to one class."""
        return one_class_notice(self._latest)

    def view(self) -> Message:
        return {
            "count": self.count,
            "cued": sum(map(sum, self._confusion)),
            "correct": sum(row[cue] for cue, row in enumerate(self._confusion)),
            "unadapted_correct": self._unadapted_correct,
            "recent": [correct for correct, _ in self._recent],
            "course": list(self._course),
            "confusion": self._confusion,
        }


def _share(outcomes: Iterable[bool]) -> float:
    listed = list(outcomes)
    return round(sum(listed) / len(listed), 3)
