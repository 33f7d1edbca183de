"""Every rule through the decoder, the model file, the server and the command line."""

import json
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bcimod
from bcimod.bridge.launch import LocalServer
from bcimod.classifiers.rules import RULES
from bcimod.cli import main
from bcimod.recordings.simulation import simulate
from tests.rules.live import play, scores, short_waits

ALL = range(24)
every_rule = pytest.mark.parametrize("rule", RULES)


def features(model, recording):
    decoder = bcimod.Decoder(model)
    decoder.pause()
    trials = range(len(recording.events))
    return np.array([decoder._last_trial() for _ in play(decoder, recording, trials)])


@pytest.mark.parametrize(
    ("rule", "options"),
    [(rule, {}) for rule in RULES] + [("incremental", {"form": "bayesian", "teacher": "labels"})],
)
def test_the_decoder_learns_as_the_estimator_does(rule, options, calibrated, day_one, day_two):
    model = calibrated(rule, **options)
    delay = {"swap_delay": 2} if "swap_delay" in RULES[rule].options else {}
    lda = bcimod.AdaptiveLDA(rule, **short_waits(rule), **delay, **options)
    lda.fit(features(model, day_one), [name for _, name in day_one.events])
    labelled = RULES[rule].needs == "labels" or "teacher" in options
    expected = []
    for x, (_, name) in zip(features(model, day_two), day_two.events, strict=True):
        expected.extend(lda.decision_function([x]))
        error = 0.1 if (expected[-1] > 0) == (name == "right") else 0.8
        lda.update(x, name if labelled else None, error)
    found = scores(bcimod.Decoder(model), day_two, ALL, feedback=True)
    assert_allclose(found, expected, rtol=1e-4, atol=1e-4)
    static = scores(bcimod.Decoder(calibrated("none")), day_two, ALL)
    assert np.allclose(found[-5:], static[-5:]) == (rule == "none")


@pytest.mark.parametrize(
    ("rule", "stop"),  # a refit starts with the 10th trial and ends with the 12th
    [(rule, 10) for rule in RULES] + [("iwlda", stop) for stop in (5, 11, 14)],
)
def test_a_saved_state_goes_on_as_the_decoder_does(rule, stop, calibrated, day_two, tmp_path):
    decoder = bcimod.Decoder(calibrated(rule))
    scores(decoder, day_two, range(stop))  # the last trial still waits for its feedback
    decoder.save(tmp_path / "state.bcimod")
    decoder.new_run()
    loaded = bcimod.Decoder(bcimod.load(tmp_path / "state.bcimod"))
    rest = range(stop, 16)
    assert_array_equal(scores(loaded, day_two, rest, True), scores(decoder, day_two, rest, True))
    assert loaded.state()._to_bytes() == decoder.state()._to_bytes()


@pytest.mark.parametrize("rule", ["alda", "iwlda", "biwlda"])
def test_block_size_does_not_matter(rule, calibrated, day_two):
    small, large = (
        bcimod.replay(calibrated(rule), day_two, block, feedback=(1, 5)) for block in (7, 10_000)
    )
    assert_allclose(small.scores, large.scores, atol=1e-6)


@pytest.mark.parametrize("rule", ["alda", "biwlda"])
def test_the_rules_in_python_take_the_features_of_ar_too(rule, day_one, day_two):
    classes = {"left": "left", "right": "right"}
    model = bcimod.calibrate(day_one, classes, pipeline="ar", adapt=rule, **short_waits(rule))
    decoder = bcimod.Decoder(model)
    assert np.isfinite(scores(decoder, day_two, ALL, feedback=True)).all()
    assert (decoder.state()._entries["state.weights"] != model._entries["state.weights"]).all()


@every_rule
def test_cues_leak_no_labels(rule, calibrated, day_two):
    events = [(sample, "left") for sample, _ in day_two.events]
    wrong = bcimod.Recording(day_two.data, day_two.sfreq, day_two.ch_names, events)
    first, second = (scores(bcimod.Decoder(calibrated(rule)), r, ALL) for r in (day_two, wrong))
    assert np.array_equal(first, second) == (RULES[rule].needs != "labels")


