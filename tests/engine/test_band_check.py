"""The artifact check in the decoder's band, which docs/faults.md describes."""

import numpy as np
import pytest
from scipy.signal import freqz

import bcimod
from bcimod import _native
from bcimod.model import model_file
from tests.engine.support import CLASSES, altered, day, hum, learned, model_at, stream, trials_of

SFREQ = 512
pipelines = pytest.mark.parametrize("kind", ["auto", "pmean", "ar"])


def clean():
    return day(2, 6, channels=4, sfreq=SFREQ)


def with_burst(recording, start, seconds=0.5, times=40, hertz=10):
    """In C4, so many `times` its standard deviation in the clean signal."""
    test, time = altered(recording), np.arange(round(seconds * SFREQ)) / SFREQ
    wave = times * clean().data[1].std() * np.sin(2 * np.pi * hertz * time)
    part = test.data[1, round(start * SFREQ) :][: len(wave)]
    part += wave[: len(part)]
    return test


def without_steps(model):
    """With the limit on steps out of reach, so that only the check in the band can flag a burst."""
    entries = model._entries | {"health.level": 1000 * model._entries["health.level"]}
    return bcimod.Model(model_file.pack(entries))


def without_level(model):
    entries = {name: v for name, v in model._entries.items() if name != "health.band_level"}
    return bcimod.Model(model_file.pack(entries))


def flagged_seconds(model, recording):
    outputs = stream(bcimod.Decoder(model), recording, SFREQ)
    return [second for second, out in enumerate(outputs) if out.flags]


@pytest.mark.parametrize("sfreq", [100, 128, 160, 250, 512, 2048])
def test_the_filter_passes_the_band_but_no_offset_or_hum(sfreq):
    taps = _native.band_check_taps(sfreq, round(sfreq / 8), 35)

    def gain(*hertz):
        return np.abs(freqz(taps, worN=np.array(hertz, float), fs=sfreq)[1])

    assert gain(10, 15, 20, 25).min() > 0.6
    assert gain(0) < 1e-12
    assert gain(2) < 0.1
    assert gain(49.6, 50, 50.4, 59.6, 60, 60.4).max() < 2e-3


