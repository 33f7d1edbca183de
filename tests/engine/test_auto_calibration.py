"""Each step of auto's calibration in docs/auto.md, by what it is for or against NumPy."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import orth

import bcimod
from tests.engine.plain_signals import band_pass, covariances, is_right, noise, scale
from tests.engine.support import CLASSES, altered, day

BANDS = [(8, 11), (11, 14), (14, 19), (19, 26), (26, 35), (8, 30)]


def calibrated(recording, **options):
    """Every model here comes from the recording alone."""
    return bcimod.calibrate([recording], CLASSES, prior=False, **options)


class Fitted:
    """A model's classifier, and NumPy's features of any recording through its spatial filters."""

    def __init__(self, recording):
        self.recording, self.entries = recording, calibrated(recording)._entries
        self.filters = self.entries["bank.filters"].reshape(len(BANDS), -1, len(recording.data))
        self.effect = np.diff(self.entries["state.offsets"].reshape(2, -1), axis=0)[0]
        self.weights = np.diff(self.entries["state.weights"].reshape(2, -1), axis=0)[0]

    def features(self, recording, *window):
        parts = []
        for rows, band in zip(self.filters, BANDS, strict=True):
            matrices = covariances(band_pass(rows @ recording.data, band), recording, *window)
            values, vectors = np.linalg.eigh(matrices)
            values += 1e-6 * values.mean(axis=1, keepdims=True)
            logs = (vectors * np.log(values)[:, None]) @ vectors.swapaxes(1, 2)
            i, j = np.triu_indices(len(rows))
            parts.append(logs[:, i, j] * np.where(i == j, 1, np.sqrt(2)))
        return np.hstack(parts)


@cache
def simulated():
    """With 20 left trials and 12 right ones."""
    full = day(1, channels=4)
    dropped = [event for event in full.events if event[1] == "right"][:8]
    return Fitted(altered(full, events=[event for event in full.events if event not in dropped]))


@cache
def overfitted():
    """A weak effect among many channels, so that the filters also fit much noise."""
    return Fitted(noise(16, effect=1.25))


def with_more_trials_than_features():
    return Fitted(noise(2, 20, effect=1.5))


def class_effect(x, right):
    return x[right].mean(axis=0) - x[~right].mean(axis=0)


def within_classes(x, right):
    return np.concatenate([part - part.mean(axis=0) for part in (x[right], x[~right])])


def assert_proportional(found, expected):
    unit = expected / np.linalg.norm(expected)
    assert_allclose(found / np.linalg.norm(found), unit, atol=1e-6)


def test_an_erratic_channel_is_left_out():
    train = noise(5, 20, effect=1.5)
    scale(train, 3, range(0, 20, 3), 5)
    assert calibrated(train).calibration["channels_left_out"] == ["S3"]


def test_the_bands_are_stretched_over_the_range_that_is_asked_for():
    train = noise(2, 20)
    scale(train, 0, range(1, 20, 2), 4)
    train = altered(train, band_pass(train.data, (40, 46)) + noise(2, 20, seed=1).data)
    assert calibrated(train, band=(8, 60)).calibration["accuracy"] == 1


def test_the_ridge_keeps_the_filters_off_the_difference_of_two_bridged_channels():
    train, test = noise(12, 20, effect=1.5), noise(12, 10, effect=1.5, seed=1)
    train.data[5] = train.data[4] + 1e-3 * train.data[5]
    model, scores = calibrated(train), []
    for difference in (1e-3, 3e-2):
        data = test.data.copy()
        data[5] = data[4] + difference * data[5]
        scores.append(np.array(bcimod.replay(model, [altered(test, data)], 800).scores))
    assert np.abs(scores[1] - scores[0]).max() < 0.05 * scores[0].std()


def test_loud_trials_do_not_take_the_filters_from_the_class_effect():
    train = noise(14, effect=1.3)
    for channel in range(1, 13):  # more of them than there are filters
        scale(train, channel, [channel], 7)
    span = orth(Fitted(train).filters[-1].T)
    assert span[0] @ span[0] > 0.9  # the share of channel 0 that the broad band's filters can see


def test_the_filters_take_the_geometric_mean_of_the_trials_to_the_identity():
    fitted = simulated()
    assert np.abs(fitted.features(fitted.recording).mean(axis=0)).max() < 0.01


@pytest.mark.parametrize("fit", [simulated, with_more_trials_than_features])
def test_the_classifier_is_lda_shrunk_harder_in_bands_where_the_classes_differ_little(fit):
    fitted = fit()
    x, right = fitted.features(fitted.recording), is_right(fitted.recording)
    effect, covariance = class_effect(x, right), np.cov(within_classes(x, right).T)
    variance = covariance.diagonal().reshape(len(BANDS), -1)
    separation = np.sqrt(np.mean(effect.reshape(variance.shape) ** 2 / variance, axis=1))
    target = np.repeat(variance.mean(axis=1) * separation.mean() / separation, variance.shape[1])
    assert_proportional(fitted.effect, effect)
    shrunk = 0.2 * covariance + 0.8 * np.diag(target)
    assert_proportional(fitted.weights, np.linalg.solve(shrunk, effect))


def test_unseen_trials_show_the_effect_and_the_noise_that_the_model_expects():
    """If its Gaussians are right, the score's class difference and its variance both equal d²."""
    fitted, test = overfitted(), noise(16, 120, effect=1.25, seed=1)
    scores, right = fitted.features(test) @ fitted.weights, is_right(test)
    squared_distance = fitted.weights @ fitted.effect
    assert 2 / 3 < class_effect(scores, right) / squared_distance < 3 / 2
    assert 2 / 3 < within_classes(scores, right).var() / squared_distance < 3 / 2


def test_class_means_that_were_scaled_down_count_for_more_trials_of_feedback():
    fitted = overfitted()
    seen = class_effect(fitted.features(fitted.recording), is_right(fitted.recording))
    share = np.linalg.norm(fitted.effect) / np.linalg.norm(seen)
    assert share < 0.8
    assert_allclose(fitted.entries["state.counts"], 30 / share, rtol=1e-5)


def test_the_balance_starts_as_that_of_calibration():
    assert_allclose(simulated().entries["state.balance"], [20 / 32, 12 / 32])


def test_short_windows_are_shifted_to_the_trials_mean_and_scaled_down_by_their_extra_noise():
    fitted = simulated()
    trials = fitted.features(fitted.recording)
    blocks = np.array([fitted.features(fitted.recording, at, 160) for at in range(80, 401, 80)])
    shifted = blocks + fitted.entries["block.shift"]
    assert_allclose(shifted.mean(axis=(0, 1)), trials.mean(axis=0), atol=1e-6)
    usual, extra = fitted.weights @ fitted.effect, np.var((blocks - trials) @ fitted.weights)
    assert fitted.entries["block.gain"][0] == pytest.approx(usual / (usual + extra), rel=1e-5)