@every_rule
def test_feedback_that_cannot_be_used_changes_nothing(rule, calibrated, day_two):
    decoder = bcimod.Decoder(calibrated(rule))
    with pytest.raises(bcimod.Error, match="no trial"):
        decoder.feedback(error=0.5)
    scores(decoder, day_two, [0])
    before = decoder.state()._to_bytes()
    for given, cause in [
        ({"error": 1.01}, "from 0 to 1"),
        ({"label": "feet"}, "unknown label 'feet'"),
        ({"error": 0.5, "trial": 1}, "no trial 1"),
    ]:
        with pytest.raises(bcimod.Error, match=cause):
            decoder.feedback(**given)
    assert decoder.state()._to_bytes() == before
    used = decoder.feedback(error=0.9)
    assert used == (RULES[rule].needs == "errors") == (decoder.state()._to_bytes() != before)


@pytest.mark.parametrize("rule", ["supervised", "alda", "iwlda"])
def test_a_rule_of_whole_trials_refuses_the_self_paced_clock(rule, calibrated):
    with pytest.raises(bcimod.Error, match="cannot be self-paced"):
        bcimod.Decoder(calibrated(rule), clock="self-paced")


@pytest.mark.parametrize("rule", ["supervised", "alda", "biwlda"])  # one for each way of learning
def test_the_server_agrees_with_the_decoder(rule, calibrated, day_two, tmp_path):
    model = calibrated(rule)
    model.save(tmp_path / "model.bcimod")
    decoder = bcimod.Decoder(model)
    with (
        LocalServer(tmp_path / "model.bcimod") as server,
        bcimod.Client(server.endpoint, sfreq=80, ch_names=model.ch_names, timeout=60) as client,
    ):
        remote, local = (scores(each, day_two, ALL, True) for each in (client, decoder))
    assert_allclose(remote, local, atol=1e-6)


def test_a_refit_imports_nothing_heavy(calibrated, day_two, tmp_path):
    for rule in ("alda", "biwlda"):
        calibrated(rule).save(tmp_path / rule)
    np.save(tmp_path / "signal.npy", day_two.data)
    program = f"""
import pathlib, sys, numpy, bcimod
folder = pathlib.Path(sys.argv[1])
for rule in ("alda", "biwlda"):
    decoder = bcimod.Decoder(bcimod.load(folder / rule))
    decoder.process(numpy.load(folder / "signal.npy"), {[(int(s), n) for s, n in day_two.events]})
print(decoder.state()._entries["state.seen"], {{"sklearn", "scipy.stats"}} & set(sys.modules))
"""
    done = subprocess.run([sys.executable, "-c", program, tmp_path], capture_output=True, text=True)
    assert done.stdout.strip() == "[12.] set()", done.stderr


@pytest.mark.parametrize(
    ("rule", "flags", "options"),
    [(rule, "", {}) for rule in RULES]
    + [
        ("incremental", "--form bayesian --gate 0.7", {"form": "bayesian", "gate": 0.7}),
        ("cmac", "--centred false", {"centred": False}),
        ("iwlda", "--sub-windows 3 --strength 2", {"sub_windows": 3, "strength": 2}),
    ],
)
def test_the_command_line(rule, flags, options, calibrated, request, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(bcimod, "read", request.getfixturevalue)
    path = str(tmp_path / "model.bcimod")
    words = f"day_one --classes left=left,right=right --adapt {rule}"
    words += "".join(f" --{key.replace('_', '-')} {n}" for key, n in short_waits(rule).items())
    assert main(["calibrate", *words.split(), *flags.split(), "-o", path]) == 0
    capsys.readouterr()
    assert main(["replay", path, "day_two", "--feedback", "2.5,5", "--json"]) == 0
    recording = request.getfixturevalue("day_two")
    expected = bcimod.replay(calibrated(rule, **options), recording, feedback=(2.5, 5))
    assert_allclose(json.loads(capsys.readouterr().out)["scores"], expected.scores)


@pytest.mark.parametrize(
    "rule", ["none", "pmean", "pmean-gcov", "supervised", "mean", "cmac", "csem", "alda"]
)
def test_four_classes(rule):
    recording = simulate(trials=96, channels=8, sfreq=80, classes=4)
    cut = recording.events[56][0] - 80
    first, second = (
        bcimod.Recording(
            recording.data[:, start:stop],
            80,
            recording.ch_names,
            [(sample - start, name) for sample, name in recording.events if start <= sample < stop],
        )
        for start, stop in [(0, cut), (cut, recording.data.shape[1])]
    )
    classes = {name: name for name in ("tongue", "left", "feet", "right")}
    model = bcimod.calibrate(first, classes, adapt=rule)
    assert model.classes == tuple(classes)
    assert bcimod.replay(model, second, feedback=(1, 5)).accuracy > 0.7
