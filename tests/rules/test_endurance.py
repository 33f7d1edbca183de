"""Features that make a covariance singular, for far longer than any session."""

import copy

import numpy as np
import pytest

from bcimod import AdaptiveLDA
from bcimod.classifiers.rules import RULES

IN_PYTHON = ("alda", "iwlda", "biwlda")
SEQUENTIAL = [{"rule": rule} for rule in RULES if rule not in (*IN_PYTHON, "none")] + [
    {"rule": "incremental", "form": "bayesian"},
]


def healthy(trials, seed):
    rng = np.random.default_rng(seed)
    y = rng.integers(2, size=trials)
    return rng.standard_normal((trials, 4)) + np.outer(y, [4, 2, 0.5, 0.5]) + 7, y


def constant(x):
    return np.column_stack([x[:, :3], np.full(len(x), 7.3)])


def duplicated(x):
    return x[:, [0, 1, 2, 2]]


def both(x):
    return constant(x)[:, [0, 1, 1, 3]]


spoiled = pytest.mark.parametrize(
    ("spoil", "from_the_start"), [(constant, False), (duplicated, False), (both, True)]
)


def check_working(lda, x, y):
    state = [value for value in lda._state().values() if isinstance(value, np.ndarray)]
    assert np.isfinite(np.concatenate(state)).all()
    assert copy.deepcopy(lda).score(x, y) > 0.93


def endure(options, spoil, from_the_start, updates):
    x, y = healthy(100, 0)
    lda = AdaptiveLDA(shrinkage=None, **options).fit(spoil(x) if from_the_start else x, y)
    x, y = healthy(updates, 1)
    x = spoil(x)
    labelled = RULES[options["rule"]].needs == "labels"
    for point, label in zip(x, y.tolist() if labelled else [None] * updates, strict=True):
        lda.update(point, label)
    check_working(lda, x[:2000], y[:2000])


@spoiled
@pytest.mark.parametrize("options", SEQUENTIAL, ids=lambda o: "-".join(map(str, o.values())))
def test_100_000_updates(options, spoil, from_the_start):
    endure(options, spoil, from_the_start, 100_000)


@spoiled
@pytest.mark.parametrize("rule", IN_PYTHON)
@pytest.mark.filterwarnings("ignore::bcimod.errors.UnusedOption")  # all get the same options
def test_the_batch_rules_through_a_whole_window(rule, spoil, from_the_start):
    endure({"rule": rule, "bags": 3}, spoil, from_the_start, 80)


@pytest.mark.filterwarnings("ignore:the refit failed")
@pytest.mark.parametrize("size", [1e-100, 1e100])
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.filterwarnings("ignore::bcimod.errors.UnusedOption")  # all get the same options
def test_the_largest_value_that_is_accepted_leaves_the_state_finite(rule, size):
    x, y = healthy(100, 0)
    lda = AdaptiveLDA(rule, first_trials=4).fit(x * size / 20, y)
    for step in range(6):
        point = np.full(4, (-1) ** step * 1e100) if step < 3 else x[step] * size / 20
        lda.update(point, label=step % 2 if RULES[rule].needs == "labels" else None, error=0.3)
    state = [value for value in lda._state().values() if isinstance(value, np.ndarray)]
    assert np.isfinite(np.concatenate(state)).all()
