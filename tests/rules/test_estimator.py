"""`AdaptiveLDA` as scikit-learn and its users expect it."""

import copy
import pickle
from dataclasses import asdict

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from bcimod import AdaptiveLDA, Error
from bcimod.classifiers.rules import RULES, RuleOptions
from tests.rules.clouds import adapted, sessions

FORMS = [{"rule": rule} for rule in RULES] + [{"rule": "incremental", "form": "bayesian"}]
every_form = pytest.mark.parametrize("options", FORMS, ids=lambda o: "-".join(o.values()))


@every_form
def test_the_estimator_checks(options):
    results = check_estimator(AdaptiveLDA(**options), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 45


def test_the_parameters_are_the_options_of_calibrate():
    expected = asdict(RuleOptions()) | {"rule": "cmac", "swap_delay": 0}
    assert AdaptiveLDA().get_params() == expected


def test_it_works_in_a_pipeline_and_a_search():
    x, y, _, _ = sessions()
    pipeline = make_pipeline(StandardScaler(), AdaptiveLDA())
    search = GridSearchCV(pipeline, {"adaptivelda__shrinkage": [0.1, "auto"]}, cv=3).fit(x, y)
    best = search.best_estimator_
    later = x + 4 * (x[y == 1].mean(axis=0) - x[y == 0].mean(axis=0))
    assert best.score(later, y) < 0.6
    for point in later:
        best[-1].update(best[:-1].transform([point]))
    assert best.score(later, y) > 0.85


@every_form
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda lda: pickle.loads(pickle.dumps(lda))])
@pytest.mark.filterwarnings("ignore::bcimod.errors.UnusedOption")  # all get the same options
def test_a_copy_goes_on_as_the_original_does_and_on_its_own(options, duplicate):
    x, y, later, labels = sessions()
    settings = {"first_trials": 10, "swap_delay": 4, "bags": 3}
    lda = adapted(x=x, y=y, later=later[:12], labels=labels[:12], **settings, **options)
    twin, then = duplicate(lda), lda.decision_function(x)
    for each in (lda, twin):
        assert_array_equal(twin.decision_function(x), then)
        for point, label in zip(later[12:20], labels[12:20], strict=True):
            each.update(point, label=label)
    assert_array_equal(twin.decision_function(x), lda.decision_function(x))


@every_form
def test_predicting_changes_nothing_and_fitting_again_forgets(options):
    x, y, later, labels = sessions()
    lda = AdaptiveLDA(**options).fit(x, y)
    fresh = pickle.dumps(lda)
    lda.predict(later), lda.predict_proba(later), lda.decision_function(later)
    assert pickle.dumps(lda) == fresh
    assert lda.update(later[0], label=labels[0]) == (options["rule"] != "none")
    assert_array_equal(
        lda.fit(x, y).decision_function(later), clone(lda).fit(x, y).decision_function(later)
    )


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.filterwarnings("ignore::bcimod.errors.UnusedOption")  # all get the same options
def test_neither_the_unit_nor_the_zero_of_the_features_matters(rule):
    x, y, later, labels = sessions()
    scores = [
        adapted(rule, a * x + b, y, a * later + b, labels, bags=3).decision_function(a * later + b)
        for a, b in [(1, 0), (1e-6, -3e-5)]
    ]
    assert_allclose(*scores, atol=1e-2 if "iw" in rule else 1e-6)


def test_classes_are_sorted_and_a_positive_score_means_the_second():
    x, y, later, labels = sessions()
    names = np.array(["right", "left"])
    lda = adapted("supervised", x, names[y], later, names[labels].tolist())
    assert lda.classes_.tolist() == ["left", "right"]
    assert_array_equal(lda.predict(later) == "right", lda.decision_function(later) > 0)
    assert lda.score(later, names[labels]) > 0.85


@pytest.mark.parametrize("classes", [2, 3])
def test_the_coefficients_are_the_present_ones(classes):
    x, y, later, labels = sessions(classes)
    lda = adapted("cmac", x, y, later, labels)
    assert_allclose((later @ lda.coef_.T + lda.intercept_).squeeze(), lda.decision_function(later))
    assert not hasattr(AdaptiveLDA("incremental", form="bayesian").fit(x, y), "coef_")


