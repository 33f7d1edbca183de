"""The filters of csp against SciPy, and what its calibration leaves out."""

import numpy as np
import pytest
from scipy.linalg import eigh

import bcimod
from tests.engine.plain_signals import band_pass, covariances, noise, scale
from tests.engine.support import CLASSES, altered, day


def calibrated(recording, classes=CLASSES, **options):
    return bcimod.calibrate([recording], classes, adapt="none", **options)


@pytest.mark.parametrize(("classes", "contrasts"), [(2, 1), (3, 3)])
def test_the_filters_are_the_outer_eigenvectors_of_each_class_against_all(classes, contrasts):
    train = day(1, 18, channels=6, classes=classes)
    labels = np.array([name for _, name in train.events])
    matrices = covariances(band_pass(train.data, (8, 30)), train)
    variance = np.diagonal(matrices, axis1=1, axis2=2)
    matrices /= np.mean(variance / np.median(variance, axis=0), axis=1)[:, None, None]
    means = [matrices[labels == name].mean(axis=0) for name in np.unique(labels)]
    total = np.mean(means, axis=0)
    expected = np.hstack([eigh(mean, total)[1][:, [0, -1]] for mean in means[:contrasts]])
    model = calibrated(train, {name: name for name in np.unique(labels)}, filters=1)
    found = model._entries["bank.filters"].reshape(-1, 6)
    np.testing.assert_allclose(np.abs(found @ total @ expected).diagonal(), 1, atol=1e-3)
    assert len(found) == 2 * contrasts


@pytest.mark.parametrize("gain", [1e-6, 30, 1e6])
@pytest.mark.parametrize("channel", [0, 3])
def test_the_gain_of_a_channel_changes_nothing(channel, gain):
    train = noise(5, 20, effect=1.5)
    scaled = altered(train)
    scaled.data[channel] *= gain
    usual, found = (bcimod.replay(calibrated(r), [r], 800).scores for r in (train, scaled))
    np.testing.assert_allclose(found, usual, rtol=1e-6)


@pytest.mark.parametrize("factor", [5, 0.05])
def test_a_channel_that_is_often_loud_or_faint_is_left_out(factor):
    train = noise(5, 20)
    scale(train, 3, range(0, 20, 3), factor)
    assert calibrated(train).calibration["channels_left_out"] == ["S3"]
    assert calibrated(train, reject=False).calibration["channels_left_out"] == []


def test_many_erratic_channels_are_all_kept():
    train = noise(5, 20)
    scale(train, slice(3, None), range(0, 20, 3), 5)
    assert calibrated(train).calibration["channels_left_out"] == []


@pytest.mark.parametrize("gain", [1e-3, 1e3])
@pytest.mark.parametrize(("effect", "left_out"), [(1, ["S0"]), (1.5, [])])
def test_a_channel_unrelated_to_the_others_and_to_the_task_is_left_out(gain, effect, left_out):
    train = noise(6, 20, effect=effect)
    train.data[2:] += 2 * train.data[1]
    train.data[0] *= gain
    assert calibrated(train).calibration["channels_left_out"] == left_out


def test_loud_trials_do_not_take_the_filters_from_the_class_effect():
    train = noise(8, effect=1.3)
    scale(train, 3, [1], 6)
    filters = calibrated(train, filters=1, reject=False)._entries["bank.filters"].reshape(2, 8)
    assert np.abs(filters[0]).argmax() == 0


def test_a_strong_class_effect_is_no_reason_to_leave_anything_out():
    train = noise(5, 40, effect=6)
    train = altered(train, events=[e for t, e in enumerate(train.events) if t % 4 != 1])
    found = calibrated(train).calibration
    assert (found["channels_left_out"], found["trials"]) == ([], {"left": 20, "right": 10})


def test_block_scores_have_the_mean_of_the_trials_and_the_stored_spread():
    train = noise(4, 20, effect=1.5)
    model = calibrated(train, block_window=0.5)
    stops = [cue + after for cue, _ in train.events for after in range(160, 561, 40)]
    decoder = bcimod.Decoder(model)
    blocks = [decoder.process(part).score for part in np.split(train.data, stops, axis=1)[:-1]]
    trials = bcimod.replay(model, [train], 800).scores
    assert np.mean(blocks) == pytest.approx(np.mean(trials), abs=1e-6)
    assert np.std(blocks) == pytest.approx(model._entries["score_scale"][0])
