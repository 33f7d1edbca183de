"""Spüler's normalised principal components as a scikit-learn transformer, on the native kernel."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.decomposition import PCA
from sklearn.utils.validation import check_array, validate_data

from bcimod import _native
from bcimod.classifiers.estimators import MAX_FEATURE, NotFitted, one_line_errors
from bcimod.classifiers.robust_pca import regular_trials
from bcimod.classifiers.rolling_baseline import TRENDS, normalise_training, trend_weights
from bcimod.common.arrays import Floats
from bcimod.common.docstrings import document_options
from bcimod.common.options import Options, choice, integer, option, pick, switch
from bcimod.errors import Error

TRIALS_PER_FEATURE = 4  # with fewer, z-scoring magnifies components that are only noise
MAX_COMPONENTS, MAX_ROBUST_COMPONENTS = 100, 50  # unless n_components is given


@dataclass(frozen=True)
class _Parameters(Options):
    n_components: int | None = option(
        None,
        integer(1),
        "The number of components. By default it is a quarter of the trials, up to 100, or 50 "
        "if robust. No more are kept than the rank of the training set, nor, if robust, than "
        "half its trials.",
    )
    history: int = option(
        15,
        integer(0, 1000),
        "The number of previous trials that give the trend. With 0 this is plain PCA.",
    )
    trend: str = option(
        TRENDS[0],
        choice(*TRENDS),
        "What is subtracted: the 'rectangular' or 'half-hann' mean of the previous trials, or "
        "what a 'cubic' through them predicts.",
    )
    robust: bool = option(False, switch, "Whether to leave outlying trials out of the components.")


def supported_features(trials: int, most: int = MAX_COMPONENTS) -> int:
    """The number of features that can be estimated from this many trials, up to `most`."""
    return max(1, min(trials // TRIALS_PER_FEATURE, most))


@document_options({"RollingPCA": _Parameters})
class RollingPCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Principal components, each minus its trend over the trials before (Spüler et al., 2012).

    Rows are trials in order of time, so never shuffle them.

    Parameters
    ----------
    {options}

    Attributes
    ----------
    n_components_ : int
        The number of components kept.
    components_ : ndarray, shape (components, features)
        The principal axes.
    mean_ : ndarray, shape (features,)
        Their origin.
    buffer_ : ndarray, shape (history, components)
        The components of the last trials, oldest first.
    weights_ : ndarray, shape (history,)
        The trend is ``weights_ @ buffer_``.
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        history: int = _Parameters.history,
        trend: str = _Parameters.trend,
        robust: bool = _Parameters.robust,
    ) -> None:
        self.n_components = n_components
        self.history = history
        self.trend = trend
        self.robust = robust

    def fit(self, X: ArrayLike, y: object = None) -> "RollingPCA":
        """Find the components, and fill the buffer from the last trials.

        Parameters
        ----------
        X : array-like, shape (trials, features)
            At least two feature vectors, in order of time.
        y : object, optional
            Ignored.

        Returns
        -------
        RollingPCA
            This transformer.

        Raises
        ------
        bcimod.Error
            If the data or a parameter is invalid, or the features never vary.
        """
        self.fit_transform(X)
        return self

    def fit_transform(self, X: ArrayLike, y: object = None) -> Floats:
        """Fit, and return what a classifier should be trained on.

        The first `history` trials are normalised by one another. This differs from
        ``fit(X).transform(X)``, which treats them as if they came after the last trial.

        Parameters
        ----------
        X : array-like, shape (trials, features)
            At least two feature vectors, in order of time.
        y : object, optional
            Ignored.

        Returns
        -------
        ndarray, shape (trials, components)
            The normalised components.

        Raises
        ------
        bcimod.Error
            If the data or a parameter is invalid, or the features never vary.
        """
        given = _Parameters(**pick(_Parameters, vars(self)))
        weights = trend_weights(given.trend, given.history)
        with one_line_errors():
            x = check_array(X, dtype=np.float64, ensure_min_samples=2, estimator=self)
        if np.abs(x).max() > MAX_FEATURE:
            raise Error("X holds values too large to square")
        mean, components = _principal_axes(x, given)
        normalised, buffer = normalise_training((x - mean) @ components.T, weights)
        with one_line_errors():
            validate_data(self, X, skip_check_array=True)
        self.mean_, self.components_ = mean, components
        self.weights_, self.buffer_ = weights[-1].copy(), buffer
        self.n_components_ = self._n_features_out = len(components)
        self._offset = components @ mean
        return normalised

    def transform(self, X: ArrayLike) -> Floats:
        """Normalise trials that follow those in the buffer, each by the ones before it.

        This gives what `update` would for each row in turn, but changes nothing.

        Parameters
        ----------
        X : array-like, shape (trials, features)
            The feature vectors.

        Returns
        -------
        ndarray, shape (trials, components)
            The normalised components.
        """
        buffer = self._buffer().copy()
        with one_line_errors():
            x = validate_data(self, X, dtype=np.float64, reset=False)
        return _native.rolling_pca(self.components_, self._offset, self.weights_, buffer, x)

    def update(self, x: ArrayLike) -> Floats:
        """Normalise one live trial, then add it to the buffer.

        Parameters
        ----------
        x : array-like, shape (features,)
            The trial's feature vector.

        Returns
        -------
        ndarray, shape (components,)
            The normalised components.

        Raises
        ------
        bcimod.Error
            If `x` is invalid or `fit` has not been called. The buffer stays as it was.
        """
        buffer = self._buffer()
        row = x if isinstance(x, np.ndarray) else _as_array(x)
        if row.ndim != 1:
            raise Error(f"x must be one feature vector, but its shape is {row.shape}")
        step = _native.rolling_pca(self.components_, self._offset, self.weights_, buffer, row[None])
        return step.ravel()

    def _buffer(self) -> Floats:
        try:
            return self.buffer_
        except AttributeError:
            raise NotFitted("this RollingPCA is not fitted yet; call fit first") from None


def _as_array(x: ArrayLike) -> Floats:
    with one_line_errors():
        return np.asarray(x)


def _principal_axes(x: Floats, given: _Parameters) -> tuple[Floats, Floats]:
    count = given.n_components or supported_features(
        len(x), MAX_ROBUST_COMPONENTS if given.robust else MAX_COMPONENTS
    )
    if given.robust:
        count = min(count, len(x) // 2)
        x = regular_trials(x, count)
    with np.errstate(invalid="ignore"):  # PCA divides by the total variance, which may be zero
        pca = PCA(svd_solver="full").fit(x)
    rounding = max(x.shape) * np.finfo(float).eps * np.linalg.norm(x)
    rank = int(np.sum(pca.singular_values_ > rounding))
    if rank == 0:
        raise Error("the features are the same in every trial, so they have no components")
    return pca.mean_, np.array(pca.components_[: min(count, rank)], order="C")
