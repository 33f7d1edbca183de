import pickle

import numpy as np
import pytest
from scipy.linalg import subspace_angles
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import parametrize_with_checks

from bcimod import Error, RollingPCA
from tests.spectral import reference

IN_TIME = "rows are a series in time"
FIRST_WINDOW = "fit_transform normalises the first trials by one another"
CANNOT_APPLY = {
    "check_methods_sample_order_invariance": IN_TIME,
    "check_methods_subset_invariance": IN_TIME,
    "check_transformer_general": FIRST_WINDOW,
    "check_transformer_data_not_an_array": FIRST_WINDOW,
}


def drifting(trials=90, features=37):
    rng = np.random.default_rng(0)
    return rng.standard_normal((trials, features)) + rng.normal(0, 0.3, (trials, features)).cumsum(
        0
    )


@parametrize_with_checks(
    [RollingPCA(), RollingPCA(history=0), RollingPCA(history=0, robust=True)],
    expected_failed_checks=lambda pca: CANNOT_APPLY if pca.history else {},
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("trend", ["rectangular", "half-hann", "cubic"])
@pytest.mark.parametrize(("count", "history"), [(1, 4), (11, 15), (35, 9)])
def test_it_agrees_with_the_equations(isa, trend, count, history):
    x = drifting()
    pca = RollingPCA(count, history=history, trend=trend)
    ours = np.vstack([pca.fit_transform(x[:50]), pca.transform(x[50:])])
    components = PCA(count, svd_solver="full").fit(x[:50]).transform(x)
    np.testing.assert_allclose(ours, reference.normalised(components, 0, history, trend), atol=1e-9)


def test_update_is_transform_with_a_memory():
    x = drifting()
    pca = RollingPCA().fit(x[:50])
    whole = pca.transform(x[50:])
    steps = [pca.update(row) for row in x[50:60]] + [pca.update(list(x[60]))]
    revived = pickle.loads(pickle.dumps(pca))
    np.testing.assert_array_equal(np.vstack([steps, revived.transform(x[61:])]), whole)


def test_a_long_session_leaves_no_rounding_behind():
    x = drifting()
    fresh, worn = RollingPCA().fit(x), RollingPCA().fit(x)
    for row in np.random.default_rng(1).normal(0, 1e12, (20_000, x.shape[1])):
        worn.update(row)
    np.testing.assert_array_equal(worn.transform(x)[15:], fresh.transform(x)[15:])


@pytest.mark.parametrize(
    ("trials", "settings", "kept"),
    [
        (40, {}, 10),
        (420, {}, 100),
        (220, {"robust": True}, 50),
        (40, {"n_components": 30}, 30),
        (40, {"n_components": 100}, 39),
        (40, {"n_components": 100, "robust": True}, 20),
        (3, {}, 1),
    ],
)
def test_how_many_components_are_kept(trials, settings, kept):
    assert RollingPCA(**settings).fit_transform(drifting(trials, 110)).shape == (trials, kept)


def test_repeated_features_add_no_components():
    assert RollingPCA(10).fit(1e3 + np.tile(drifting(40, 3), 5)).n_components_ == 3


def test_a_short_training_set_is_filled_up_with_its_mean():
    x = drifting(10)
    pca = RollingPCA(2)
    plain = PCA(2).fit(x[:8]).transform(x)
    np.testing.assert_allclose(pca.fit_transform(x[:8]), plain[:8])
    np.testing.assert_allclose(pca.transform(x[8:]), [plain[8], plain[9] - plain[8] / 15])


@pytest.mark.parametrize("outliers", ["scattered", "clustered"])
def test_robust_components_ignore_outlying_trials(outliers):
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.standard_normal((300, 3)))[0].T
    x = rng.normal(0, 10, (80, 3)) @ axes + rng.normal(0, 0.1, (80, 300))
    x[::8] += rng.normal(0, 8, (10 if outliers == "scattered" else 1, 300))
    plain, robust = (
        np.degrees(subspace_angles(RollingPCA(3, robust=r).fit(x).components_.T, axes.T).max())
        for r in (False, True)
    )
    assert robust < 5 < 45 < plain


def test_in_a_pipeline_it_undoes_a_shift():
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=300)
    x = rng.standard_normal((300, 20)) + 2 * y[:, None]
    x[100:] += 5
    scores = [
        make_pipeline(RollingPCA(3, history=history), SVC(kernel="linear"))
        .fit(x[:100], y[:100])
        .score(x[100:], y[100:])
        for history in (0, 15)
    ]
    assert scores[0] < 0.6 < 0.9 < scores[1]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (np.r_[np.nan, np.ones(36)], "finite"),
        (np.r_[np.ones(36), np.inf], "finite"),
        (np.ones(36), "37 features, not 36"),
        (np.ones((2, 37)), "one feature vector"),
        (["a"] * 37, "real numbers"),
    ],
)
def test_a_refused_update_changes_nothing(bad, cause):
    pca = RollingPCA().fit(drifting())
    before = pca.buffer_.copy()
    with pytest.raises(Error, match=cause):
        pca.update(bad)
    np.testing.assert_array_equal(pca.buffer_, before)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"n_components": 0}, "n_components must be"),
        ({"trend": "linear"}, "one of rectangular"),
        ({"trend": "cubic", "history": 3}, "at least 4"),
    ],
)
def test_bad_parameters_are_refused(settings, cause):
    with pytest.raises(Error, match=cause):
        RollingPCA(**settings).fit(drifting())


@pytest.mark.parametrize("robust", [False, True])
def test_constant_features_are_refused(robust):
    with pytest.raises(Error, match="same in every trial"):
        RollingPCA(robust=robust).fit(np.full((20, 5), 0.1))


def test_it_must_be_fitted_first():
    with pytest.raises(NotFittedError):
        RollingPCA().update([1.0])
