"""KLIEP, uLSIF, IWLDA, IWCV and bagging, beside their transcriptions and known answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.stats import norm

from bcimod import AdaptiveLDA
from bcimod.classifiers import importance
from bcimod.classifiers.weighted_lda import STRENGTHS, draw_bags, iwcv
from bcimod.errors import Notice
from tests.rules.clouds import adapted, direction, sessions
from tests.rules.papers import li


def shifted(n, m, size=2, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((n, size)), rng.normal(0.5, 0.7, (m, size))


@pytest.mark.parametrize(("n", "m"), [(30, 20), (20, 30)])
def test_ulsif_chooses_by_leaving_one_out(n, m):
    train, test = shifted(n, m)
    centres, widths, ridges = test[:12], [0.3, 1, 3], [1e-3, 0.1, 10]
    expected = np.array(
        [[li.ulsif_error(train, test, centres, w, ridge) for ridge in ridges] for w in widths]
    )
    for width, row in zip(widths, expected, strict=True):
        values = li.kernels(train, centres, width), li.kernels(test, centres, width)
        assert_allclose(importance.leave_one_out_errors(*values, ridges), row, rtol=1e-7)

    found = importance.ulsif(train, test, centres, widths, ridges)
    assert expected[widths.index(found.width), ridges.index(found.ridge)] == expected.min()
    alpha = li.ulsif(train, test, centres, found.width, found.ridge)
    assert_allclose(found.weights, li.kernels(train, centres, found.width) @ alpha, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_kliep_chooses_by_held_out_likelihood(seed):
    train, test = shifted(60, 40, seed=seed)
    centres, widths = test[::3], [0.4, 1, 4]
    found = importance.kliep(train, test, centres, widths)
    assert found.width == max(widths, key=lambda w: li.kliep_likelihood(train, test, centres, w))
    alpha = li.kliep(train, test, centres, found.width)
    assert_allclose(found.weights, li.kernels(train, centres, found.width) @ alpha, atol=5e-3)
    assert found.weights.mean() == pytest.approx(1)


@pytest.mark.parametrize("method", ["kliep", "ulsif"])
def test_a_known_gaussian_ratio_is_recovered(method):
    train, test = shifted(2000, 2000)
    true = np.prod(norm.pdf(train, 0.5, 0.7) / norm.pdf(train), axis=1)
    weights = importance.estimate(method, train, test, np.random.default_rng(0))
    assert np.mean((weights - true) ** 2) < 0.05 * np.var(true)


@pytest.mark.parametrize("method", ["kliep", "ulsif"])
def test_sessions_far_apart_still_get_weights(method):
    train, test = shifted(60, 40)
    test[0] += 1e4
    weights = importance.estimate(method, train, test + 50, np.random.default_rng(0))
    assert weights.min() >= 0
    assert weights.mean() == pytest.approx(1)


@pytest.mark.parametrize("windows", [1, 3])
@pytest.mark.parametrize("regulariser", STRENGTHS)
def test_iwcv_keeps_the_windows_of_a_trial_in_one_fold(regulariser, windows):
    rng = np.random.default_rng(0)
    y = (rng.random(60) < 0.4).astype(int)
    x = rng.standard_normal((60, windows, 4)) + y[:, None, None]
    weights = rng.lognormal(size=(60, windows))
    rows = np.arange(60 * windows).reshape(60, windows)
    folds = [rows[trials].ravel() for trials in li.subsets(60, regulariser)]
    data = x.reshape(-1, 4), li.targets(y.repeat(windows), regulariser), weights.ravel()
    expected = [li.iwcv(*data, regulariser, lam, folds) for lam in STRENGTHS[regulariser]]
    assert_allclose(iwcv(x, y, weights, regulariser, STRENGTHS[regulariser]), expected, rtol=1e-6)


def transcribed_weights(method, train, test):
    widths = importance.WIDTHS * np.sqrt(np.median(cdist(train, test, "sqeuclidean")))
    if method == "equal":
        return np.ones(len(train))
    found = getattr(importance, method)(train, test, test, widths)
    chosen = [found.width, found.ridge][: 1 + (method == "ulsif")]
    weights = li.kernels(train, test, found.width) @ getattr(li, method)(train, test, test, *chosen)
    return weights / weights.mean()


@pytest.mark.parametrize(
    ("rule", "method", "regulariser"),
    [
        ("iwlda", "kliep", "ridge"),
        ("iwlda", "ulsif", "ridge"),
        ("iwlda", "ulsif", "flattening"),
        ("biwlda", "equal", "ridge"),
        ("biwlda", "kliep", "ridge"),
    ],
)
def test_the_rules_agree_with_the_paper(rule, method, regulariser, monkeypatch):
    x, _, later, labels = sessions(size=3, trials=100)
    y = (x[:, 0] + np.random.default_rng(0).standard_normal(100) > np.quantile(x[:, 0], 0.6)) * 1
    bags = []

    def watched(*args):
        bags.extend(draw_bags(*args))
        return bags

    monkeypatch.setattr("bcimod.classifiers.covariate_shift.draw_bags", watched)
    own = {"bags": 4} if rule == "biwlda" else {}
    lda = adapted(rule, x, y, later, labels, importance=method, regulariser=regulariser, **own)
    assert [len(set(bag)) for bag in bags] == ([100] if rule == "iwlda" else [80] * 4)

    train, test = ((each - x.mean(axis=0)) / np.sqrt(x.var(axis=0).mean()) for each in (x, later))
    weights = transcribed_weights(method, train, test[:40])
    theta = li.biwlda(train, y, weights, regulariser, STRENGTHS[regulariser], bags)
    assert_allclose(
        direction(lda.decision_function(later)),
        direction(li.design(test) @ theta),
        atol=1e-3 if method == "kliep" else 1e-7,
    )


def test_iwlda_with_balanced_classes_equal_weights_and_no_ridge_is_lda():
    x, y, later, labels = sessions()
    lda = AdaptiveLDA("none", shrinkage=None).fit(x, y)
    refitted = adapted("iwlda", x, y, later, labels, importance="equal", strength=0, shrinkage=0.9)
    assert_allclose(direction(refitted.coef_), direction(lda.coef_), atol=1e-7)
    assert_allclose(
        direction(refitted.decision_function(later)),
        direction(lda.decision_function(later)),
        atol=1e-7,
    )


@pytest.mark.parametrize("method", ["kliep", "ulsif"])
@pytest.mark.parametrize("rule", ["iwlda", "biwlda"])
def test_weighting_helps_under_covariate_shift(rule, method):
    """The true boundary is a curve, and the later session lies along one arm of it."""
    rng = np.random.default_rng(0)
    x, later = rng.normal(0, 1.2, (300, 2)), rng.normal(1.3, 0.5, (400, 2))
    y, labels = (each[:, 1] > np.abs(each[:, 0]) for each in (x, later))
    lda = adapted(rule, x, y, later[:100], labels[:100], importance=method, first_trials=100)
    assert lda.score(later, labels) > AdaptiveLDA("none").fit(x, y).score(later, labels) + 0.15


@pytest.mark.parametrize("delay", [0, 3])
def test_the_weights_change_once_at_the_appointed_trial_and_keep_their_scale(delay):
    x, y, later, _ = sessions()
    lda = AdaptiveLDA("iwlda", swap_delay=delay).fit(x, y)
    scores = [lda.decision_function(x)]
    for point in later[:90]:
        lda.update(point)
        scores.append(lda.decision_function(x))
    assert np.flatnonzero(np.diff(scores, axis=0).any(axis=1)).tolist() == [39 + delay]
    assert_array_equal(scores[0], AdaptiveLDA("none").fit(x, y).decision_function(x))
    assert scores[-1].std() == pytest.approx(scores[0].std())


def test_the_seed_decides_the_bags():
    data = sessions()
    first, again, other = (adapted("biwlda", *data, bags=3, refit_seed=s).coef_ for s in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_more_features_than_trials():
    x, y, later, labels = sessions(size=300, trials=40)
    assert adapted("biwlda", x, y, later, labels, bags=3).score(later, labels) > 0.9


def test_a_failed_refit_warns_and_keeps_the_weights():
    x, y, later, _ = sessions()
    lda = AdaptiveLDA("iwlda", first_trials=2).fit(x * 1e-80, y)
    before = lda.coef_
    lda.update(later[0] * 1e95)
    with pytest.warns(Notice, match="the refit failed"):
        lda.update(later[1] * 1e95)
    lda.update(later[2] * 1e-80)
    assert_array_equal(lda.coef_, before)
