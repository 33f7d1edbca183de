"""Llera's simulated error signal, and `replay` feeding it to a rule."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import bcimod
from bcimod.decoding.playback import simulated_error


@pytest.mark.parametrize("correct", [True, False])
@pytest.mark.parametrize(("shapes", "wrong"), [((1, 5), 0.031), ((2.5, 5), 0.164), ((4, 5), 0.363)])
def test_it_errs_as_often_as_equation_18_says(shapes, wrong, correct):
    rng = np.random.default_rng(0)
    errors = np.array([simulated_error(correct, shapes, rng) for _ in range(20_000)])
    assert np.mean((errors > 0.5) == correct) == pytest.approx(wrong, abs=0.01)


def test_replay_gives_each_decision_its_own_seeded_error(calibrated, day_two):
    model, rng = calibrated("csem"), np.random.default_rng(3)
    decoder, expected, start = bcimod.Decoder(model), [], 0
    for cue, name in day_two.events:
        stop = cue + round(4 * day_two.sfreq)
        (trial,) = decoder.process(day_two.data[:, start:stop], [(cue - start, name)]).trials
        decoder.feedback(error=rng.beta(2.5, 5) if trial.label == name else rng.beta(5, 2.5))
        expected.append(trial.score)
        start = stop
    same, other = (bcimod.replay(model, day_two, feedback=(2.5, 5), seed=s).scores for s in (3, 4))
    assert same == pytest.approx(expected)
    assert other != pytest.approx(expected)


def test_a_rule_with_no_use_for_it_is_unmoved(calibrated, day_two):
    given, not_given = (
        bcimod.replay(calibrated("pmean"), day_two, feedback=kind) for kind in ((1, 5), None)
    )
    assert_array_equal(given.scores, not_given.scores)


@pytest.mark.parametrize("feedback", ["errors", (1,), (0, 5), (1, np.nan), 0.5])
def test_other_settings_are_refused(calibrated, day_two, feedback):
    with pytest.raises(bcimod.Error, match="feedback must be"):
        bcimod.replay(calibrated("cmac"), day_two, feedback=feedback)
