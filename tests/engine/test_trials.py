"""Blocks, cues and feedback."""

import pickle
import threading

import numpy as np
import pytest

import bcimod
from tests.engine.support import CLASSES, altered, day, learned, model_of, stream, trials_of

DATA = day(2).data


def after_a_trial(rule, **options):
    decoder = bcimod.Decoder(model_of(rule), **options)
    (trial,) = decoder.process(DATA[:, :900], [(320, "trial")]).trials
    return decoder, trial


def weights(decoder):
    return decoder.state()._entries["state.weights"].tolist()


def test_a_trial_is_reported_in_the_block_that_ends_its_window():
    decoder = bcimod.Decoder(model_of("pmean"))
    assert decoder.process(DATA[:, :569], [(10, "left"), (20, "other")]).trials == []
    (trial,) = decoder.process(DATA[:, 569:570]).trials
    assert (trial.id, trial.sample, trial.ok) == (0, 569, True)


def test_output_is_neutral_until_the_first_window_is_full():
    decoder = bcimod.Decoder(model_of("pmean"))
    out = decoder.process(DATA[:, :159])
    assert (out.score, list(out.proba), out.label, out.flags) == (0, [0.5, 0.5], None, ())
    assert decoder.process(DATA[:, 159:160]).label is not None


def test_overlapping_unordered_and_numeric_events():
    model = bcimod.calibrate(
        [altered(day(1), events=[(at, 769 + (name == "right")) for at, name in day(1).events])],
        {"left": 769, "right": ["770"]},
        adapt="cmac",
    )
    events = [(np.int16(at), np.uint16(769)) for at in range(400, 0, -10)]
    trials = bcimod.Decoder(model).process(DATA[:, :1000], iter(events)).trials
    assert [(t.id, t.sample) for t in trials] == [(i, 569 + 10 * i) for i in range(40)]


def test_a_window_may_begin_before_its_cue():
    model = bcimod.calibrate([day(1)], CLASSES, adapt="pmean", window=(-0.5, 3))
    early, whole = bcimod.Decoder(model).process(DATA[:, :900], [(5, "left"), (90, "left")]).trials
    assert (early.ok, early.label, whole.ok) == (False, None, True)


def test_a_new_run_drops_open_trials_and_keeps_learning():
    decoder, _ = after_a_trial("pmean")
    state = learned(decoder)
    decoder.process(DATA[:, 900:1000], [(0, "left")])
    decoder.new_run()
    out = decoder.process(DATA[:, :800] + 1e5, [(200, "left")])
    assert out.ok
    assert [(trial.id, trial.sample) for trial in out.trials] == [(1, 759)]
    assert not np.array_equal(state, learned(model_of("pmean")))


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.astype(np.int16),
        lambda x: (x + 1000).astype(np.uint32),
        lambda x: x.astype(np.int64),
        lambda x: x.astype(np.float32),
        lambda x: x.astype(">f8"),
        lambda x: x.tolist(),
        np.asfortranarray,
        lambda x: np.repeat(x, 2, axis=1)[:, ::2],
        lambda x: x[::-1, ::-1].copy()[::-1, ::-1],
        lambda x: np.frombuffer(b"." + x.tobytes(), offset=1).reshape(x.shape),
    ],
)
def test_any_sample_type_and_layout(isa, convert):
    block = np.round(DATA[:, :700])
    outputs = [
        bcimod.Decoder(model_of("pmean")).process(x, [(7, "left")]) for x in (block, convert(block))
    ]
    assert outputs[0] == outputs[1]


@pytest.mark.parametrize(
    ("block", "events", "cause"),
    [
        (DATA[:15, :20], [], r"16 channels x samples, not \(15, 20\)"),
        (DATA[:, :20].T, [], "transpose"),
        (DATA[:, 0], [], "16 channels x samples"),
        (DATA[:, :20] + 1j, [], "real numbers"),
        (None, [], "16 channels x samples"),
        (DATA[:, :20], [(0, "left"), (20, "left")], "offset 20"),
        (DATA[:, :20], [(-1, "left")], "offset -1"),
        (DATA[:, :20], [(1.5, "left")], "integer offset"),
        (DATA[:, :20], ["left"], "pairs"),
        (DATA[:, :20], 3, "pairs"),
        (DATA[:, :20], [(0, "left")] * 257, "256 trials"),
    ],
)
def test_a_bad_block_is_refused_and_changes_nothing(block, events, cause):
    (troubled, _), (plain, _) = after_a_trial("cmac"), after_a_trial("cmac")
    with pytest.raises(bcimod.Error, match=cause):
        troubled.process(block, events)
    assert troubled.process(DATA[:, 900:2000]) == plain.process(DATA[:, 900:2000])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sfreq": 250}, "250 Hz, but the model's is 160 Hz"),
        ({"sfreq": "fast"}, "sampling rate"),
        ({"ch_names": day(1).ch_names[1:]}, "missing channel C3"),
        ({"ch_names": [*day(1).ch_names, "c3"]}, "more than one channel is named C3"),
        ({"clock": "wall"}, "unknown clock"),
    ],
)
def test_a_host_that_does_not_fit_is_refused(options, cause):
    with pytest.raises(bcimod.Error, match=cause):
        bcimod.Decoder(model_of("pmean"), **options)