@pytest.mark.parametrize("rule", [name for name, rule in RULES.items() if not rule.binary])
def test_three_classes_are_told_apart_after_a_drift(rule):
    x, y, later, labels = sessions(3, apart=1.5)
    assert adapted(rule, x, y, later, labels).score(later, labels) > 0.85


@pytest.mark.parametrize("rule", RULES)
def test_a_refused_update_names_the_cause_and_changes_nothing(rule):
    x, y, later, _ = sessions()
    lda = AdaptiveLDA(rule).fit(x, y)
    before = pickle.dumps(lda)
    for point, given, cause in [
        (later[0], {"error": 1.2}, "from 0 to 1"),
        (later[0], {"error": -0.1}, "from 0 to 1"),
        (later[0], {"error": np.nan}, "from 0 to 1"),
        (later[0], {"error": "high"}, "from 0 to 1"),
        (later[0], {"label": 2}, "unknown label 2; the classes are 0, 1"),
        (later[0, :5], {"label": 0}, "5 features"),
        (later[:2], {"label": 0}, "1-dimensional"),
        (later[0] * np.inf, {"label": 0}, "infinity"),
        (list("abcdef"), {"label": 0}, "real numbers"),
    ]:
        with pytest.raises(Error, match=cause):
            lda.update(point, **given)
    assert pickle.dumps(lda) == before


@pytest.mark.parametrize("rule", ["supervised", "mean", "initial-bias"])
def test_a_rule_that_needs_a_label_says_that_it_took_no_step_without(rule):
    x, y, later, _ = sessions()
    lda = AdaptiveLDA(rule).fit(x, y)
    before = pickle.dumps(lda)
    assert (lda.update(later[0]), lda.update(later[0], error=0.1)) == (False, False)
    assert pickle.dumps(lda) == before


@pytest.mark.parametrize(
    ("options", "spoil", "cause"),
    [
        ({"rule": "pmeen"}, None, "unknown rule 'pmeen'; choose from none, pmean"),
        ({"rate": 1.5}, None, "rate must be a number from 0 to 1"),
        ({"cov_rate": 1}, None, "cov_rate must be"),
        ({"shrinkage": "some"}, None, "shrinkage must be"),
        ({"regulariser": "flattening", "strength": 2}, None, "from 0 to 1 for flattening"),
        ({"rule": "iwlda"}, None, "iwlda cannot take 3 classes"),
        ({"rule": "biwlda"}, None, "biwlda cannot take 3 classes"),
        ({"rule": "alda", "last_trials": 5}, None, "set last_trials to 6"),
        ({}, lambda x, y: (x, np.arange(len(y)) % 33), "2 to 32 classes"),
        ({}, lambda x, y: (x, y * 0), "one class"),
        ({}, lambda x, y: (x, y + 0.5), "continuous"),
        ({}, lambda x, y: (x, y[1:]), "inconsistent numbers"),
        ({}, lambda x, y: (x * np.nan, y), "NaN"),
        ({}, lambda x, y: (x * 1e200, y), "too large"),
        ({}, lambda x, y: (x[:, 0], y), "Expected 2D"),
    ],
)
def test_a_refused_fit_gives_one_line_and_keeps_the_last_fit(options, spoil, cause):
    x, y, later, _ = sessions()
    lda = AdaptiveLDA().fit(x, y)
    before = lda.decision_function(later)
    data = sessions(3, size=4)[:2]
    with pytest.raises(Error, match=cause) as raised:
        lda.set_params(**options).fit(*(spoil(*data) if spoil else data))
    assert "\n" not in str(raised.value)
    assert_array_equal(lda.decision_function(later), before)


@pytest.mark.parametrize("method", ["predict", "update"])
def test_use_before_fit(method):
    with pytest.raises(NotFittedError, match="call fit first") as raised:
        getattr(AdaptiveLDA(), method)([[0.0, 1.0]])
    assert isinstance(raised.value, Error)
