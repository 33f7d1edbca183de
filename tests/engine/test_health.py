"""The limits and times of docs/faults.md, on white noise, whose level is known."""

from functools import cache

import numpy as np
import pytest

import bcimod
from tests.engine.plain_signals import noise
from tests.engine.support import CLASSES, KINDS, SFREQ, altered, stream, trials_of

CELL = SFREQ // 8


@cache
def model():
    return bcimod.calibrate([noise(4, 20, effect=1.5)], CLASSES, adapt="none")


def signal():
    """Over two minutes without cues."""
    return altered(noise(4, 35, seed=1), events=[])


def seconds(start, end):
    return slice(round(start * SFREQ), round(end * SFREQ))


def flags(recording, block=SFREQ):
    """Those of each block, which by default is a second."""
    return [out.flags for out in stream(bcimod.Decoder(model()), recording, block)]


def test_an_offset_at_the_start_is_no_artifact():
    assert not any(flags(altered(signal(), signal().data + 1e4)))


def test_a_fault_is_flagged_until_the_filters_have_had_two_cells_to_settle():
    test = signal()
    test.data[1, 40 * CELL + 5] = np.nan
    flagged = [cell for cell, found in enumerate(flags(test, CELL)) if found]
    assert flagged == list(range(40, 40 + 8 + 2))  # the window holds 8 cells


@pytest.mark.parametrize(("length", "flag"), [(0.25, "artifact"), (0.5, "units")])
def test_the_units_are_doubted_only_after_half_a_second(length, flag):
    test = signal()
    test.data[:, seconds(5, 5 + length)] *= 1e4
    assert flags(test)[5][0].startswith(flag)


@pytest.mark.parametrize(("gain", "burst", "flagged"), [(0.2, 20, True), (5, 4, False)])
def test_the_limit_for_artifacts_follows_the_level(gain, burst, flagged):
    test = altered(signal(), gain * signal().data)
    test.data[1, seconds(60, 60.5)] *= burst
    assert flags(test)[60] == (("artifact: S1",) if flagged else ())


@pytest.mark.parametrize(
    ("rows", "gain"), [(slice(None), 1e4), (1, 1e3)], ids=["wrong units", "a loose channel"]
)
def test_a_long_loud_fault_does_not_blunt_the_limit(rows, gain):
    test = signal()
    test.data[rows, seconds(5, 120)] *= gain
    test.data[1, seconds(128, 128.25)] *= 60
    found = flags(test)
    assert (found[127], found[128]) == ((), ("artifact: S1",))


def test_a_channel_that_was_stuck_comes_back_with_its_old_limit():
    test = signal()
    stuck = test.data[1, seconds(5, 14.5)].reshape(-1, CELL)
    stuck[:] = 0.1 * stuck[:, :1]  # one small step in each cell
    test.data[1, seconds(20, 20.25)] = np.tile([6, -6], CELL)  # 8.5 times the usual step
    found = flags(test)
    assert found[13] == ("degraded: S1",)
    assert not any(found[20:])


def test_a_long_outage_of_all_channels_counts_against_none_of_them():
    test = signal()
    test.data[:, seconds(5, 45)] = np.nan
    test.data[1, seconds(45, 45.5)] = np.nan  # it is a little late in coming back
    assert not any(flags(test)[47:])


def test_a_dead_channel_is_set_aside_after_two_seconds_and_used_again_after_five():
    test = signal()
    test.data[1, 40 * CELL : 80 * CELL - 1] = np.nan
    aside = [cell for cell, found in enumerate(flags(test, CELL)) if "degraded: S1" in found]
    assert aside == list(range(40 + 16 - 1, 80 + 40 - 1))


@pytest.mark.parametrize(("length", "decided"), [(1.25, True), (1.75, False)])
def test_a_trial_is_neutral_only_if_over_half_of_it_is_lost(length, decided):
    test = altered(signal(), events=[(5 * SFREQ, "trial")])
    test.data[:, seconds(6, 6 + length)] = np.nan
    (trial,) = trials_of(stream(bcimod.Decoder(model()), test, SFREQ))
    assert (trial.ok, trial.label is not None) == (False, decided)


def test_a_new_run_judges_a_dead_channel_afresh():
    decoder, test = bcimod.Decoder(model()), signal()
    test.data[1] = 0
    assert stream(decoder, test, SFREQ)[-1].flags == ("degraded: S1",)
    decoder.new_run()
    test = signal()
    test.data[1, 5] = np.nan
    found = [out.flags for out in stream(decoder, test, SFREQ)]
    assert (found[0], any(found[2:])) == (("nonfinite: S1",), False)


@pytest.mark.parametrize("kind", ["auto", "ar", "pmean"])
def test_dead_channels_that_the_others_determine_are_hardly_missed(kind):
    rng = np.random.default_rng(2)
    mixing = rng.standard_normal((16, 3))

    def mixed(sources):
        data = mixing @ sources.data
        data += 0.05 * rng.standard_normal(data.shape)
        return altered(sources, data, ch_names=[f"S{c}" for c in range(16)])

    train, test = (mixed(noise(3, 20, effect=1.5, seed=seed)) for seed in (0, 1))
    train.data[0, train.events[3][0] + 20] = 1e4  # a spike must not spoil the regression
    calibrated = bcimod.calibrate([train], CLASSES, **KINDS[kind])
    expected = np.array(bcimod.replay(calibrated, [test], 800).scores)
    test.data[:3] = 0
    found = np.array(bcimod.replay(calibrated, [test], 800).scores)
    assert np.sqrt(np.mean((found - expected) ** 2)) < 0.25 * expected.std()


def test_the_estimate_does_not_lean_on_the_difference_of_two_bridged_channels():
    train, test = noise(4, 20, effect=1.5), noise(4, 10, effect=1.5, seed=1)
    train.data[3] = train.data[2] + 1e-4 * train.data[3]
    test.data[1] = 0
    calibrated, scores = bcimod.calibrate([train], CLASSES, adapt="none"), []
    for difference in (1e-4, 3e-2):
        data = test.data.copy()
        data[3] = data[2] + difference * data[3]
        scores.append(np.array(bcimod.replay(calibrated, [altered(test, data)], 800).scores))
    assert np.abs(scores[1] - scores[0]).max() < 0.05 * scores[0].std()


def test_artifacts_in_calibration_do_not_raise_the_level():
    train = noise(4, 20)
    train.data[1, :: 30 * SFREQ] = 1e4
    level = bcimod.calibrate([train], CLASSES, adapt="none")._entries["health.level"]
    np.testing.assert_allclose(level, 2, rtol=0.15)  # the variance of a step in white noise


def test_a_channel_that_is_flat_for_most_of_calibration_is_left_out():
    train = noise(4, 20)
    train.data[2, 30 * SFREQ :] = 0
    with pytest.warns(UserWarning, match="flat or empty channels: S2"):
        found = bcimod.calibrate([train], CLASSES, adapt="none").calibration
    assert found["trials"] == {"left": 10, "right": 10}