def test_a_rule_that_needs_labels_cannot_be_self_paced():
    with pytest.raises(bcimod.Error, match="supervised learns from whole trials"):
        bcimod.Decoder(model_of("supervised"), clock="self-paced")


def test_a_rule_waits_for_feedback_and_learns_when_it_arrives():
    decoder, _ = after_a_trial("cmac")
    decoder.process(DATA[:, 900:1100])
    assert weights(decoder) == weights(bcimod.Decoder(model_of("cmac")))
    assert decoder.feedback(error=0.9)
    state = weights(decoder)
    assert state != weights(bcimod.Decoder(model_of("cmac")))
    assert not decoder.feedback(error=0.9)
    decoder.process(DATA[:, 1100:1110], [(0, "left")])
    assert weights(decoder) == state


def test_without_feedback_it_learns_at_the_next_cue():
    (waited, _), (told, _) = after_a_trial("cmac"), after_a_trial("cmac")
    waited.process(DATA[:, :0], [(0, "right")])
    told.feedback(error=0.5)
    np.testing.assert_allclose(learned(waited), learned(told), atol=1e-12)
    assert not waited.feedback(error=1.0)


def test_a_label_is_an_error_signal_of_certainty():
    (labelled, trial), (told, _) = after_a_trial("cmac"), after_a_trial("cmac")
    labelled.feedback(label="left" if trial.label == "right" else "right")
    told.feedback(error=1)
    np.testing.assert_array_equal(learned(labelled), learned(told))


def test_feedback_finds_its_trial_by_id():
    """The rule learns from one of two trials. The control signal's scale would take in both."""
    decoders = [bcimod.Decoder(model_of("supervised"), control_gain=0) for _ in range(2)]
    decoders[0].process(DATA[:, :900], [(100, "trial"), (300, "trial")])
    assert decoders[0].feedback(label="right", trial=np.int8(0))
    decoders[0].new_run()
    decoders[1].process(DATA[:, :900], [(100, "right")])
    np.testing.assert_array_equal(learned(decoders[0]), learned(decoders[1]))


@pytest.mark.parametrize(
    ("feedback", "cause"),
    [
        ({"error": 1.5}, "from 0 to 1"),
        ({"error": np.nan}, "from 0 to 1"),
        ({"label": "up"}, "unknown label 'up'; the classes are left, right"),
        ({"error": 0.2, "trial": 1}, "no trial 1"),
        ({"error": 0.2, "trial": "last"}, "trial's id"),
        ({}, "either"),
        ({"error": 0.2, "label": "left"}, "either"),
    ],
)
def test_bad_feedback_is_refused_and_changes_nothing(feedback, cause):
    decoder, _ = after_a_trial("cmac")
    state = learned(decoder)
    with pytest.raises(bcimod.Error, match=cause):
        decoder.feedback(**feedback)
    np.testing.assert_array_equal(learned(decoder), state)
    assert decoder.feedback(error=0.2)


def test_feedback_needs_a_trial():
    with pytest.raises(bcimod.Error, match="no trial"):
        bcimod.Decoder(model_of("cmac")).feedback(error=0.2)


def test_replay_gives_feedback_in_time_whatever_the_block_size():
    small, large, none = (
        bcimod.replay(model_of("cmac"), [day(2, 6)], block, feedback=feedback).scores
        for block, feedback in [(16, (1, 5)), (5000, (1, 5)), (16, None)]
    )
    np.testing.assert_array_equal(small, large)
    assert not np.allclose(small, none)


def test_results_and_models_can_be_pickled():
    model = pickle.loads(pickle.dumps(model_of("pmean")))
    out = bcimod.Decoder(model).process(DATA[:, :900], [(320, "left")])
    assert pickle.loads(pickle.dumps(out)) == out
    assert "trials=[Trial(id=0, sample=879, " in repr(out)


def test_decoders_on_threads_do_not_disturb_each_other():
    model, results = model_of("cmac"), []
    threads = [
        threading.Thread(target=lambda: results.append(stream(bcimod.Decoder(model), day(2, 6))))
        for _ in range(3)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert [trials_of(r) for r in results] == [
        trials_of(stream(bcimod.Decoder(model), day(2, 6)))
    ] * 3
