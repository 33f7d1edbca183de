"""Each rule that takes a step a trial, beside a transcription of its paper."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from bcimod import AdaptiveLDA
from tests.rules.clouds import adapted, sessions
from tests.rules.papers import gan, llera, vidaurre

OTHER_RATES = {"rate": 0.11, "cov_rate": 0.04}


def labels_only(label, _):
    return {"label": label}


def any_feedback(label, rng):
    kinds = [{}, {"label": label}, {"error": rng.random()}, {"error": rng.integers(2)}]
    return kinds[rng.choice(4, p=[0.2, 0.2, 0.55, 0.05])]


def agree(rule, paper, feedback, classes=2, size=6, steps=40, tolerance=1e-8, **options):
    x, y, later, labels = sessions(classes, size, apart=2.5 / np.sqrt(size))
    ours, theirs = AdaptiveLDA(rule, shrinkage=None, **options).fit(x, y), paper(x, y, **options)
    rng = np.random.default_rng(1)
    for step in range(steps):
        given = feedback(labels[step], rng)
        ours.update(later[step], **given)
        theirs.update(later[step], **given)
        if step % 10 < 9:
            continue
        found = ours.decision_function(later)
        if hasattr(theirs, "score"):
            expected = theirs.score(later)
        else:  # only the differences between the classes' logits mean anything
            expected = np.diff(theirs.logits(later)).squeeze()
            found = found if classes == 2 else np.diff(found)
        assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize(("size", "options"), [(6, {}), (13, OTHER_RATES)])
@pytest.mark.parametrize(
    ("rule", "paper"),
    [
        ("none", vidaurre.Lda),
        ("pmean", vidaurre.PMean),
        ("pmean-gcov", vidaurre.PMeanGcov),
        ("scaling", vidaurre.Scaling),
        ("supervised", vidaurre.Supervised),
        ("mean", vidaurre.Mean),
    ],
)
@pytest.mark.filterwarnings("ignore::bcimod.errors.UnusedOption")  # all get the same options
def test_vidaurre(isa, rule, paper, size, options):
    agree(rule, paper, labels_only, size=size, **options)


@pytest.mark.parametrize("options", [{}, {"first_trials": 30}])
def test_initial_bias(isa, options):
    agree("initial-bias", vidaurre.InitialBias, labels_only, **options)


def test_initial_bias_waits_until_each_class_has_come():
    x, y, later, _ = sessions()
    lda = adapted("initial-bias", x, y, later[:30], [0] * 30)
    assert_array_equal(lda.intercept_, AdaptiveLDA("none").fit(x, y).intercept_)
    lda.update(later[30], label=1)
    middle = (later[:30].mean(axis=0) + later[30]) / 2
    assert lda.decision_function([middle]) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("rule", ["none", "pmean", "pmean-gcov", "supervised", "mean"])
def test_vidaurre_with_four_classes(isa, rule):
    agree(rule, partial(vidaurre.ManyClasses, rule=rule), labels_only, classes=4)


@pytest.mark.parametrize(
    ("size", "options"), [(6, {}), (6, {"centred": False}), (13, OTHER_RATES | {"diff_rate": 0.03})]
)
def test_cmac(isa, size, options):
    agree("cmac", llera.Cmac, any_feedback, size=size, **options)


@pytest.mark.parametrize("classes", [2, 4])
def test_cmac_with_any_number_of_classes(isa, classes):
    agree("cmac", llera.ManyClassCmac, any_feedback, classes, diff_rate=0.03)


@pytest.mark.parametrize(
    ("classes", "size", "options"), [(2, 6, {}), (2, 13, OTHER_RATES), (3, 6, {})]
)
def test_csem(isa, classes, size, options):
    agree("csem", llera.Csem, any_feedback, classes, size, **options)


@pytest.mark.parametrize(("classes", "options"), [(2, {}), (3, {"last_trials": 90})])
def test_alda(classes, options):
    """The tolerance is that of stopping EM, which the transcription runs for longer."""
    agree("alda", llera.Alda, any_feedback, classes, size=3, steps=20, tolerance=1e-2, **options)


@pytest.mark.parametrize(("classes", "gate"), [(2, 0), (3, 0.9)])
@pytest.mark.parametrize("teacher", ["clusters", "output", "labels"])
@pytest.mark.parametrize("form", ["lda", "bayesian"])
def test_incremental(form, teacher, classes, gate):
    def some_labels(label, rng):
        return {"label": label} if rng.random() < 0.2 else {}

    options = {"form": form, "teacher": teacher, "gate": gate}
    agree("incremental", gan.Incremental, some_labels, classes, **options)


def test_cmac_without_its_two_slow_rates_is_pmean():
    x, y, later, labels = sessions()
    cmac, pmean = AdaptiveLDA("cmac", diff_rate=0, cov_rate=0), AdaptiveLDA("pmean")
    rng = np.random.default_rng(0)
    for lda in (cmac, pmean):
        lda.fit(x, y)
        for point, label in zip(later, labels, strict=True):
            lda.update(point, **any_feedback(label, rng))
    assert_allclose(cmac.decision_function(later), pmean.decision_function(later), atol=1e-10)


@pytest.mark.parametrize("error", [0.5, None])
def test_csem_with_an_uninformative_error_is_sem(error):
    x, y, later, _ = sessions()
    csem, sem = AdaptiveLDA("csem", shrinkage=None).fit(x, y), llera.Sem(x, y)
    for point in later:
        csem.update(point, error=error)
        sem.update(point)
    assert_allclose(csem.decision_function(later), np.diff(sem.logits(later)).ravel(), atol=1e-8)


@pytest.mark.parametrize("rule", ["cmac", "csem", "alda"])
def test_a_label_is_a_certain_error_signal(rule):
    x, y, later, labels = sessions()
    lda = AdaptiveLDA(rule).fit(x, y)
    for point, label in zip(later, labels, strict=True):
        lda.update(point, error=lda.predict([point])[0] != label)
    assert_allclose(lda.coef_, adapted(rule, x, y, later, labels).coef_)


def test_an_error_is_shared_by_the_other_classes_in_proportion_to_their_likelihood():
    x, y, later, _ = sessions(4, apart=0.3)
    lda = AdaptiveLDA("cmac", rate=0, diff_rate=0.1).fit(x, y)
    (proba,), before = lda.predict_proba(later[:1]), lda._state()
    lda.update(later[0], error=1)
    pull = (lda._state()["state.offsets"] - 0.9 * before["state.offsets"]).reshape(4, -1)
    shares = (pull[:, 0] / (0.1 * (later[0] - before["state.centre"])[0]) + 1) / 4
    proba[proba.argmax()] = 0
    assert_allclose(shares, proba / proba.sum(), atol=1e-9)


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("shrinkage", [None, "auto"])
def test_without_adaptation_it_is_the_lda_of_scikit_learn(classes, shrinkage):
    x, y, later, _ = sessions(classes)
    ours = AdaptiveLDA("none", shrinkage=shrinkage).fit(x, y)
    theirs = LinearDiscriminantAnalysis("lsqr", shrinkage).fit(x, y)
    assert_allclose(ours.predict_proba(later), theirs.predict_proba(later), atol=1e-9)
