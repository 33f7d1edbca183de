"""Signal as amplifiers deliver it. docs/faults.md states what these tests hold."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import bcimod
from tests.engine.support import (
    CLASSES,
    DECODERS,
    SFREQ,
    TRAINED,
    accuracy,
    altered,
    day,
    learned,
    model_of,
    stream,
    trials_of,
)

every_kind = pytest.mark.parametrize("kind", DECODERS)
trained_kinds = pytest.mark.parametrize("kind", TRAINED)  # a new starter has no levels yet
RECOVERY = int(1.5 * SFREQ)
INSIDE = day(2, 6).events[2][0] + 203  # in the window of the third trial
C4, ALL = slice(1, 2), slice(None)
NOISE = 1e4 * np.random.default_rng(0).standard_normal((16, 300))

FAULTS = {
    "one NaN": (C4, 1, np.nan, "nonfinite: C4"),
    "infinity": (C4, 3, -np.inf, "nonfinite: C4"),
    "a spike": (C4, 1, 1e4, "artifact: C4"),
    "a huge spike": (C4, 1, 1e100, "artifact: C4"),
    "the largest spike": (C4, 1, 1.7e308, "nonfinite: C4"),
    "a flat channel": (C4, 160, 0.0, "flat: C4"),
    "a railed channel": (C4, 160, 32767.0, "flat: C4"),
    "a lost block": (ALL, 16, 0.0, "flat: C3, C4, Cz"),
    "a gap": (ALL, 100, np.nan, "nonfinite: C3, C4, Cz"),
    "a burst": (ALL, 300, NOISE / 100 * 3, "artifact: C3, C4, Cz"),
}


@every_kind
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_flagged_teaches_nothing_and_passes(kind, fault):
    rows, length, value, flag = FAULTS[fault]
    cues = day(2, 6).events[:3] + day(2, 6).events[4:]  # a gap, for the filters to forget all
    test = altered(day(2, 6), events=cues)
    test.data[rows, INSIDE : INSIDE + length] = value
    decoder = bcimod.Decoder(model_of(kind))
    outputs = stream(decoder, test)

    assert any(text.startswith(flag) for out in outputs for text in out.flags)
    flagged = [16 * (n + 1) for n, out in enumerate(outputs) if not out.ok]
    assert INSIDE < flagged[0] <= INSIDE + 32
    assert flagged[-1] <= INSIDE + length + RECOVERY
    assert all(out.ok == (out.flags == ()) and np.isfinite(out.score) for out in outputs)
    assert all(out.score == 0 and out.label is None for out in outputs if not out.ok)
    trials = trials_of(outputs)
    assert [trial.ok for trial in trials] == [True, True, False, True, True]
    assert np.isfinite(trials[2].score)

    np.testing.assert_allclose(learned(decoder), spared(kind, cues), rtol=1e-6, atol=1e-6)


def spared(kind, cues):
    """The state after the clean signal, with a pause for the third trial.

    That trial keeps its cue, at which a rule stops waiting for feedback on the one before.
    """
    decoder, data = bcimod.Decoder(model_of(kind)), day(2, 6).data
    start, end = cues[2][0] + 1, cues[2][0] + 4 * SFREQ
    decoder.process(data[:, :start], cues[:3])
    decoder.pause()
    decoder.process(data[:, start:end])
    decoder.resume()
    decoder.process(data[:, end:], [(at - end, name) for at, name in cues[3:]])
    return learned(decoder)


@trained_kinds
def test_a_nan_first_second(kind):
    test = altered(day(2, 6))
    test.data[:, :SFREQ] = np.nan
    outputs = stream(bcimod.Decoder(model_of(kind)), test)
    assert not outputs[0].ok
    assert all(out.ok for out in outputs[(SFREQ + RECOVERY) // 16 :])
    late_start = altered(test, test.data[:, SFREQ:], [(at - SFREQ, n) for at, n in test.events])
    expected = bcimod.replay(model_of(kind), [late_start]).scores
    np.testing.assert_allclose([t.score for t in trials_of(outputs)], expected, atol=1e-8)


@trained_kinds
def test_a_burst_does_not_ring_on_into_the_next_window(kind):
    cue = day(1).events[0][0]
    test = altered(day(1, 40), day(1).data[:, :900].copy(), [(cue, "trial")])
    decoder = bcimod.Decoder(model_of(kind))
    stream(decoder, test)
    clean = decoder._last_trial()
    test.data[:, cue - 261 : cue + 39] += NOISE / 100 * 3
    decoder.reset()
    (trial,) = trials_of(stream(decoder, test))
    assert trial.ok
    assert np.abs(decoder._last_trial() - clean).max() < 0.5


def test_a_fault_early_in_a_long_block_is_reported():
    block = day(2).data[:, :2000].copy()
    block[3, 100] = np.nan
    out = bcimod.Decoder(model_of("pmean")).process(block)
    assert (out.ok, out.flags) == (False, ("nonfinite: Fz",))


def test_a_jump_in_the_offset_is_a_passing_artifact():
    test = altered(day(2, 6))
    test.data[:, INSIDE:] += 5e4
    trials = trials_of(stream(bcimod.Decoder(model_of("none")), test))
    assert [trial.ok for trial in trials] == [True, True, False, True, True, True]
    expected = bcimod.replay(model_of("none"), [day(2, 6)]).scores
    np.testing.assert_allclose([t.score for t in trials[3:]], expected[3:], atol=1e-6)


@every_kind
@pytest.mark.parametrize("clock", ["trial", "self-paced"])
@pytest.mark.parametrize("value", [0.0, np.nan, 32767.0])
def test_no_signal_at_all_is_neutral_and_reaches_no_state(kind, clock, value):
    decoder = bcimod.Decoder(model_of(kind), clock=clock)
    test = altered(day(2, 12), np.full_like(day(2, 12).data, value))
    outputs = stream(decoder, test, 160)
    for said in outputs + trials_of(outputs):
        assert (said.ok, said.score, said.label, list(said.proba)) == (False, 0, None, [0.5, 0.5])
    assert decoder.state()._to_bytes() == model_of(kind)._to_bytes()
    decoder.process(day(2).data[:, :RECOVERY])
    assert decoder.process(day(2).data[:, RECOVERY : RECOVERY + 16]).flags == ()


def test_replay_counts_a_trial_without_signal_as_wrong():
    test = altered(day(1))
    test.data[:, 300:1000] = np.nan
    result = bcimod.replay(model_of("none"), [test])
    assert (len(result.labels), result.predicted[0], result.accuracy) == (40, None, 39 / 40)


def spoil(data, how):
    rng = np.random.default_rng(1)
    if how == "pops":
        data[::300] = 1e5
    else:
        noise = rng.standard_normal(len(data))
        data[:] = {"zero": 0, "nan": np.nan, "shorted": 1e-3 * noise, "loose": 3e3 * noise}[how]


@trained_kinds
@pytest.mark.parametrize(
    ("how", "seconds"), [("zero", 4), ("nan", 4), ("shorted", 4), ("loose", 12), ("pops", 32)]
)
def test_with_a_dead_channel_it_goes_on_learning_flagged_as_degraded(kind, how, seconds):
    test = altered(day(2, 100))
    spoil(test.data[0], how)  # the right hand's rhythm
    outputs = stream(bcimod.Decoder(model_of(kind)), test, 160)
    assert not outputs[1].ok
    assert all(out.ok and out.flags == ("degraded: C3",) for out in outputs[seconds:])
    assert accuracy(trials_of(outputs), test, last=50) > 0.8


def test_a_dead_channel_is_estimated_from_the_others(shared):
    train, test = (
        [bcimod.read(shared / f"data/eegmmidb/S007R{run:02}.edf") for run in runs]
        for runs in [(3, 7, 11), (4, 8, 12)]
    )
    model = bcimod.calibrate(train, {"left": "T1", "right": "T2"}, adapt="none")
    for recording in test:
        recording.data[[8, 12]] = 0  # C3 and C4
    assert bcimod.replay(model, test).accuracy > 0.85


def test_loud_channels_far_from_the_hands_cost_auto_nothing(shared):
    motor, others = (
        ["C3", "C4", "Cz", "CP3", "CP4", "FC3"],
        ["Fp1", "Fp2", "F7", "F8", "Fz", "T7", "T8", "O1", "O2", "Pz"],
    )
    runs = [
        bcimod.read(shared / f"data/eegmmidb/S007R{run:02}.edf") for run in (3, 7, 11, 4, 8, 12)
    ]
    loud = [name.strip(".") in others for name in runs[0].ch_names]
    for run in runs:
        run.data[loud] *= 30
    model = bcimod.calibrate(runs[:3], {"left": "T1", "right": "T2"}, channels=motor + others)
    assert sum(loud) == 10
    assert bcimod.replay(model, runs[3:], 800).accuracy > 0.93


def test_a_channel_that_comes_back_is_used_again():
    test = altered(day(2, 12))
    test.data[1, : 20 * SFREQ] = 0
    outputs = stream(bcimod.Decoder(model_of("none")), test, 160)
    assert outputs[20].flags == ("degraded: C4",)
    assert all(out.ok for out in outputs[4:])
    assert all(out.flags == () for out in outputs[25:])
    expected = stream(bcimod.Decoder(model_of("none")), day(2, 12), 160)
    assert outputs[30].score == pytest.approx(expected[30].score)


def test_most_channels_dead():
    test = altered(day(2, 100))
    test.data[5:] = 0
    outputs = stream(bcimod.Decoder(model_of("pmean")), test, 160)
    assert all(out.ok for out in outputs[4:])
    assert accuracy(trials_of(outputs), test, last=50) > 0.8


@trained_kinds
@pytest.mark.parametrize("gain", [0.01, 0.2, 5, 12, 22, 100])
def test_a_lasting_change_of_level_is_drift(kind, gain):
    test = altered(day(1, 160), day(1, 160).data.copy())
    test.data[:, 1600:] *= gain
    outputs = stream(bcimod.Decoder(model_of(kind)), test, 160)
    assert np.mean([out.flags == () for out in outputs[10 + 12 :]]) > 0.99
    assert all(out.flags == () for out in outputs[60:])
    assert accuracy(trials_of(outputs), test, last=40) > 0.8


@pytest.mark.parametrize(("gain", "sent"), [(1e-6, "volts"), (1e6, "microvolts"), (1e-3, "volts")])
def test_other_units_are_flagged_with_the_likely_cause(gain, sent):
    decoder = bcimod.Decoder(model_of("pmean"))
    outputs = stream(decoder, altered(day(1), day(1).data * gain))
    for out in outputs[1:]:
        (flag,) = out.flags
        assert flag.startswith("units: ")
        assert f"whether {sent} were sent" in flag
        assert (out.ok, out.score) == (False, 0)
    assert f"{gain:.0e} times" in str([out.flags for out in outputs[:9]])
    np.testing.assert_array_equal(learned(decoder), learned(model_of("pmean")))


def test_a_coarse_converter_is_not_taken_for_a_flat_channel():
    train, test = (altered(r, np.round(r.data / 25)) for r in (day(1), day(1, 20)))
    model = bcimod.calibrate([train], CLASSES, adapt="pmean")
    assert all(out.ok for out in stream(bcimod.Decoder(model), test, 160))


@trained_kinds
@settings(max_examples=25)
@given(garbage=arrays(np.float64, (16, 7)), repeats=st.integers(1, 400))
def test_any_input_leaves_output_and_state_finite(kind, garbage, repeats):
    decoder = bcimod.Decoder(model_of(kind), clock="self-paced")
    data = np.hstack([day(2).data[:, :300], np.tile(garbage, repeats), day(2).data[:, :900]])
    for start in range(0, data.shape[1], 250):
        out = decoder.process(data[:, start : start + 250], [(0, "left")])
        for said in [out, *out.trials]:
            assert np.isfinite([said.score, *said.proba]).all()
    assert np.isfinite(learned(decoder)).all()
    assert out.ok
