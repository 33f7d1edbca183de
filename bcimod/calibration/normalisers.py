"""The five normalisers that Spüler et al. (2012) compare: a projection, then perhaps a trend."""

from dataclasses import dataclass

import numpy as np

from bcimod import _native
from bcimod.classifiers.rolling_baseline import normalise_training, trend_weights
from bcimod.classifiers.rolling_pca import RollingPCA
from bcimod.common.arrays import Floats, Indices
from bcimod.model.model_file import Entries

MIN_SUM_OF_SQUARES = 1e-20  # gives a constant feature an r² of 0


@dataclass(frozen=True)
class Method:
    pca: bool  # or else the best features by r²
    trend: str | None  # "mean" takes its shape from the options


NORMALISERS = {
    "pcanorm": Method(True, "mean"),
    "pcapoly": Method(True, "cubic"),
    "pcaonly": Method(True, None),
    "poly": Method(False, "cubic"),
    "baseline": Method(False, None),
}


@dataclass(frozen=True)
class Normaliser:
    """A fitted normaliser, whose buffer holds the last training trials."""

    mean: Floats
    columns: Indices  # the features that it takes
    components: Floats | None  # the principal axes of those features, or None without PCA
    weights: Floats
    buffer: Floats
    training: Floats  # its own trials, normalised

    def follow(self, x: Floats) -> Floats:
        """Normalise trials as the engine would if they came next."""
        centred = (x - self.mean)[:, self.columns]
        values = centred if self.components is None else centred @ self.components.T
        return _native.rolling_pca(None, None, self.weights, self.buffer.copy(), values)

    def entries(self, after: Floats, shift: Floats) -> Entries:
        """Its model entries, with the linear map `after` folded in.

        The trend is linear too, so it can be taken off last, where the fewest values are left.
        `shift` is what gives a block's features the mean of a trial's.
        """
        matrix = np.zeros((len(after), len(self.mean)))
        matrix[:, self.columns] = after if self.components is None else after @ self.components
        entries = {
            "reduce.matrix": matrix,
            "reduce.offset": matrix @ self.mean,
            "block.shift": matrix @ shift,
        }
        if len(self.weights):
            entries |= {"rolling.weights": self.weights, "state.rolling": self.buffer @ after.T}
        return entries


def by_components(x: Floats, pca: RollingPCA) -> Normaliser:
    training = pca.fit_transform(x)
    columns = np.arange(x.shape[1])
    return Normaliser(pca.mean_, columns, pca.components_, pca.weights_, pca.buffer_, training)


def by_rank(x: Floats, y: Indices, count: int, trend: str, history: int) -> Normaliser:
    columns = np.sort(np.argsort(-r_squared(x, y), kind="stable")[:count])
    mean, weights = x.mean(axis=0), trend_weights(trend, history)
    training, buffer = normalise_training((x - mean)[:, columns], weights)
    return Normaliser(mean, columns, None, weights[-1], buffer, training)


def r_squared(x: Floats, y: Indices) -> Floats:
    """The share of each feature's variance that the classes explain."""
    centred = x - x.mean(axis=0)
    between = sum(np.sum(y == k) * centred[y == k].mean(axis=0) ** 2 for k in np.unique(y))
    return np.asarray(between / np.maximum(np.sum(centred**2, axis=0), MIN_SUM_OF_SQUARES))
