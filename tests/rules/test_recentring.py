"""The option `recentre`."""

import pickle

import numpy as np
import pytest

import bcimod
from bcimod import AdaptiveLDA
from tests.engine.support import CLASSES, altered, day, stream, trials_of
from tests.rules.clouds import sessions


def causal_scores(lda, later):
    scores = []
    for point in later:
        scores.append(lda.decision_function([point])[0])
        lda.update(point)
    return np.array(scores)


@pytest.mark.parametrize("rule", ["none", "cmac", "csem", "alda", "incremental", "iwlda"])
def test_the_rule_sees_each_trial_less_the_drift_of_those_before_it(rule):
    x, y, later, _ = sessions(trials=60)
    drift, recentred = np.zeros(x.shape[1]), []
    for seen, point in enumerate(later):
        recentred.append(point - drift)
        drift = drift + max(1 / (seen + 2), 0.05) * (recentred[-1] - x.mean(axis=0))
    lda = AdaptiveLDA(rule, recentre=True).fit(x, y)
    expected = causal_scores(AdaptiveLDA(rule).fit(x, y), recentred)
    np.testing.assert_allclose(causal_scores(lda, later), expected, rtol=1e-6, atol=1e-6)
    lda = pickle.loads(pickle.dumps(lda))
    np.testing.assert_allclose(later @ lda.coef_[0] + lda.intercept_, lda.decision_function(later))


@pytest.mark.parametrize("rule", ["csem", "alda", "incremental", "iwlda", "biwlda"])
def test_it_rescues_the_rules_that_a_large_shift_defeats(rule):
    """The classes lie 1.9 standard deviations apart, and the shift is 5.5."""
    rng = np.random.default_rng(0)
    y, labels = np.arange(80) % 2, rng.permutation(np.arange(160) % 2)
    x, later = (rng.standard_normal((len(k), 4)) + np.outer(k, [1.9, 0, 0, 0]) for k in (y, labels))
    shifted = later + 5.5 * np.array([0.8, 0.6, 0, 0])
    unshifted, plain, recentred = (
        np.mean((causal_scores(AdaptiveLDA(rule, recentre=on).fit(x, y), points) > 0) == labels)
        for on, points in [(False, later), (False, shifted), (True, shifted)]
    )
    assert plain < 0.55
    # Without an error signal, alda's EM does not come back from the first trials' mistakes.
    assert recentred > unshifted - (0.1 if rule == "alda" else 0.04)


@pytest.mark.parametrize("clock", ["trial", "self-paced"])
@pytest.mark.parametrize(
    "pipeline", [{}, {"pipeline": "ar", "normaliser": "pcaonly", "laplacian": False}]
)
def test_a_decoder_recentres_and_its_saved_state_keeps_the_drift(pipeline, clock):
    model = bcimod.calibrate(day(1), CLASSES, adapt="incremental", recentre=True, **pipeline)
    test = altered(day(1, 20), 3 * day(1, 20).data)
    decoder = bcimod.Decoder(model, clock=clock)
    stream(decoder, test, 800)
    assert bcimod.replay(decoder.state(), test, 800, clock=clock).accuracy >= 0.8
    assert np.abs(decoder.state()._entries["state.drift"]).max() > 1


def test_the_sub_windows_of_a_refit_are_recentred_too():
    model = bcimod.calibrate(day(1), CLASSES, adapt="iwlda", recentre=True, sub_windows=3)
    decoder = bcimod.Decoder(model)
    trials = trials_of(stream(decoder, altered(day(1, 20), 3 * day(1, 20).data), 800))
    state = decoder.state()._entries
    collected = state["state.collected"].reshape(40, 3, -1)[10 : len(trials)]
    np.testing.assert_allclose(collected.mean(axis=(0, 1)), state["origin"], atol=0.5)
