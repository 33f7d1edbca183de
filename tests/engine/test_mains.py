"""Mains hum, which docs/faults.md says that a model shrugs off."""

import numpy as np
import pytest
from scipy.signal import butter, sosfreqz

import bcimod
from bcimod.calibration.spatial import band_pass
from tests.engine.support import CLASSES, KINDS, altered, day, hum, model_at, stream, trials_of

pipelines = pytest.mark.parametrize("kind", ["auto", "pmean", "ar"])


def decibels(sections, hertz, sfreq):
    return 20 * np.log10(np.abs(sosfreqz(sections, hertz, fs=sfreq)[1]) + 1e-300)


@pytest.mark.parametrize("sfreq", [64, 80, 100, 120, 125, 128, 160, 250, 512, 2048])
@pytest.mark.parametrize("band", [(8, 11), (19, 26), (8, 30), (8, 45), (30, 70), (1, 200)])
def test_the_filters_remove_hum_and_keep_the_band(sfreq, band):
    band = (min(band[0], 0.3 * sfreq), min(band[1], 0.48 * sfreq))
    sections = band_pass(*band, sfreq)
    assert len(sections) <= 32  # the most that the engine takes
    hum = np.add.outer([50, 60], np.linspace(-0.4, 0.4, 41)).ravel()
    assert decibels(sections, hum, sfreq).max() < -78  # the response repeats, as aliasing does
    harmonics = np.r_[2 * hum, 3 * hum]
    assert np.all(decibels(sections, harmonics[harmonics < sfreq / 2 - 2], sfreq) < -58)

    lines = np.array([50, 60, 100, 120, 150, 180])
    lines = lines[(lines <= 60) | (lines <= sfreq / 2)]
    aliases = np.abs(lines - sfreq * np.round(lines / sfreq))
    kept = np.linspace(*band, 200)
    kept = kept[np.abs(kept[:, None] - aliases).min(axis=1) > 5]
    plain = butter(4, band, "bandpass", output="sos", fs=sfreq)
    np.testing.assert_allclose(
        decibels(sections, kept, sfreq), decibels(plain, kept, sfreq), atol=0.5
    )


@pytest.mark.filterwarnings("ignore:.* contradict what anatomy expects")  # these files do
@pipelines
def test_hum_that_appears_on_the_second_day_costs_no_trial(shared, kind):
    first, second = (bcimod.read(shared / f"cases/recordings/hum_day{n}.edf") for n in (1, 2))
    model = bcimod.calibrate(first, {"l": "L", "r": "R"}, **KINDS[kind])
    assert bcimod.replay(model, second).accuracy == 1


def assert_alike(outputs, expected):
    """Nothing is flagged, and the trials' scores differ by under a twentieth of their spread."""
    assert not any(out.flags for out in outputs)
    found, wanted = (np.array([t.score for t in trials_of(each)]) for each in (outputs, expected))
    assert np.abs(found - wanted).max() < 0.05 * wanted.std()


@pipelines
@pytest.mark.parametrize("sfreq", [80, 128, 160, 250, 512])
@pytest.mark.parametrize("hertz", [50, 49.7, 60, 60.3])
def test_a_millivolt_of_hum_with_harmonics_changes_nothing(kind, sfreq, hertz):
    clean = day(2, 6, channels=4, sfreq=sfreq)
    test = altered(clean, clean.data + hum(clean, hertz))
    found, expected = (stream(bcimod.Decoder(model_at(kind, sfreq)), r) for r in (test, clean))
    assert_alike(found, expected)


@pipelines
@pytest.mark.parametrize("hertz", [50, 49.7, 60])
def test_hum_at_half_the_sampling_rate_is_flagged_only_as_it_first_swells(kind, hertz):
    """Sampled at 100 Hz, 49.7 Hz beats, and may start from next to nothing."""
    clean = day(2, 6, channels=4, sfreq=100)
    test = altered(clean, clean.data + hum(clean, hertz))
    found, expected = (stream(bcimod.Decoder(model_at(kind, 100)), r, 100) for r in (test, clean))
    assert_alike(found[2:], expected[2:])


@pipelines
def test_hum_in_one_channel_or_in_calibration_only_is_no_fault(kind):
    train, test = day(1, 20, channels=4), day(2, 6, channels=4)
    loud = altered(train, train.data + 3 * hum(train, 50))
    expected = stream(bcimod.Decoder(model_at(kind, 160)), test)
    assert_alike(
        stream(bcimod.Decoder(bcimod.calibrate(loud, CLASSES, **KINDS[kind])), test), expected
    )
    test = altered(test)
    test.data[1] += 3 * hum(test, 60)[1]
    assert_alike(stream(bcimod.Decoder(model_at(kind, 160)), test), expected)


@pipelines
def test_hum_that_sets_in_during_a_run_is_a_passing_artifact(kind):
    test = altered(day(2, 6, channels=4))
    test.data[:, 1605:] += hum(test, 50)[:, 1605:]
    test.data[2, 4000] = np.nan  # makes the checks look at every channel's level again
    outputs = stream(bcimod.Decoder(model_at(kind, 160)), test, 160)
    assert [second for second, out in enumerate(outputs) if out.flags] == [10, 25]


def test_wrong_units_are_flagged_in_spite_of_hum():
    test = day(2, 6, channels=4)
    test = altered(test, 1e6 * (test.data + hum(test, 49.8)))
    outputs = stream(bcimod.Decoder(model_at("pmean", 160)), test, 160)
    assert all(out.flags[0].startswith("units") for out in outputs)
