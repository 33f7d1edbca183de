"""What every decoder promises, whatever its pipeline and rule."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import bcimod
from bcimod.model import model_file
from tests.engine.support import (
    CLASSES,
    DECODERS,
    KINDS,
    SFREQ,
    accuracy,
    altered,
    day,
    learned,
    made,
    model_of,
    stream,
    trials_of,
)

every_kind = pytest.mark.parametrize("kind", DECODERS)
both_clocks = pytest.mark.parametrize("clock", ["trial", "self-paced"])
SAMPLES = day(2, 6).data.shape[1]

# What each kind of fault makes of a signal `x` at the times `t`.
FAULTS = {
    "nan": lambda x, t: np.nan,
    "infinity": lambda x, t: np.inf,
    "zeros": lambda x, t: 0.0,
    "rail": lambda x, t: 32767.0,
    "clipping": lambda x, t: np.clip(300 * x, -3000, 3000),
    "spike": lambda x, t: x + 1e9 * (t == 0),
    "jump": lambda x, t: x + 500,
    "noise": lambda x, t: x + 300 * np.random.default_rng(0).standard_normal(x.shape),
    "burst": lambda x, t: x + 400 * np.sin(2 * np.pi * 8 * t),
    "hum": lambda x, t: x + 1000 * np.sin(2 * np.pi * 50 * t),
    "faint": lambda x, t: 1e-3 * x,
    "units": lambda x, t: 1e6 * x,
}
FAULT = st.tuples(
    st.sampled_from(list(FAULTS)),
    st.sampled_from([1, 9, 16]),  # channels
    st.integers(0, SAMPLES),  # its first sample
    st.sampled_from([1, 5, 14, 15, 30, 500, 2500]),  # its length
)


@every_kind
@both_clocks
@settings(max_examples=8)
@given(cut=st.integers(1, SAMPLES // 16 - 1), other=st.sampled_from([np.nan, 0.0, 3.0]))
def test_no_output_depends_on_a_later_sample(kind, clock, cut, other):
    test = day(2, 6)
    changed = altered(test)
    changed.data[:, 16 * cut :] *= other
    first, second = (
        stream(bcimod.Decoder(model_of(kind), clock=clock), r) for r in (test, changed)
    )
    assert first[:cut] == second[:cut]


@pytest.mark.parametrize("rule", ["pmean", "pmean-gcov", "cmac", "supervised"])
def test_a_trial_is_decided_before_it_is_learned_from(rule):
    learning, paused = bcimod.Decoder(model_of(rule)), bcimod.Decoder(model_of(rule))
    paused.pause()
    learning, paused = (trials_of(stream(decoder, day(2, 6))) for decoder in (learning, paused))
    assert learning[0] == paused[0]
    assert learning[1].score != paused[1].score


def test_calibration_features_are_the_live_ones():
    decoder = bcimod.Decoder(model_of("none"))
    features, start = [], 0
    for cue, name in day(1).events:
        decoder.process(day(1).data[:, start : cue + 560], [(cue - start, name)])
        features.append(decoder._last_trial())
        start = cue + 560
    np.testing.assert_allclose(np.mean(features, 0), decoder.model._entries["state.centre"], 1e-12)


@every_kind
@both_clocks
@settings(max_examples=20)
@given(stops=st.lists(st.integers(0, SAMPLES), max_size=60), faults=st.lists(FAULT, max_size=4))
@example(stops=[], faults=[("rail", 1, 1283, 14)])  # an artifact at first, and then flat
@example(stops=[], faults=[("spike", 1, 1283, 1), ("nan", 1, 1290, 1)])
@example(stops=[], faults=[("hum", 16, 0, 2000), ("burst", 1, 1283, 100)])
def test_block_size_does_not_matter(kind, clock, stops, faults):
    test = altered(day(2, 6))
    for name, rows, start, length in faults:
        part = test.data[:rows, start : start + length]
        part[:] = FAULTS[name](part, np.arange(part.shape[1]) / SFREQ)
        for edge in (start, start + length):  # single samples, as a fault begins and as it ends
            stops = [*stops, *range(min(edge, SAMPLES), min(edge + 45, SAMPLES))]
    whole, split = (bcimod.Decoder(model_of(kind), clock=clock) for _ in range(2))
    expected = stream(whole, test, [])
    found = stream(split, test, sorted(stops + stops[:3]))
    assert len(trials_of(expected)) == 6
    assert trials_of(found) == trials_of(expected)
    np.testing.assert_array_equal(learned(split), learned(whole))
    after = day(2, 6).data[:, -16:]
    assert split.process(after) == whole.process(after)


@every_kind
def test_every_cpu_path_decides_alike(kind, isa, monkeypatch):
    scores = bcimod.replay(model_of(kind), [day(2, 6)]).scores
    with monkeypatch.context() as patch:
        patch.setenv("BCIMOD_ISA", "portable")
        np.testing.assert_allclose(scores, bcimod.replay(model_of(kind), [day(2, 6)]).scores, 1e-7)


@every_kind
def test_the_trial_clock_learns_only_from_trials(kind):
    decoder = bcimod.Decoder(model_of(kind))
    outputs = stream(decoder, altered(day(2, 6), events=[]))
    np.testing.assert_array_equal(learned(decoder), learned(model_of(kind)))
    assert len({out.score for out in outputs}) > 300


def block_scores(outputs, recording, first=0):
    """Scores of the windows inside the tasks from trial `first` on, and their right signs."""
    pairs = [
        (outputs[block].score, 1 if name == "right" else -1)
        for cue, name in recording.events[first:]
        for block in range((cue + 240) // 16, (cue + 560) // 16)
    ]
    return np.array(pairs).T


@every_kind
@both_clocks
def test_block_scores_become_centred_and_accurate_on_the_second_day(kind, clock):
    test = day(2, 120)
    cues = test if clock == "trial" else altered(test, events=[])
    outputs = stream(bcimod.Decoder(model_of(kind), clock=clock), cues)
    scores, signs = block_scores(outputs, test, first=60)
    # ar has no CSP, and the simulated head mixes its sources at random, unlike a real one.
    assert np.mean(np.sign(scores) == signs) > {"ar": 0.7, "starter": 0.65}.get(kind, 0.8)
    midpoint = (scores[signs > 0].mean() + scores[signs < 0].mean()) / 2
    assert abs(midpoint) < 0.25 * scores.std()


def test_a_static_decoder_is_biased_on_the_second_day():
    scores, _ = block_scores(stream(bcimod.Decoder(model_of("none")), day(2)), day(2))
    assert scores.mean() < -0.8 * scores.std()


@pytest.mark.parametrize(("hop", "rate"), [(0.1, 0.05), (0.5, 0.05), (0.25, 0.01), (0.25, 0.1)])
def test_self_paced_memory_is_in_seconds_at_the_default_rate(hop, rate):
    model = bcimod.calibrate([day(1)], CLASSES, adapt="pmean", hop=hop, memory=100, rate=rate)
    moved = []
    for gain in (1, np.e):  # the second adds 2 to each log variance
        decoder = bcimod.Decoder(model, clock="self-paced")
        decoder.process(gain * day(1).data[:, : 101 * SFREQ])
        moved.append(decoder.state()._entries["state.centre"])
    np.testing.assert_allclose(moved[1] - moved[0], 2 * (1 - np.exp(-rate / 0.05)), rtol=0.01)


def test_self_paced_the_rate_of_the_mean_does_not_change_the_other_rates():
    kept = []
    for rate in (0.05, 0.0005, 0):
        model = bcimod.calibrate([day(1)], CLASSES, adapt="pmean-gcov", rate=rate)
        states = []
        for start in (1, 2):  # what is left of the difference shows how much has been forgotten
            entries = model._entries | {
                "state.covariance": start * model._entries["state.covariance"]
            }
            decoder = bcimod.Decoder(bcimod.Model(model_file.pack(entries)), clock="self-paced")
            decoder.process(day(1).data[:, : 61 * SFREQ])
            states.append(decoder.state()._entries["state.covariance"][0])
        kept.append((states[1] - states[0]) / model._entries["state.covariance"][0])
    np.testing.assert_allclose(kept, np.exp(-0.01 / 0.05), rtol=0.01)


@every_kind
@both_clocks
def test_a_pause_stops_learning_but_not_decoding(kind, clock):
    decoder = bcimod.Decoder(model_of(kind), clock=clock)
    decoder.pause()
    assert not decoder.learning
    assert all(trial.ok and trial.label for trial in trials_of(stream(decoder, day(2, 6))))
    assert not decoder.feedback(label="left")
    np.testing.assert_array_equal(learned(decoder), learned(model_of(kind)))
    decoder.resume()
    stream(decoder, day(2, 6))
    assert not np.array_equal(learned(decoder), learned(model_of(kind)))


@every_kind
@both_clocks
@settings(max_examples=5)
@given(names=st.lists(st.sampled_from(["left", "right", "trial"]), min_size=6, max_size=6))
def test_cues_leak_no_labels(kind, clock, names):
    test = day(2, 6)
    renamed = altered(test, events=[(at, n) for (at, _), n in zip(test.events, names, strict=True)])
    first, second = (
        stream(bcimod.Decoder(model_of(kind), clock=clock), r) for r in (test, renamed)
    )
    assert first == second


@every_kind
def test_classes_keep_their_order_and_a_positive_score_means_the_second(kind):
    model = made(kind, day(1), {"right hand": "right", "left hand": "left"})
    assert model.classes == ("right hand", "left hand")
    result = bcimod.replay(model, [day(1, 20)])
    assert result.accuracy > 0.75
    assert result.predicted == [model.classes[int(score > 0)] for score in result.scores]
    out = bcimod.Decoder(model).process(day(1).data[:, :800])
    assert out.proba.sum() == pytest.approx(1)
    assert out.score == pytest.approx(np.log(out.proba[1] / out.proba[0]))


@every_kind
@pytest.mark.parametrize("unit", [1e-6, 1e-15, 1e6])
def test_units_do_not_matter(kind, unit):
    train, test = (altered(r, r.data * unit) for r in (day(1), day(2, 6)))
    model = made(kind, train)
    expected = bcimod.replay(model_of(kind), [day(2, 6)]).scores
    np.testing.assert_allclose(bcimod.replay(model, [test]).scores, expected, rtol=1e-4, atol=1e-4)


@settings(max_examples=10)
@given(order=st.permutations(range(18)))
def test_channels_are_matched_by_name(order):
    test = day(2, 6)
    names = [f" EEG {name.swapcase()}.. " for name in test.ch_names] + ["EOG", "Status"]
    data = np.vstack([test.data, np.full((2, SAMPLES), np.nan)])
    host = altered(test, data[order], ch_names=[names[row] for row in order])
    decoder = bcimod.Decoder(model_of("pmean"), sfreq=160, ch_names=host.ch_names)
    assert stream(decoder, host) == stream(bcimod.Decoder(model_of("pmean")), test)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("classes", [3, 4])
def test_more_than_two_classes(kind, classes):
    train, test = day(1, 20 * classes, classes=classes), day(2, 100, classes=classes)
    model = bcimod.calibrate([train], {name: name for _, name in train.events}, **KINDS[kind])
    trials = trials_of(stream(bcimod.Decoder(model), test, 800))
    assert accuracy(trials, test, last=50) > (0.7 if kind == "ar" else 0.75)
    for trial in trials:
        runner_up, winner = np.sort(trial.proba)[-2:]
        assert trial.label == model.classes[trial.proba.argmax()]
        assert trial.score == pytest.approx(np.log(winner / runner_up))


@every_kind
@both_clocks
def test_a_saved_state_goes_on_as_the_decoder_would(kind, clock, tmp_path):
    decoder = bcimod.Decoder(model_of(kind), clock=clock)
    stream(decoder, day(2, 6))
    decoder.save(tmp_path / "day2.bcimod")
    resumed = bcimod.Decoder(bcimod.load(tmp_path / "day2.bcimod"), clock=clock)
    decoder.new_run()
    scores = [[out.score for out in stream(each, day(3, 4))] for each in (decoder, resumed)]
    assert scores[0] == scores[1]


@every_kind
def test_reset_goes_back_to_the_model_and_replay_never_changes_it(kind):
    model = model_of(kind)
    before = model._to_bytes()
    decoder = bcimod.Decoder(model)
    first = stream(decoder, day(2, 6))
    decoder.reset()
    assert stream(decoder, day(2, 6)) == first
    assert list(bcimod.replay(model, [day(2, 6)]).scores) == [t.score for t in trials_of(first)]
    assert model._to_bytes() == before
