"""`iwlda` and `biwlda`, live: collect unlabelled trials, refit on a thread, and swap the result in.

The refit depends on nothing but the stored state. So it need not be saved: a decoder that is
loaded, reset or restored in the middle of one simply makes it again.
"""

import weakref
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from bcimod import _native
from bcimod.classifiers import importance
from bcimod.classifiers.weighted_lda import draw_bags, iwlda
from bcimod.common.arrays import Floats
from bcimod.errors import warn
from bcimod.model import model_file
from bcimod.model.model_file import Entries
from bcimod.model.shapes import python_rule_entries

Solution = tuple[Floats, Floats, float]  # the centre, direction and intercept of a score


def sub_window_features(engine: _native.Engine, frames: int, count: int) -> Floats:
    """Cut the newest `frames` into `count` windows that do not overlap. Oldest first."""
    length = frames // count
    return np.array([engine._features(length, ago * length) for ago in reversed(range(count))])


class Refitter:
    """The calibration trials and the settings. Nothing here changes, so threads may share it."""

    def __init__(self, own: Entries) -> None:
        self.y = own["refit.classes"].astype(np.intp)
        self.x = own["refit.features"]
        self.method = own["refit.importance"]
        self.regulariser = own["refit.regulariser"]
        self.strengths = own["refit.strengths"]
        self.bags = int(own["refit.bags"][0])
        self.share = float(own["refit.share"][0])
        self.seed = int(own["refit.seed"][0])
        self.spread = float(own["refit.spread"][0])

    def fit(self, collected: Floats) -> Solution:
        """Refit for the `collected` trials. A result that is not finite raises an error."""
        with np.errstate(all="raise", under="ignore"):
            return self._fit(collected)

    def _fit(self, collected: Floats) -> Solution:
        size = self.x.shape[2]
        centre = self.x.mean(axis=(0, 1))
        # A common scale makes the ridge independent of the features' unit, and keeps their angles.
        scale = np.sqrt(np.mean((self.x - centre) ** 2))
        train, test = ((each.reshape(-1, size) - centre) / scale for each in (self.x, collected))
        rng = np.random.default_rng(self.seed)
        weights = np.ones(self.x.shape[:2])
        if self.method != "equal":
            weights = importance.estimate(self.method, train, test, rng).reshape(weights.shape)

        # The solution lies in the span of the trials, which may be far smaller than the features'.
        basis = np.linalg.svd(train, full_matrices=False)[2]
        x = (train @ basis.T).reshape(*weights.shape, -1)
        solutions = [
            iwlda(x[bag], self.y[bag], weights[bag], self.regulariser, self.strengths)
            for bag in draw_bags(len(x), self.bags, self.share, rng)
        ]
        theta = np.mean(solutions, axis=0)
        # Rescale to the spread of the old scores, so that the user's cursor keeps its speed.
        theta *= self.spread / np.std(x.mean(axis=1) @ theta[1:])
        return centre, theta[1:] @ basis / scale, float(theta[0])


class CovariateShift:
    """The step of `iwlda` and `biwlda`.

    "state.collected" holds the features of the session's first trials, and "state.seen" counts
    trials until the refitted classifier replaces the old one.
    """

    def __init__(self, entries: Entries, engine: _native.Engine | None) -> None:
        own = python_rule_entries(entries)
        self.refitter = Refitter(own)
        self.shape = self.refitter.x.shape[1:]
        self.wanted = len(own["state.collected"])
        self.due = self.wanted + int(own["refit.delay"][0])
        self.shift: Floats = own["refit.shift"]
        self.frames = int(entries.get("trial.frames", [0])[0])
        # The engine owns this step, so a strong reference would keep a dropped decoder alive.
        self.engine = None if engine is None else weakref.ref(engine)
        self.job: tuple[Floats, Future[Solution]] | None = None

    def __call__(
        self, image: memoryview, x: Floats, decided: int, label: int, error: float
    ) -> bool:
        state = model_file.view(image)
        seen = int(state["state.seen"][0])
        if seen == self.due:
            return False
        collected = state["state.collected"].reshape(-1, *self.shape)
        if seen < self.wanted:
            collected[seen] = self._windows(x)
        seen += 1
        if seen < self.due:
            if seen >= self.wanted:
                self._refit(collected)
            state["state.seen"][0] = seen
            return False

        future = self._refit(collected)
        late = not future.done()
        failure = future.exception()
        state["state.seen"][0], self.job = seen, None
        if failure is not None:
            warn(f"the refit failed, so the classifier stays as it was: {failure}")
            return late
        centre, direction, intercept = future.result()
        state["state.centre"][:] = centre
        state["state.weights"][:] = np.concatenate([-direction, direction]) / 2
        state["state.bias"][:] = -intercept / 2, intercept / 2
        return late

    def _windows(self, x: Floats) -> Floats:
        engine = None if self.engine is None else self.engine()
        if engine is None or self.shape[0] == 1:
            return x
        drift = engine._features(self.frames) - x  # what re-centring has taken off the trial
        return sub_window_features(engine, self.frames, self.shape[0]) + self.shift - drift

    def _refit(self, collected: Floats) -> Future[Solution]:
        """The refit for these trials, which is started now unless it has been."""
        # A reset or a checkpoint may have replaced the trials that a job was started for.
        if self.job is None or not np.array_equal(self.job[0], collected):
            own = collected.copy()
            worker = ThreadPoolExecutor(1, "bcimod-refit")
            self.job = own, worker.submit(self.refitter.fit, own)
            worker.shutdown(wait=False)
        return self.job[1]
