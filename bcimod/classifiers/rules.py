"""The table of adaptation rules, their options, and the state that each starts from.

A rule's step is in native/classifier, unless the table gives it a `python_step`. docs/methods.md
describes the rules.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from bcimod import _native
from bcimod.classifiers.batch_em import BatchEm
from bcimod.classifiers.covariate_shift import CovariateShift
from bcimod.classifiers.gaussian import Gaussians, fit_gaussians
from bcimod.classifiers.weighted_lda import STRENGTHS
from bcimod.common.arrays import Floats, Indices
from bcimod.common.options import Options, choice, integer, number, option, or_auto, switch
from bcimod.errors import Error, listing
from bcimod.model.model_file import Entries, split_texts

MAX_CLASSES = 32
INITIAL_BIAS_TRIALS, REFIT_TRIALS = 20, 40  # the defaults of first_trials
FIRST_DRIFT_TRIALS = 1  # with re-centring, calibration's mean counts as this many trials
MAX_WAITING = 8  # trials that can wait for feedback at once, as in native/engine/waiting.pxd

# The step of a rule that runs in Python. It takes the model's bytes, which it may change through
# `model_file.view` during the call; the features; the class decided; the label or -1; and the error
# probability or -1. It returns whether it had to wait for a refit.
Step = Callable[[memoryview, Floats, int, int, float], bool]


def _shrinkage(value: object) -> object:
    return None if value is None else or_auto(number(0, 1))(value)


@dataclass(frozen=True)
class RuleOptions(Options):
    rate: float = option(
        0.05,
        number(0, 1),
        "How far one trial moves the pooled mean or the class means, from 0 to 1.",
    )
    diff_rate: float = option(
        0.005,
        number(0, 1),
        "For cmac, how far one trial moves the difference of the class means, from 0 to 1.",
    )
    cov_rate: float = option(
        0.01, number(0, 1, below=True), "How far one trial moves the covariance, from 0 to under 1."
    )
    shrinkage: float | str | None = option(
        "auto",
        _shrinkage,
        "How far calibration's covariances are shrunk towards their diagonal, from 0 to 1. "
        "'auto' takes Ledoit and Wolf's amount.",
    )
    recentre: bool = option(
        False,
        switch,
        "Whether to take the drift of their running mean off the features before the rule sees "
        "them. That mean moves at the rule's rate.",
    )
    centred: bool = option(
        True,
        switch,
        "For cmac, whether to subtract the pooled mean in equation 14 of Llera et al. (2012). "
        "False takes the equation as printed.",
    )
    form: str = option(
        "lda",
        choice("lda", "bayesian"),
        "For incremental, the classifier: lda, or bayesian with a covariance for each class.",
    )
    teacher: str = option(
        "clusters",
        choice("clusters", "output", "labels"),
        "For incremental, what gives a trial its class: clusters (the nearest class mean), "
        "output (the decision) or labels.",
    )
    gate: float = option(
        0.0,
        number(0, 1),
        "For incremental, the least probability of a decision at which an unlabelled trial is "
        "learned from.",
    )
    first_trials: int | None = option(
        None,
        integer(2, 10_000),
        "The number of trials to collect before adapting once. By default it is 20 for "
        "initial-bias and 40 for iwlda and biwlda.",
    )
    last_trials: int = option(
        60, integer(4, 10_000), "For alda, the number of recent trials to which EM is fitted."
    )
    importance: str = option(
        "kliep",
        choice("kliep", "ulsif", "equal"),
        "For iwlda and biwlda, how importance weights are estimated: kliep, ulsif or equal.",
    )
    regulariser: str = option(
        "ridge",
        choice(*STRENGTHS),
        "For iwlda and biwlda, the regulariser: ridge, or flattening of the weights.",
    )
    strength: float | str = option(
        "auto",
        or_auto(number(0, 1e12)),
        "For iwlda and biwlda, the regulariser's strength. 'auto' chooses by importance-weighted"
        " cross-validation.",
    )
    bags: int = option(30, integer(1, 1000), "For biwlda, the number of classifiers to average.")
    bag_share: float = option(
        0.8,
        number(0.1, 1),
        "For biwlda, the share of the trials that each classifier is fitted to.",
    )
    refit_seed: int = option(
        0,
        integer(0, 2**32 - 1),
        "For iwlda and biwlda, the seed that draws the kernel centres and the bags.",
    )
    swap_delay: int = option(
        2,
        integer(0, 10_000),
        "For iwlda and biwlda, the number of trials from the start of the refit to its use.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self.strength
        if self.regulariser == "flattening" and not isinstance(given, str) and given > 1:
            raise Error(f"strength must be from 0 to 1 for flattening, not {given:g}")


@dataclass(frozen=True)
class Training:
    """Labelled features, with `y` numbered from 0."""

    x: Floats
    y: Indices
    options: RuleOptions
    parts: Floats | None = None  # trials x windows x features, if each trial was also cut up

    @cached_property
    def gaussians(self) -> Gaussians:
        return fit_gaussians(self.x, self.y, self.options.shrinkage)


def linear(centre: Floats, offsets: Floats, weights: Floats, bias: Floats) -> Entries:
    """A fixed classifier with the logits `weights @ (x - centre) + bias`."""
    return {
        "rule": "none",
        "rate": 0,
        "diff_rate": 0,
        "cov_rate": 0,
        "state.centre": centre,
        "state.offsets": offsets,
        "state.weights": weights,
        "state.bias": bias,
    }


def discriminant(g: Gaussians, covariance: Floats) -> Entries:
    """LDA, as a fixed classifier."""
    return linear(g.centre, g.offsets, *g.discriminant(covariance))


def waiting_trials(features: int) -> Entries:
    """Room for the trials that wait for feedback. Several wait only if their windows overlap."""
    return {"state.waiting": np.zeros((MAX_WAITING, 1 + features))}


def _lda(t: Training) -> Entries:
    return discriminant(t.gaussians, t.gaussians.within)


def _global(t: Training) -> Entries:
    g = t.gaussians
    return discriminant(g, g.overall) | {"state.covariance": g.overall, "floor": g.floor}


def _inverse(t: Training) -> Entries:
    inverse = np.linalg.inv(t.gaussians.overall)
    return _global(t) | {"state.inverse": (inverse + inverse.T) / 2}


def _scaling(t: Training) -> Entries:
    values, vectors = np.linalg.eigh(t.gaussians.overall)
    root = np.sqrt(np.maximum(values, t.gaussians.floor.min()))
    return _global(t) | {"anchor": t.gaussians.offsets @ (vectors / root) @ vectors.T}


def _initial_bias(t: Training) -> Entries:
    return _lda(t) | {
        "first_trials": t.options.first_trials or INITIAL_BIAS_TRIALS,
        "state.counts": np.zeros_like(t.gaussians.counts),
        "state.sums": np.zeros_like(t.gaussians.means),
    }


def _by_class(t: Training) -> Entries:
    g = t.gaussians
    return _lda(t) | {"state.covariance": g.covariances, "floor": g.floor}


def _cmac(t: Training) -> Entries:
    return _by_class(t) | {"centred": t.options.centred}


def _alda(t: Training) -> Entries:
    """The window starts with the last calibration trials, equally many of each class."""
    (classes, size), length = t.gaussians.means.shape, t.options.last_trials
    if length < (least := max(size, 2 * classes)):
        raise Error(
            f"alda cannot estimate {classes} classes of {size} features from {length} trials; "
            f"set last_trials to {least} or more"
        )
    age = np.empty(len(t.y), np.intp)
    for k in range(classes):
        age[t.y == k] = np.arange(np.sum(t.y == k))[::-1]
    kept = np.argsort(-age, kind="stable")[-length:]
    recent = np.zeros((length, classes + size))
    recent[-len(kept) :] = np.hstack([np.eye(classes)[t.y[kept]], t.x[kept]])
    return _by_class(t) | {"shrinkage": t.gaussians.shrinkage, "state.recent": recent}


def _iwlda(t: Training) -> Entries:
    options, entries = t.options, _lda(t)
    parts = t.x[:, None] if t.parts is None else t.parts
    shift = t.x.mean(axis=0) - parts.mean(axis=(0, 1))  # short windows have a lower log variance
    first, second = entries["state.weights"]
    fixed = not isinstance(options.strength, str)
    return entries | {
        "refit.features": parts + shift,
        "refit.shift": shift,
        "refit.classes": t.y,
        "refit.spread": np.std(t.x @ (second - first)),
        "refit.importance": options.importance,
        "refit.regulariser": options.regulariser,
        "refit.strengths": options.strength if fixed else STRENGTHS[options.regulariser],
        "refit.bags": 1,
        "refit.share": 1,
        "refit.seed": options.refit_seed,
        "refit.delay": options.swap_delay,
        "state.seen": 0,
        "state.collected": np.zeros((options.first_trials or REFIT_TRIALS, *parts.shape[1:])),
    }


def _biwlda(t: Training) -> Entries:
    return _iwlda(t) | {"refit.bags": t.options.bags, "refit.share": t.options.bag_share}


def _incremental(t: Training) -> Entries:
    g = t.gaussians
    return (
        _by_class(t)
        | discriminant(g, np.average(g.covariances, axis=0, weights=g.counts))
        | {
            "state.counts": g.counts,
            "teacher": t.options.teacher,
            "bayesian": t.options.form == "bayesian",
            "gate": t.options.gate,
        }
    )


@dataclass(frozen=True)
class Rule:
    """All that the rest of bcimod knows of a rule.

    Attributes
    ----------
    start : callable
        Gives the model entries that the rule starts from.
    options : tuple of str
        The fields of `RuleOptions` that it reads, besides `shrinkage` and `recentre`.
    needs : {"nothing", "labels", "errors"}
        What it learns from besides the features. A label can stand in for an error probability.
    binary : bool
        Whether it takes two classes only.
    fixed_weights : bool
        Whether it moves only the centre. It then needs no covariance, and can adapt an SVM.
    sub_windows : bool
        Whether it can learn from several windows of each trial.
    python_step : callable or None
        Makes its `Step` from the entries and the engine, if it does not run in the engine.
    """

    start: Callable[[Training], Entries]
    options: tuple[str, ...] = ()
    needs: str = "nothing"
    binary: bool = False
    fixed_weights: bool = False
    sub_windows: bool = False
    python_step: Callable[[Entries, _native.Engine | None], Step] | None = None

    def learns_from(self, options: RuleOptions) -> str:
        """`needs`, or "labels" if the rule has a teacher and that is set to them."""
        return "labels" if "teacher" in self.options and options.teacher == "labels" else self.needs

    def can_be_self_paced(self, options: RuleOptions) -> bool:
        return self.python_step is None and self.learns_from(options) != "labels"


_IWLDA = Rule(
    _iwlda,
    ("first_trials", "importance", "regulariser", "strength", "refit_seed", "swap_delay"),
    binary=True,
    sub_windows=True,
    python_step=CovariateShift,
)

RULES = {
    "none": Rule(_lda, fixed_weights=True),
    "pmean": Rule(_lda, ("rate",), fixed_weights=True),
    "pmean-gcov": Rule(_inverse, ("rate", "cov_rate")),
    "scaling": Rule(_scaling, ("rate", "cov_rate")),
    "supervised": Rule(_inverse, ("rate", "cov_rate"), "labels"),
    "mean": Rule(_inverse, ("rate",), "labels"),
    "initial-bias": Rule(_initial_bias, ("first_trials",), "labels", fixed_weights=True),
    "cmac": Rule(_cmac, ("rate", "diff_rate", "cov_rate", "centred"), "errors"),
    "csem": Rule(_by_class, ("rate", "cov_rate"), "errors"),
    "alda": Rule(_alda, ("last_trials",), "errors", python_step=BatchEm),
    "incremental": Rule(_incremental, ("form", "teacher", "gate")),
    "iwlda": _IWLDA,
    "biwlda": replace(_IWLDA, start=_biwlda, options=(*_IWLDA.options, "bags", "bag_share")),
}


def ignores_labels(name: str) -> bool:
    """Whether a supervised stream would teach the rule of this name nothing, with any options."""
    rule = RULES.get(name)
    return rule is not None and rule.needs == "nothing" and "teacher" not in rule.options


def find_rule(name: object) -> Rule:
    if not (isinstance(name, str) and name in RULES):
        raise Error(f"unknown rule {name!r}; choose from {listing(list(RULES), len(RULES))}")
    return RULES[name]


def unused_by_rule(name: str, options: RuleOptions) -> dict[str, str]:
    """The fields of `RuleOptions` that have no effect, each with the choice that makes it so."""
    read: set[str] = set()  # a pipeline's own rule reads none
    if name in RULES:
        read = {"shrinkage", "recentre", *RULES[name].options, *["rate"] * options.recentre}
    causes = {each.name: f"the rule {name}" for each in fields(options) if each.name not in read}
    if name == "iwlda" and options.importance == "equal":
        causes["refit_seed"] = "equal importance"
    return causes


def python_step(entries: Entries, engine: _native.Engine | None) -> Step | None:
    """The step of a model's rule, or None if the engine has it."""
    rule = RULES.get(split_texts(entries["rule"])[0])
    return rule.python_step(entries, engine) if rule and rule.python_step else None


def start_rule(
    name: str, x: Floats, y: Indices, options: RuleOptions, parts: Floats | None = None
) -> Entries:
    """The model entries of a classifier that adapts by the rule `name`."""
    rule, classes = find_rule(name), y.max() + 1
    if rule.binary and classes > 2:
        # The second sentence is the one that scikit-learn asks of such a classifier.
        raise Error(
            f"{name} cannot take {classes} classes. Only binary classification is supported."
        )
    if classes > MAX_CLASSES:
        raise Error(f"there must be 2 to {MAX_CLASSES} classes, not {classes}")
    training = Training(x, y, options, parts)
    entries = rule.start(training) | {
        "rule": name,
        "rate": options.rate,
        "diff_rate": options.diff_rate,
        "cov_rate": options.cov_rate,
    }
    if options.recentre:
        entries["origin"] = training.gaussians.centre
        entries["state.drift"] = np.zeros(x.shape[1])
        entries["state.drift_trials"] = FIRST_DRIFT_TRIALS
    return (
        entries if rule.learns_from(options) == "nothing" else entries | waiting_trials(x.shape[1])
    )
