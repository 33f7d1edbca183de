import numpy as np
import pytest

from bcimod.evaluation.cursor import cursor_trials, outcomes, scaled_score
from bcimod.evaluation.trace import Decisions, Trace


def trace_of(labels, logits, control=None):
    """Twenty blocks a trial, each with its trial's logits."""
    count, trials = len(labels), np.array(logits, float)
    said, zeros = np.ones(count, bool), np.zeros(count, np.intp)
    blocks = Decisions(np.repeat(trials, 20, axis=0), np.repeat(said, 20))
    owners = np.repeat(np.arange(count), 20)
    return Trace(
        np.array(labels), zeros, zeros, said, Decisions(trials, said), blocks, owners, control
    )


def test_a_cursor_must_average_063_of_full_speed_to_arrive():
    trace = trace_of([1, 1, 1, 0], np.outer([0.64, 0.62, -0.64, -3], [-1, 1]))
    assert outcomes(trace, trace.blocks.logits) == {"hit": 0.5, "miss": 0.25, "timeout": 0.25}


def test_the_first_target_that_is_reached_ends_the_trial():
    velocity = np.outer([-3] * 5 + [3] * 15, [-1, 1])
    assert outcomes(trace_of([1], [[0, 0]]), velocity)["miss"] == 1


def test_the_scaled_score_has_the_speed_of_the_lead_whatever_the_classes():
    trace = trace_of([0, 2], [[2, 0, -2], [-30, -30, 60]])
    sizes = np.sqrt(np.mean(scaled_score(trace, 4.0) ** 2, axis=1))
    assert sizes[[0, -1]] == pytest.approx([0.5, 3])
    assert outcomes(trace, scaled_score(trace, 4.0)) == {"hit": 0.5, "miss": 0, "timeout": 0.5}


def test_each_steering_is_judged_by_its_own_signal():
    """Scores a tenth of their size in calibration: the Normalizer needs one trial of each class."""
    labels = [0, 1] * 5
    logits = np.outer([-0.05, 0.05] * 5, [-1, 1])
    found = cursor_trials(trace_of(labels, logits, -20 * np.repeat(logits, 20, axis=0)), 0.1, 1.0)
    assert found["control"]["miss"] == found["scaled_score"]["timeout"] == 1
    assert found["normalizer"] == {"hit": 0.8, "miss": 0, "timeout": 0.2}
