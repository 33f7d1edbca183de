"""A cue that arrives after its sample gives the trial that a punctual one would."""

import numpy as np
import pytest

import bcimod
from tests.engine.support import CLASSES, KINDS, SFREQ, altered, day, model_of, stream, trials_of

DAY = day(2, trials=12)


def stream_late(decoder, recording, late):
    """Each cue is given before the first block that begins `late` samples or more after it."""
    outputs, cues = [], list(recording.events)
    for start in range(0, recording.data.shape[1], 16):
        while cues and cues[0][0] + late <= start:
            sample, name = cues.pop(0)
            assert decoder._late_cue(name, start - sample)
        outputs.append(decoder.process(recording.data[:, start : start + 16]))
    return outputs


def assert_same(model, recording, late, **options):
    punctual, tardy = (bcimod.Decoder(model, **options) for _ in range(2))
    expected = trials_of(stream(punctual, recording))
    found = trials_of(stream_late(tardy, recording, late))
    assert len(expected) > 5
    assert [(t.id, t.sample, t.cue, t.ok) for t in found] == [
        (t.id, t.sample, t.cue, t.ok) for t in expected
    ]
    np.testing.assert_allclose([t.score for t in found], [t.score for t in expected], atol=1e-9)
    # A rule that waits in vain for feedback learns when the cue arrives, and the control signal's
    # scale is taken from the block scores.
    waits = model.adapt == "cmac" and not options.get("supervised")
    state = tardy.state()._state
    for name, values in punctual.state()._state.items():
        share = 1e-2 if waits and name == "state.control_scale" else 1e-9
        np.testing.assert_allclose(state[name], values, rtol=share, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("supervised", [False, True])
@pytest.mark.parametrize("kind", [*KINDS, "supervised"])
def test_a_late_cue_gives_the_same_trials_and_state(kind, supervised):
    assert_same(model_of(kind), DAY, SFREQ // 4, supervised=supervised)


def test_the_rest_before_a_late_cue_is_used():
    assert "rest.frames" in model_of("auto")._entries
    assert_same(model_of("auto"), DAY, SFREQ * 3 // 4)


def test_the_same_for_a_starter():
    assert_same(bcimod.starter(CLASSES, SFREQ, DAY.ch_names), DAY, SFREQ // 4, supervised=True)


def test_the_same_on_the_self_paced_clock():
    assert_same(model_of("auto"), DAY, SFREQ // 4, clock="self-paced", supervised=True)


def test_a_trial_that_ends_before_the_cue_arrives_still_takes_feedback():
    model = model_of("cmac")
    delay = round(model.window[1] * SFREQ)
    decoder = bcimod.Decoder(model)
    [first] = decoder.process(DAY.data[:, : delay + 10], [(0, "left")]).trials
    assert decoder._late_cue("right", 11)
    assert decoder.feedback(error=0.0, trial=first.id)

    decoder = bcimod.Decoder(model)
    decoder.process(DAY.data[:, : delay + 10], [(0, "left")])
    assert decoder._late_cue("right", 10)  # on the sample after the decision, which ends the wait
    assert not decoder.feedback(error=0.0, trial=first.id)


def test_a_late_cue_tells_a_label_free_rule_no_class():
    swapped = [(at, {"left": "right", "right": "left"}[name]) for at, name in DAY.events]
    scores = [
        [out.score for out in stream_late(bcimod.Decoder(model_of("auto")), recording, 40)]
        for recording in (DAY, altered(DAY, events=swapped))
    ]
    assert scores[0] == scores[1]


def test_a_cue_that_cannot_start_a_trial_changes_nothing():
    model = model_of("cmac")
    delay = round(model.window[1] * SFREQ)
    troubled, plain = bcimod.Decoder(model), bcimod.Decoder(model)
    for decoder in (troubled, plain):
        decoder.process(DAY.data[:, :50])
    assert not troubled._late_cue("left", 51)  # before the run
    for decoder in (troubled, plain):
        decoder.process(DAY.data[:, 50:1000], [(0, "left")])
    assert not troubled._late_cue("left", delay)  # its window has ended
    assert not troubled._late_cue("left", -1)
    assert not troubled._late_cue("blink", 5)
    for decoder in (troubled, plain):
        assert decoder._late_cue("trial", delay - 2)
    assert not troubled._late_cue("left", delay - 1)  # a later cue has come
    out = troubled.process(DAY.data[:, 1000:2000])
    assert out == plain.process(DAY.data[:, 1000:2000])
    assert [(trial.sample, trial.cue) for trial in out.trials] == [(1001, None)]