@pipelines
@pytest.mark.parametrize("mains", [None, 50, 60])
@pytest.mark.parametrize("stored", [True, False], ids=["stored level", "live level"])
def test_a_burst_is_flagged_and_not_learned(kind, mains, stored):
    model = model_at(kind, SFREQ) if stored else without_level(model_at(kind, SFREQ))
    cues = clean().events[:3] + clean().events[4:]  # a gap, for the filters to forget all
    base = altered(clean(), clean().data + (hum(clean(), mains) if mains else 0), cues)
    decoder, spared = bcimod.Decoder(model), bcimod.Decoder(model)
    outputs = stream(decoder, with_burst(base, cues[2][0] / SFREQ + 1.5), 32)
    assert {out.flags for out in outputs} == {(), ("artifact: C4",)}
    assert [trial.ok for trial in trials_of(outputs)] == [True, True, False, True, True]
    stream(spared, altered(base, events=cues[:2] + cues[3:]), 32)
    np.testing.assert_allclose(learned(decoder), learned(spared), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(("times", "flagged"), [(4, []), (40, [10])])
@pytest.mark.parametrize("hertz", [8, 20, 30])
@pytest.mark.parametrize("unit", [1, 1e-15])
def test_the_limit_holds_across_the_band_and_in_any_unit(times, flagged, hertz, unit):
    train = day(1, 20, channels=4, sfreq=SFREQ)
    model = bcimod.calibrate(altered(train, unit * train.data), CLASSES, adapt="none")
    test = with_burst(clean(), 10.1, times=times, hertz=hertz)
    assert flagged_seconds(without_steps(model), altered(test, unit * test.data)) == flagged


@pytest.mark.parametrize("sfreq", [100, 160, 250])  # at 100 Hz the filter is longer than a cell
def test_every_cpu_path_finds_a_burst_in_any_channel_under_strong_hum(isa, sfreq):
    train, test = day(1, 20, channels=11, sfreq=sfreq), day(2, 2, channels=11, sfreq=sfreq)
    model = without_steps(bcimod.calibrate(train, CLASSES, adapt="none"))
    time = np.arange(test.data.shape[1]) / sfreq
    burst = (abs(time - 5) < 0.25) * np.sin(2 * np.pi * 10 * time)
    for channel, name in enumerate(test.ch_names):
        data = test.data + 20 * test.data.std() * np.cos(2 * np.pi * 60 * time)
        data[channel] += 40 * test.data[channel].std() * burst
        outputs = stream(bcimod.Decoder(model), altered(test, data), 7)
        assert {out.flags for out in outputs} == {(), (f"artifact: {name}",)}


def test_the_check_reaches_the_top_of_a_higher_band():
    train, test = day(1, 20, channels=4, sfreq=SFREQ), with_burst(clean(), 10.1, hertz=80)
    for band, flagged in [((8, 30), []), ((70, 90), [10])]:
        model = bcimod.calibrate(train, CLASSES, adapt="none", band=band)
        assert flagged_seconds(without_steps(model), test) == flagged


def test_a_stored_level_guards_the_first_second():
    model = without_steps(model_at("pmean", SFREQ))
    assert flagged_seconds(model, with_burst(clean(), 0.1)) == [0]


def test_a_level_that_lasts_for_eight_seconds_in_all_channels_is_accepted():
    model = without_steps(model_at("pmean", SFREQ))
    burst = (with_burst(clean(), 10.1, seconds=60).data - clean().data)[1]
    assert flagged_seconds(model, altered(clean(), clean().data + burst)) == list(range(10, 19))


def test_a_channel_that_stays_loud_alone_is_excluded_until_it_is_mended():
    model, test = without_steps(model_at("pmean", SFREQ)), with_burst(clean(), 2.1, seconds=15)
    flags = [out.flags for out in stream(bcimod.Decoder(model), test, SFREQ)]
    assert set(flags[2:12]) == {("artifact: C4",)}
    assert set(flags[13:22]) == {("degraded: C4",)}
    assert set(flags[22:]) == {()}


@pytest.mark.parametrize("gain", [20, 100])
def test_hum_does_not_hide_a_channel_that_has_become_loud(shared, gain):
    """Nearly all of this subject's steps at C3 are hum. Left in, the channel gives chance."""
    train, test = (bcimod.read(shared / f"data/eegmmidb/S007R0{run}.edf") for run in (3, 4))
    model = bcimod.calibrate(train, {"left": "T1", "right": "T2"}, pipeline="csp")
    test.data[test.ch_names.index("C3.."), 5 * 160 :] *= gain
    outputs = stream(bcimod.Decoder(model), test, 160)[:-1]  # the file ends in zeros
    assert all(out.flags for out in outputs[5:])
    assert {out.flags for out in outputs[22:]} == {("degraded: C3..",)}
    assert np.mean([trial.label == trial.cue for trial in trials_of(outputs[22:])]) > 0.9


def test_ordinary_eeg_is_seldom_flagged(shared):
    outputs = []
    for subject in (1, 2, 7):
        train, test = (bcimod.read(shared / f"data/eegmmidb/S00{subject}R0{r}.edf") for r in (3, 4))
        model = bcimod.calibrate(train, {"left": "T1", "right": "T2"}, adapt="none")
        outputs += stream(bcimod.Decoder(model), test)
    assert np.mean([not out.ok for out in outputs]) < 0.01


@pytest.mark.parametrize("stored", [True, False])
def test_a_return_to_the_usual_level_after_a_quiet_stretch_is_no_burst(stored):
    model, test = model_at("pmean", SFREQ), altered(clean())
    noise = np.random.default_rng(0).standard_normal(15 * SFREQ + 2)
    test.data[1, 5 * SFREQ : 20 * SFREQ] = np.diff(noise, 2)  # the usual steps, but an empty band
    assert flagged_seconds(model if stored else without_level(model), test) == []
