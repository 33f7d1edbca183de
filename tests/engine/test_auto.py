"""The auto pipeline against a NumPy transcription of docs/auto.md, and what it must survive."""

import numpy as np
import pytest

import bcimod
from bcimod.model import model_file
from tests.engine.auto_reference import Reference
from tests.engine.support import CLASSES, altered, day, learned, model_of, stream, trials_of


@pytest.mark.parametrize(("channels", "classes"), [(16, 2), (3, 2), (6, 3)])
def test_the_engine_follows_the_equations(isa, channels, classes):
    train, test = (day(n, 18, channels=channels, classes=classes) for n in (1, 2))
    model = bcimod.calibrate([train], {name: name for _, name in train.events})
    decoder, reference, start = bcimod.Decoder(model), Reference(model, test), 0
    for index, (cue, name) in enumerate(test.events):
        reference.note_rest(cue)
        out = decoder.process(test.data[:, start : cue + 500], [(cue - start, "trial")])
        np.testing.assert_allclose(out.proba, reference.decide(cue + 500, 160), atol=1e-8)
        start = cue + 560
        (trial,) = decoder.process(test.data[:, cue + 500 : start]).trials
        np.testing.assert_allclose(trial.proba, reference.decide(start, 480), atol=1e-8)
        reference.learn()
        if index % 3 == 1:
            assert decoder.feedback(label=name)
            reference.feedback(np.eye(classes)[model.classes.index(name)], 1)
        elif index % 3 == 2:
            assert decoder.feedback(error=0.1)
            prior = np.where(trial.proba == trial.proba.max(), 0.9, 0.1 / (classes - 1))
            target = prior * trial.proba / (prior @ trial.proba)
            reference.feedback(target, (0.9 * classes - 1) / (classes - 1))
    entries = decoder.state()._entries
    assert "rest.change" in entries
    np.testing.assert_allclose(entries["state.weights"], reference.weights.ravel(), atol=1e-7)
    np.testing.assert_allclose(entries["state.strength"], reference.strength, atol=1e-8)
    np.testing.assert_allclose(entries["state.offsets"], reference.means.ravel(), atol=1e-8)
    np.testing.assert_allclose(entries["state.whitener"], reference.whitener.ravel(), atol=1e-8)


def test_it_is_the_default_unless_a_rule_is_named():
    assert (model_of("auto").pipeline, model_of("auto").adapt) == ("auto", "auto")
    assert model_of("cmac").pipeline == "csp"
    for options in ({"pipeline": "auto", "adapt": "pmean"}, {"rate": 0.1}):
        with pytest.raises(bcimod.Error, match="its own rule and rates"):
            bcimod.calibrate([day(1)], CLASSES, **options)


def test_it_survives_a_long_run_of_one_class_where_pmean_does_not():
    test = day(1, 160)
    test = altered(test, events=test.events[:30] + [e for e in test.events[30:] if e[1] == "left"])
    results = {kind: bcimod.replay(model_of(kind), [test], 800) for kind in ("auto", "pmean")}
    assert np.mean(np.array(results["auto"].predicted[-30:]) == "left") > 0.9
    assert np.mean(np.array(results["pmean"].predicted[-30:]) == "left") < 0.75


def test_it_notices_a_user_who_has_become_stronger():
    entries = model_of("auto")._entries
    halved = {name: entries[name] / 2 for name in ("state.offsets", "state.weights")}
    weak = bcimod.Model(
        model_file.pack(entries | halved | {"state.bias": entries["state.bias"] / 4})
    )
    strengths = []
    for model in (model_of("auto"), weak):
        decoder = bcimod.Decoder(model)
        stream(decoder, day(1, 160), 800)
        strengths.append(decoder.state()._entries["state.strength"][0])
    assert strengths == pytest.approx([1, 2], abs=0.25)


def test_labels_teach_it_a_change_that_it_cannot_see_without_them():
    test = day(1, 200)
    swapped = altered(
        test, events=[(at, {"left": "right", "right": "left"}[n]) for at, n in test.events]
    )
    late = [
        np.mean(np.equal(r.labels[-40:], r.predicted[-40:]))
        for r in (
            bcimod.replay(model_of("auto"), [swapped], 800, feedback=f) for f in (None, "labels")
        )
    ]
    assert late[0] < 0.2
    assert late[1] > 0.8


def test_a_new_run_shortens_the_memory_of_the_mean():
    decoder = bcimod.Decoder(model_of("auto"))
    stream(decoder, day(1), 800)
    assert decoder.state()._entries["state.memory"] == 42
    decoder.new_run()
    stream(decoder, day(1, 6), 800)
    assert decoder.state()._entries["state.memory"] == 11


@pytest.mark.parametrize("end", [None, 7960], ids=["for good", "used again as a trial ends"])
def test_dead_channels_of_a_small_montage_leave_no_trace_in_the_state(end):
    model, clean = bcimod.calibrate([day(1, channels=8)], CLASSES), day(1, 20, channels=8)
    test = altered(clean)
    test.data[5:, :end] = 0
    healthy, degraded = bcimod.Decoder(model), bcimod.Decoder(model)
    stream(healthy, clean, 800)
    stream(degraded, test, 800)
    assert np.abs(degraded.state()._entries["state.whitener"]).max() < 2
    usual, found = (bcimod.replay(d.state(), clean, 800).scores for d in (healthy, degraded))
    assert np.abs(found - usual).max() < 0.3 * usual.std()


def test_bridged_electrodes_do_not_blow_the_whitener_up():
    model = bcimod.calibrate([day(1, channels=3)], CLASSES)
    test = altered(day(1, 200, channels=3))
    test.data[2] = test.data[1]
    decoder = bcimod.Decoder(model)
    trials = trials_of(stream(decoder, test, 800))
    assert np.abs(learned(decoder)).max() < 1e4
    assert (
        np.mean([t.label == n for t, (_, n) in zip(trials, test.events, strict=True)][-50:]) > 0.8
    )


@pytest.mark.parametrize(("sfreq", "band"), [(64.0, None), (512.0, None), (125.0, (7, 28))])
def test_other_rates_and_bands(sfreq, band):
    model = bcimod.calibrate([day(1, 30, sfreq=sfreq, channels=8)], CLASSES, band=band)
    assert bcimod.replay(model, [day(2, 40, sfreq=sfreq, channels=8)], 800).accuracy > 0.8
