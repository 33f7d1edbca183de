"""How far the features have moved since calibration, as a decoder that never adapted sees them.

The server gives each window's distance from the centre of calibration, along each class's weights.
Without drift those average to 0 over the classes. The drift is their recent average, in standard
deviations of the windows within a class, towards the class for which it is largest.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from bcimod.bridge.protocol import Message

RECENT = 20  # windows
FEWEST = 8
# The average of 20 windows is uncertain by 0.22. At 1, a fixed decoder's errors are mostly drift.
_WORDS = ((0.6, "small"), (1.0, "moderate"), (np.inf, "large"))
_KEPT = 2000


class Drift:
    def __init__(self, classes: int) -> None:
        self._classes = classes
        self._windows: deque[tuple[int, Sequence[float]]] = deque(maxlen=RECENT)
        self._course: deque[float | None] = deque(maxlen=_KEPT)
        self.count = 0
        self._towards: int | None = None

    def add(self, distances: Sequence[float], cue: int | None) -> None:
        if np.isfinite(distances).all():
            self._windows.append((-1 if cue is None else cue, distances))
            self.count += 1
            self._course.append(self._measure())

    def view(self) -> Message:
        size = self._course[-1] if self._course else None
        return {
            "size": size,
            "word": None if size is None else next(w for top, w in _WORDS if round(size, 1) < top),
            "towards": self._towards,
            "count": self.count,
            "course": list(self._course),
        }

    def _measure(self) -> float | None:
        cues = np.array([cue for cue, _ in self._windows])
        distances = np.array([each for _, each in self._windows])
        if (cues < 0).any():
            groups = [distances]
        else:  # each class counts equally, or a run of one class would look like drift
            groups = [distances[cues == cue] for cue in range(self._classes)]
        if len(cues) < FEWEST or min(map(len, groups)) < 2:
            return None
        means = [group.mean(axis=0) for group in groups]
        squares = sum(((g - mean) ** 2).sum(axis=0) for g, mean in zip(groups, means, strict=True))
        spread = np.sqrt(squares / (len(cues) - len(groups)))
        if not spread.all():
            return None
        shifts = np.mean(means, axis=0) / spread
        self._towards = int(shifts.argmax())
        return round(max(float(shifts.max()), 0.0), 2)
