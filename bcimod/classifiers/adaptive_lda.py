"""The adaptation rules as a scikit-learn classifier, on the classifier that the engine uses."""

import inspect
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_X_y, validate_data

from bcimod import _native
from bcimod.classifiers.estimators import MAX_FEATURE, NotFitted, one_line_errors
from bcimod.classifiers.feedback import evidence
from bcimod.classifiers.rules import (
    RULES,
    RuleOptions,
    find_rule,
    python_step,
    start_rule,
    unused_by_rule,
)
from bcimod.common.arrays import Floats
from bcimod.common.docstrings import document_options
from bcimod.common.options import pick
from bcimod.errors import Error, warn_of_unused
from bcimod.model import model_file
from bcimod.model.model_file import Entries


@document_options({"AdaptiveLDA": RuleOptions})
class AdaptiveLDA(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Linear discriminant analysis that goes on learning, by a rule from the literature.

    `fit` calibrates it and `update` adapts it by one trial; predicting never changes it. A pickle
    or a deep copy keeps what it has learned. A changed parameter takes effect at the next `fit`,
    which warns if the rule has no use for it.

    Parameters
    ----------
    rule : str, default "cmac"
        One of "none", "pmean", "pmean-gcov", "scaling", "supervised", "mean" and "initial-bias"
        (Vidaurre et al., 2011); "cmac", "csem" and "alda" (Llera et al., 2012); "incremental" (Gan,
        2006); or "iwlda" and "biwlda" (Li et al., 2010). docs/methods.md compares them and has the
        full references.
    {options}

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The classes, sorted.
    n_features_in_ : int
        The number of features seen by `fit`.
    """

    def __init__(
        self,
        rule: str = "cmac",
        *,
        rate: float = RuleOptions.rate,
        diff_rate: float = RuleOptions.diff_rate,
        cov_rate: float = RuleOptions.cov_rate,
        shrinkage: float | str | None = RuleOptions.shrinkage,
        recentre: bool = RuleOptions.recentre,
        centred: bool = RuleOptions.centred,
        form: str = RuleOptions.form,
        teacher: str = RuleOptions.teacher,
        gate: float = RuleOptions.gate,
        first_trials: int | None = RuleOptions.first_trials,
        last_trials: int = RuleOptions.last_trials,
        importance: str = RuleOptions.importance,
        regulariser: str = RuleOptions.regulariser,
        strength: float | str = RuleOptions.strength,
        bags: int = RuleOptions.bags,
        bag_share: float = RuleOptions.bag_share,
        refit_seed: int = RuleOptions.refit_seed,
        swap_delay: int = 0,  # with no live signal to hold up, a refit is used at once
    ) -> None:
        self.rule = rule
        self.rate = rate
        self.diff_rate = diff_rate
        self.cov_rate = cov_rate
        self.shrinkage = shrinkage
        self.recentre = recentre
        self.centred = centred
        self.form = form
        self.teacher = teacher
        self.gate = gate
        self.first_trials = first_trials
        self.last_trials = last_trials
        self.importance = importance
        self.regulariser = regulariser
        self.strength = strength
        self.bags = bags
        self.bag_share = bag_share
        self.refit_seed = refit_seed
        self.swap_delay = swap_delay

    def fit(self, X: ArrayLike, y: ArrayLike) -> "AdaptiveLDA":
        """Calibrate, and forget any earlier adaptation.

        Parameters
        ----------
        X : array-like, shape (trials, features)
            The feature vectors, in order of time.
        y : array-like, shape (trials,)
            The class of each.

        Returns
        -------
        AdaptiveLDA
            This classifier.

        Raises
        ------
        bcimod.Error
            If the data or a parameter is invalid. Nothing changes then.
        """
        find_rule(self.rule)
        options = RuleOptions(**pick(RuleOptions, vars(self)))
        with one_line_errors():
            x, labels = check_X_y(X, y, dtype=np.float64, estimator=self)
            check_classification_targets(labels)
            classes, indices = np.unique(labels, return_inverse=True)
        if len(classes) < 2:
            raise Error("y holds only one class, and at least two are needed")
        if np.abs(x).max() > MAX_FEATURE:
            raise Error("X holds values too large to square")
        classifier = _open(model_file.pack_declared(start_rule(self.rule, x, indices, options)))
        with one_line_errors():
            validate_data(self, X, skip_check_array=True)
        defaults = inspect.signature(AdaptiveLDA).parameters
        causes = unused_by_rule(self.rule, options)
        warn_of_unused(
            {n: c for n, c in causes.items() if getattr(options, n) != defaults[n].default}
        )
        self.classes_: NDArray[Any] = classes
        self._classifier = classifier
        self._names: list[object] = classes.tolist()
        return self

    def update(self, x: ArrayLike, label: object = None, error: float | None = None) -> bool:
        """Take one step of the rule, which uses what feedback it can, the label first.

        Parameters
        ----------
        x : array-like, shape (features,) or (1, features)
            One trial's feature vector.
        label : object, optional
            Its true class, one of `classes_`.
        error : float, optional
            The probability that `predict` is wrong about it now, from 0 to 1.

        Returns
        -------
        bool
            False if there is no step to take: the rule is "none", needs a label and got none, or
            is "initial-bias" and has stopped.

        Raises
        ------
        bcimod.Error
            If an argument is invalid or `fit` has not been called. Nothing changes then.
        """
        classifier = self._fitted()
        if label is None and error is None:
            index, probability = -1, -1.0
        else:
            index, probability = evidence(self._names, label, error)
        if getattr(x, "ndim", 1) == 2 and np.shape(x)[0] == 1:  # as a transformer returns it
            x = np.asarray(x)[0]
        return classifier.update(x, index, probability)

    def decision_function(self, X: ArrayLike) -> Floats:
        """Score trials, without adapting.

        Parameters
        ----------
        X : array-like, shape (trials, features)
            The feature vectors.

        Returns
        -------
        ndarray, shape (trials,) or (trials, classes)
            With two classes, a score that is positive for ``classes_[1]``. With more, a logit for
            each class.
        """
        logits = self._logits(X)
        return logits[:, 1] - logits[:, 0] if len(self.classes_) == 2 else logits

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """Classify trials, without adapting.

        Parameters
        ----------
        X : array-like, shape (trials, features)
            The feature vectors.

        Returns
        -------
        ndarray, shape (trials,)
            The most probable class of each.
        """
        winners = self._logits(X).argmax(axis=1)
        return np.asarray(self.classes_[winners])

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Estimate the probabilities of the classes, without adapting.

        Parameters
        ----------
        X : array-like, shape (trials, features)
            The feature vectors.

        Returns
        -------
        ndarray, shape (trials, classes)
            The probabilities, in the order of `classes_`.
        """
        return np.asarray(softmax(self._logits(X), axis=1))

    @property
    def coef_(self) -> Floats:
        """The present weights, of shape (classes, features), or (1, features) for two classes."""
        return self._linear_function()[0]

    @property
    def intercept_(self) -> Floats:
        """The present bias, of shape (classes,), or (1,) for two classes."""
        return self._linear_function()[1]

    def _linear_function(self) -> tuple[Floats, Floats]:
        state = self._state()
        if state.get("bayesian", [0])[0]:
            raise AttributeError("the Bayesian form is not linear")
        weights = state["state.weights"].reshape(len(self.classes_), -1)
        bias = state["state.bias"] - weights @ (state["state.centre"] + state.get("state.drift", 0))
        return (np.diff(weights, axis=0), np.diff(bias)) if len(bias) == 2 else (weights, bias)

    def _state(self) -> Entries:
        return model_file.view(memoryview(self._fitted()._image()))

    def _logits(self, X: ArrayLike) -> Floats:
        classifier = self._fitted()
        with one_line_errors():
            x = validate_data(self, X, dtype=np.float64, reset=False)
        return classifier.logits(x)

    def _fitted(self) -> _native.FeatureClassifier:
        try:
            return self._classifier
        except AttributeError:
            raise NotFitted("this AdaptiveLDA is not fitted yet; call fit first") from None

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_classifier" in state:
            state["_classifier"] = model_file.seal(self._classifier._image())
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"recentre": False} | state)  # release 0.1 had no such parameter
        if "_classifier" in state:
            self._classifier = _open(state["_classifier"])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        rule = RULES.get(str(self.rule))
        tags.classifier_tags.multi_class = not (rule and rule.binary)
        return tags


def _open(data: bytes) -> _native.FeatureClassifier:
    return _native.FeatureClassifier(data, python_step(model_file.unpack(data), None))
