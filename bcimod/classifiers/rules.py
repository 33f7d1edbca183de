"""The table of adaptation rules, their options, and the state that each starts from.

The steps are in native/classifier. docs/methods.md describes the rules.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bcimod.arrays import Floats, Indices
from bcimod.channels import listing
from bcimod.classifiers.gaussian import Gaussians, fit_gaussians
from bcimod.errors import Error
from bcimod.modelfile import Entries
from bcimod.options import Options, choice, number, option, or_auto, switch, whole

MAX_CLASSES = 32


def _shrinkage(value: object) -> object:
    return None if value is None else or_auto(number(0, 1))(value)


@dataclass(frozen=True)
class RuleOptions(Options):
    rate: float = option(0.05, number(0, 1), "how far a trial moves the pooled or class means")
    diff_rate: float = option(0.005, number(0, 1), "cmac: the same for the means' difference")
    cov_rate: float = option(0.01, number(0, 1, below=True), "the same for the covariance")
    shrinkage: float | str | None = option("auto", _shrinkage, "of the covariance: 0 to 1, or auto")
    centred: bool = option(True, switch, "cmac: false takes equation 14 as it is printed")
    form: str = option("lda", choice("lda", "bayesian"), "incremental: lda or bayesian")
    teacher: str = option(
        "clusters",
        choice("clusters", "output", "labels"),
        "incremental: clusters, output or labels",
    )
    gate: float = option(0.0, number(0, 1), "incremental: the least probability to learn from")
    first_trials: int | None = option(None, whole(2), "initial-bias: the trials to wait for")


@dataclass(frozen=True)
class Training:
    """Labelled features, with `y` numbered from 0."""

    x: Floats
    y: Indices
    options: RuleOptions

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
    weights = np.linalg.solve(covariance, g.offsets.T).T
    return linear(g.centre, g.offsets, weights, -0.5 * np.sum(weights * g.offsets, axis=1))


def waiting_room(features: int) -> Entries:
    """For a rule that waits for feedback. More than one trial waits only if windows overlap."""
    return {"state.waiting": np.zeros((8, 1 + features))}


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
        "first_trials": t.options.first_trials or 20,
        "state.counts": np.zeros_like(t.gaussians.counts),
        "state.sums": np.zeros_like(t.gaussians.means),
    }


def _by_class(t: Training) -> Entries:
    g = t.gaussians
    return _lda(t) | {"state.covariance": g.covariances, "floor": g.floor}


def _cmac(t: Training) -> Entries:
    return _by_class(t) | {"centred": t.options.centred}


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
    start: Callable[[Training], Entries]
    uses: str = "nothing"  # or "labels", or "errors", for which a label will do too


RULES = {
    "none": Rule(_lda),
    "pmean": Rule(_lda),
    "pmean-gcov": Rule(_inverse),
    "scaling": Rule(_scaling),
    "supervised": Rule(_inverse, "labels"),
    "mean": Rule(_inverse, "labels"),
    "initial-bias": Rule(_initial_bias, "labels"),
    "cmac": Rule(_cmac, "errors"),
    "csem": Rule(_by_class, "errors"),
    "incremental": Rule(_incremental),
}


def find_rule(name: object) -> Rule:
    if not (isinstance(name, str) and name in RULES):
        raise Error(f"unknown rule {name!r}; choose from {listing(list(RULES), len(RULES))}")
    return RULES[name]


def uses(name: str, options: RuleOptions) -> str:
    return "labels" if name == "incremental" and options.teacher == "labels" else RULES[name].uses


def start_rule(name: str, x: Floats, y: Indices, options: RuleOptions) -> Entries:
    """The model entries of a classifier that adapts by the rule `name`."""
    entries = find_rule(name).start(Training(x, y, options)) | {
        "rule": name,
        "rate": options.rate,
        "diff_rate": options.diff_rate,
        "cov_rate": options.cov_rate,
    }
    return entries if uses(name, options) == "nothing" else entries | waiting_room(x.shape[1])
