from itertools import product

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import binom, multivariate_normal, norm, rankdata
from sklearn.metrics import cohen_kappa_score

from bcimod.evaluation import baselines, comparison, drift, measures
from bcimod.evaluation.removal import thinnings
from tests.evaluation.support import decisions, trace

NAMES = ("a", "b")


def test_a_small_case_by_hand():
    found = measures.measure(trace([0, 0, 1, 1, 1], [1, np.nan, 2, 3, 4]), NAMES)
    assert found["trials"]["predicted"] == ["b", None, "b", "b", "b"]
    assert found["accuracy"] == found["chance"] == 0.6
    assert found["p_value"] == pytest.approx(binom.sf(2, 5, 0.6))
    assert found["slope"] == pytest.approx(0.3)
    np.testing.assert_allclose(found["trials"]["cumulative_accuracy"], [0, 0, 1 / 3, 1 / 2, 3 / 5])
    expected_labels = np.tanh(np.array([1, 0, 2, 3, 4]) / 2)
    assert found["mse"] == pytest.approx(np.mean((expected_labels - [-1, -1, 1, 1, 1]) ** 2))


def test_kappa_is_cohens_and_its_test_keeps_its_level():
    rng = np.random.default_rng(0)
    labels, predicted = rng.integers(3, size=90), rng.integers(-1, 3, size=90)
    assert measures.kappa(labels, predicted, 3)[0] == pytest.approx(
        cohen_kappa_score(labels, predicted)
    )
    p_values = [measures.kappa(labels, rng.permutation(predicted), 3)[1] for _ in range(600)]
    assert 0.02 < np.mean(np.array(p_values) < 0.05) < 0.08
    assert measures.kappa(labels, labels, 3)[1] < 1e-9
    assert measures.kappa(labels, np.zeros(90, int), 3) == (pytest.approx(0), 1)


@pytest.mark.parametrize("distance", [0, 1, 3])
def test_mutual_information_is_near_the_true_one_whatever_the_bias(distance):
    def density(x):
        return (norm.pdf(x) + norm.pdf(x - distance)) / 2

    entropy = quad(lambda x: -density(x) * np.log2(density(x)), -8, 11)[0]
    labels = np.arange(1000) % 2
    scores = np.random.default_rng(0).normal(labels * distance) * 7 + 100
    found = measures.mutual_information(labels, decisions(scores).logits)
    assert found == pytest.approx(entropy - norm.entropy() / np.log(2), abs=0.04)


def test_bias_follows_the_midpoint_and_not_the_commoner_class():
    labels = np.tile([0, 1, 1, 1], 50)
    scores = 2.0 * labels - 1 - 3 * (np.arange(200) >= 100)
    course = measures.bias(trace(labels, scores))
    assert np.isnan(course[0])
    assert course[[99, 199]] == pytest.approx([0, -3 / scores.std()])


def test_the_normalizer_is_bci2000s():
    rng = np.random.default_rng(0)
    labels = (rng.random(30) < 0.75).astype(int)
    blocks = rng.normal(labels[:, None] + 5, 2, (30, 8))
    found = baselines.normalizer(trace(labels, blocks.mean(axis=1), blocks), 0.5, scale=1)

    buffers, offset, gain, expected = ([], []), 0, 1, []
    for label, scores in zip(labels, blocks, strict=True):
        expected += list((scores - offset) * gain)
        buffers[label].extend(scores)
        filled = [np.array(each[-18:]) for each in buffers if each]  # 9 s
        offset = np.mean([each.mean() for each in filled])
        gain = (np.mean([np.mean(each**2) for each in filled]) - offset**2) ** -0.5
    np.testing.assert_allclose(np.diff(found.blocks.logits).ravel(), expected)
    np.testing.assert_allclose(
        np.diff(found.trials.logits).ravel(), np.reshape(expected, (30, 8)).mean(axis=1)
    )


@pytest.mark.parametrize("seed", range(5))
def test_no_threshold_beats_the_optimal_bias(seed):
    rng = np.random.default_rng(seed)
    labels = rng.integers(2, size=50)
    scores = rng.normal(labels + 2.0).round(1)
    scores[3] = np.nan
    best = max(
        np.sum(((scores > threshold) == labels) & np.isfinite(scores))
        for threshold in np.arange(-5.05, 9, 0.1)
    )
    assert baselines.optimal_bias(trace(labels, scores)).correct.sum() == best


def test_the_optimal_bias_of_three_classes():
    labels = np.arange(60) % 3
    logits = np.random.default_rng(0).normal(np.eye(3)[labels] + [4, 0, -3], 0.1)
    assert trace(labels, logits).correct.mean() == pytest.approx(1 / 3)
    assert baselines.optimal_bias(trace(labels, logits)).correct.all()


def test_each_class_is_thinned_in_turn():
    labels = np.arange(60) % 2
    assert [np.bincount(labels[kept]).tolist() for kept in thinnings(labels, 2 / 3, 0)] == [
        [10, 30],
        [30, 10],
    ]


def test_the_signed_rank_test_against_every_choice_of_signs():
    gains = np.array([0.04, -0.01, 0.07, 0.02, 0, 0.11, -0.02, 0.04])
    ranks = rankdata(np.abs(gains[gains != 0]))
    sums = np.abs(np.array(list(product((-1, 1), repeat=7))) @ ranks)
    expected = np.mean(sums >= abs(np.sign(gains[gains != 0]) @ ranks))
    assert comparison.signed_rank(gains) == pytest.approx(expected)
    assert comparison.signed_rank(np.zeros(8)) == 1


def test_holm():
    found = comparison.holm(np.array([0.04, 0.01, 0.03, 0.9]))
    np.testing.assert_allclose(found, [0.09, 0.04, 0.09, 0.9])


def test_mcnemar_pairs_trials_by_their_cues():
    def result(cues, predicted):
        same = {"run": [0] * len(cues), "labels": "a" * len(cues)}
        return {"trials": same | {"cue": cues, "predicted": predicted}}

    first, second = result(range(8), "baaaaaaa"), result(range(1, 8), "bbbbbba")
    assert comparison.mcnemar(first, second) == pytest.approx(2 / 2**6)


def test_the_angle_ignores_a_shift():
    y = np.array([0, 1])
    train = np.array([[0.0, 0], [2, 0]]), y
    assert drift.angle(train, (train[0] + 9, y)) == pytest.approx(0, abs=1e-4)  # of arccos
    assert drift.angle(train, (np.array([[5.0, 5], [8, 8]]), y)) == pytest.approx(45)


def test_the_divergence_is_that_of_the_two_gaussians():
    before = multivariate_normal([0, 0], [[2, 0.8], [0.8, 1]], seed=0)
    after = multivariate_normal([1, -0.5], [[1, 0], [0, 3]], seed=1)
    x = after.rvs(40_000)
    expected = np.mean(after.logpdf(x) - before.logpdf(x))
    assert drift.divergence(before.rvs(40_000), x) == pytest.approx(expected, rel=0.05)


def test_the_main_change_may_be_a_loss():
    lost, gained = np.array([0.6, -0.8, 0]), np.array([0, 0, 1.0])
    after = 10 * np.eye(3) - 9 * np.outer(lost, lost) + 5 * np.outer(gained, gained)
    vector, decibels = drift.main_change(10 * np.eye(3), after)
    np.testing.assert_allclose(vector, lost / -0.8, atol=1e-12)
    assert decibels == pytest.approx(-10)
