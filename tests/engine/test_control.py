"""The control signal against a NumPy transcription of docs/control.md, and against its promises."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bcimod
from bcimod.model import model_file
from tests.engine.support import CLASSES, KINDS, altered, day, model_of, stream, trials_of

every_kind = pytest.mark.parametrize("kind", KINDS)
both_clocks = pytest.mark.parametrize("clock", ["trial", "self-paced"])


def controls(outputs):
    return np.array([out.control for out in outputs])


def size_in_trials(outputs, recording, first=4, step=16):
    """The root mean square of the blocks whose window lies within a trial's."""
    blocks = [
        block
        for cue, name in [event for event in recording.events if event[1] != "T0"][first:]
        for block in range((cue + 240) // step, min((cue + 560) // step, len(outputs)))
    ]
    return np.sqrt(np.mean(controls(outputs)[blocks] ** 2))


def scale_of(decoder):
    return decoder.state()._entries["state.control_scale"][0]


def as_in_release_one(model, factor=1):
    entries = {name: v for name, v in model._entries.items() if "control" not in name}
    return bcimod.Model(model_file.pack(entries | {"score_scale": factor * entries["score_scale"]}))


@pytest.mark.parametrize(("classes", "gain", "smoothing"), [(2, 1, 0.25), (3, 2.5, 1), (2, 1, 0)])
def test_the_engine_follows_the_method(classes, gain, smoothing):
    train, test = (day(n, 18, channels=6, classes=classes) for n in (1, 2))
    model = bcimod.calibrate([train], {name: name for _, name in train.events}, adapt="pmean")
    decoder = bcimod.Decoder(model, control_gain=gain, control_smoothing=smoothing)
    scale, trials = model._entries["state.control_scale"][0], 0
    cues = np.array([cue for cue, _ in test.events])
    smoothed, squares = np.zeros(classes), []
    for end, out in zip(range(8, test.data.shape[1], 8), stream(decoder, test, 8), strict=False):
        if out.trials:
            trials = min(trials + 1, 6)
            scale *= (np.sqrt(np.mean(squares)) / scale) ** (1 / min(trials + 0.5, 6))
            squares = []
        expected = np.zeros(classes)
        if out.label is not None:
            logits = np.log(out.proba) - np.log(out.proba).mean()
            kept = np.exp(-(end % 16 or 16) / 160 / smoothing) if smoothing else 0
            now = kept * smoothed + (1 - kept) * logits
            size = np.sqrt(np.mean(now**2))
            expected = gain * 1.5 * np.tanh(size / (0.9 * scale)) * now / size
            if end % 16 == 0:
                smoothed = now
                squares += [size**2] * int(np.any((cues + 160 <= end) & (end < cues + 560)))
        np.testing.assert_allclose(out.control, expected, atol=1e-9)
    assert trials == 6


@every_kind
@both_clocks
@pytest.mark.parametrize("age", ["new", "old", "old, far too large", "old, far too small"])
def test_its_size_is_about_one_from_the_fifth_trial_on(kind, clock, age):
    factor = {"old": 1, "old, far too large": 30, "old, far too small": 1 / 30}.get(age)
    model = as_in_release_one(model_of(kind), factor) if factor else model_of(kind)
    outputs = stream(bcimod.Decoder(model, clock=clock), day(2, 14))
    assert 0.8 < size_in_trials(outputs, day(2, 14)) < 1.3


@pytest.mark.parametrize("subject", [1, 2, 7])
@pytest.mark.parametrize("pipeline", ["auto", "csp", "ar"])
def test_real_eeg_has_that_size_too(shared, subject, pipeline):
    first, second, test = (
        bcimod.read(next(shared.glob(f"data/eegmmidb/**/S{subject:03}R{run:02}.edf")))
        for run in (4, 8, 12)
    )
    channels = [name for name in test.ch_names if name.upper().startswith(("C", "FC"))]
    classes = {"left": "T1", "right": "T2"}
    model = bcimod.calibrate([first, second], classes, pipeline=pipeline, channels=channels)
    for each in (model, as_in_release_one(model)):
        assert 0.8 < size_in_trials(stream(bcimod.Decoder(each), test), test) < 1.3


@pytest.mark.parametrize("kind", ["pmean", "ar"])
def test_the_first_scale_is_that_of_unseen_trials(kind):
    """Many noisy channels and few trials make a classifier flatter its own."""
    train, test = (day(1, trials, channels=48) for trials in (12, 30))
    model = bcimod.calibrate([train], CLASSES, **KINDS[kind])
    decoder = bcimod.Decoder(model)
    stream(decoder, test, 800)
    first, on_training = model._entries["state.control_scale"][0], model._score_scale / 2
    assert abs(np.log(first / scale_of(decoder))) < abs(np.log(on_training / scale_of(decoder)))


@pytest.mark.parametrize("classes", [2, 4])
def test_it_sums_to_zero_and_points_at_the_cued_class(classes):
    train, test = day(1, 20 * classes, classes=classes), day(2, 40, classes=classes)
    model = bcimod.calibrate([train], {name: name for _, name in train.events})
    outputs = stream(bcimod.Decoder(model), test)
    values = controls(outputs)
    np.testing.assert_allclose(values.sum(axis=1), 0, atol=1e-12)
    assert 0.8 < size_in_trials(outputs, test) < 1.3
    ways = [values[(cue + 240) // 16 : (cue + 560) // 16].sum(0).argmax() for cue, _ in test.events]
    assert np.mean(np.take(model.classes, ways) == [name for _, name in test.events]) > 0.8


@every_kind
@both_clocks
@settings(max_examples=6)
@given(stops=st.lists(st.integers(0, 5000), max_size=40), fault=st.integers(0, 5000))
def test_its_value_at_a_sample_does_not_depend_on_the_blocks(kind, clock, stops, fault):
    test = altered(day(2, 6))
    test.data[0, fault] = np.nan
    common = [1003, 2048, 3333, 5001]
    found = []
    for cuts in (common, sorted(common + stops)):
        outputs = stream(bcimod.Decoder(model_of(kind), clock=clock), test, cuts)
        found.append([outputs[cuts.index(cut)].control for cut in common])
    np.testing.assert_array_equal(*found)


@both_clocks
def test_rest_between_trials_leaves_the_scale_alone(clock):
    decoder = bcimod.Decoder(model_of("none"), clock=clock)
    stream(decoder, day(1, 8))
    before = scale_of(decoder)
    stream(decoder, altered(day(2, 8), events=[]))
    assert scale_of(decoder) == before != model_of("none")._entries["state.control_scale"][0]


def test_without_cues_the_self_paced_clock_finds_the_scale_and_heeds_rest_little():
    model = as_in_release_one(model_of("none"), 5)
    decoder = bcimod.Decoder(model, clock="self-paced")
    outputs = stream(decoder, altered(day(1, 30), events=[]))
    assert 0.8 < size_in_trials(outputs, day(1, 30)) < 1.3
    gaps = np.hstack([day(1).data[:, cue - 240 : cue] for cue, _ in day(1).events[:20]])
    before, fresh = scale_of(decoder), bcimod.Decoder(model, clock="self-paced")
    for each in (decoder, fresh):
        each.process(gaps)
    assert scale_of(fresh) < 0.6 * before
    assert scale_of(decoder) > 0.7 * before


@pytest.mark.parametrize("value", [np.nan, 0.0, 1e7])
def test_bad_signal_gives_zeros_and_leaves_the_scale_alone(value):
    test = altered(day(2, 6))
    for cue, _ in test.events:
        test.data[:, cue + 300 : cue + 320] = value
    decoder = bcimod.Decoder(model_of("pmean"))
    outputs = stream(decoder, test)
    assert [not out.control.any() for out in outputs] == [out.label is None for out in outputs]
    assert 50 < sum(out.label is None for out in outputs) < len(outputs) - 50
    assert scale_of(decoder) == model_of("pmean")._entries["state.control_scale"][0]


def test_the_settings_change_nothing_but_the_control_signal():
    usual, off, steady = (
        stream(bcimod.Decoder(model_of("auto"), **given), day(2, 6))
        for given in ({}, {"control_gain": 0}, {"control_smoothing": 2})
    )
    for outputs in (off, steady):
        assert [out.score for out in outputs] == [out.score for out in usual]
        assert trials_of(outputs) == trials_of(usual)
    assert not controls(off).any()
    assert np.diff(controls(steady), axis=0).std() < 0.8 * np.diff(controls(usual), axis=0).std()


def test_a_model_of_release_one_saves_its_scale_and_keeps_its_identity():
    model = as_in_release_one(model_of("pmean"))
    decoder = bcimod.Decoder(model)
    first = stream(decoder, day(2, 6))
    state = decoder.state()
    assert state._identity == model._identity
    restored = bcimod.Decoder(model)
    restored._restore(state, 6)
    decoder.new_run()
    expected = controls(stream(decoder, day(3, 4)))
    for each in (bcimod.Decoder(state), restored):
        np.testing.assert_array_equal(controls(stream(each, day(3, 4))), expected)
    decoder.reset()
    assert stream(decoder, day(2, 6)) == first


def test_an_output_keeps_its_control_signal_and_cue_through_a_pickle():
    out = next(out for out in stream(bcimod.Decoder(model_of("pmean")), day(2, 6)) if out.trials)
    copy = pickle.loads(pickle.dumps(out))
    assert (list(copy.control), copy.trials[0].cue) == (list(out.control), day(2, 6).events[0][1])


@pytest.mark.parametrize(
    "given",
    [{"control_gain": -1}, {"control_gain": "2"}, {"control_smoothing": np.nan}, {"supervised": 1}],
)
def test_a_bad_setting_is_named(given):
    with pytest.raises(bcimod.Error, match=f"{next(iter(given))} must be"):
        bcimod.Decoder(model_of("pmean"), **given)
