"""What the participant and the operator see, and what a stream keeps."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bcimod
from bcimod.bridge.launch import LocalServer
from bcimod.plugins.openvibe import cues
from tests.openvibe.host import MatrixBuffer, Player, box, run, schedule, settings_of
from tests.openvibe.signals import CODES, coded, decode


@pytest.fixture(scope="module")
def three_server(three_classes):
    with LocalServer(three_classes) as running:
        yield running


@pytest.fixture(scope="module")
def three_run():
    return coded(day=2, trials=9, classes=3)


def drawn(player, path, start, stop):
    """The bar that the Graz display shows after each block of a trial's feedback.

    It is the mean of the last few values, over the largest magnitude so far in the trial.
    """
    count = int(settings_of(box(path, "Graz visualization"))["Predictions to integrate"])
    chunks = [chunk for chunk in player.outputs[2] if isinstance(chunk, MatrixBuffer)]
    values = np.ravel(chunks[2 * start : 2 * stop])
    ends = range(count, len(values) + 1, 2)
    return np.array([values[n - count : n].mean() / abs(values[:n]).max() for n in ends])


def test_the_bar_shows_control_at_a_fixed_scale(server, scenario, model_file, recording):
    path = scenario(server.endpoint, "test-3.xml")
    player = run(path, schedule(recording))
    control, _ = decode(bcimod.Decoder(bcimod.load(model_file)), recording, output="control")
    length = np.tanh(control[:, 0] / 1.5)  # the model's first class is right
    assert length.min() < 0 < length.max()
    assert_allclose(np.diff(player.vectors)[:, 0], length, atol=1e-12)
    assert_allclose(np.sum(player.vectors, axis=1), 1)
    for start in range(0, len(length) - 37, 37):  # wherever a trial's feedback begins
        assert_allclose(drawn(player, path, start, start + 37), length[start:][:37], atol=1e-12)


def test_gain_and_smoothing_can_be_set(server, scenario, model_file, recording):
    changes = {"Feedback": "control", "Gain": "2", "Smoothing (s)": "0.6"}
    player = run(scenario(server.endpoint), schedule(recording), changes)
    decoder = bcimod.Decoder(bcimod.load(model_file), control_gain=2, control_smoothing=0.6)
    control, _ = decode(decoder, recording, output="control")
    assert_allclose(np.diff(player.vectors)[:, 0], np.tanh(control[:, 0] / 1.5), atol=1e-12)


def test_the_bar_of_a_good_user_is_seldom_near_an_end(shared, scenario, tmp_path):
    def read(number):
        eeg = bcimod.read(shared / f"data/eegmmidb/S007R{number:02}.edf")
        events = [(at, 768 + int(name[1])) for at, name in eeg.events if name != "T0"]
        return bcimod.Recording(eeg.data[:14], eeg.sfreq, eeg.ch_names[:14], events)

    bcimod.calibrate([read(4), read(8)], {"right": "770", "left": "769"}).save(tmp_path / "s7")
    eeg = read(12)
    with LocalServer(tmp_path / "s7") as server:
        path = scenario(server.endpoint, "graz-3.xml")
        player = run(path, schedule(eeg))
    towards_cue = np.concatenate(
        [
            drawn(player, path, at // 16 + 13, at // 16 + 41) * (1 if name == "770" else -1)
            for at, name in eeg.events
        ]
    )
    assert np.mean(abs(towards_cue) > 0.8) < 0.1
    assert np.median(towards_cue) > 0.4


@pytest.mark.parametrize("classes", [None, "feet=771, left=769, right=770"])
def test_the_bar_follows_the_arrows_in_any_order_of_classes(
    three_server, three_classes, three_run, scenario, classes
):
    planned = cues.plan(bcimod.load(three_classes).cues)
    path = scenario(three_server.endpoint, "test-4.xml", cues=planned)
    player = run(path, schedule(three_run), classes and {"Classes": classes})
    control, _ = decode(bcimod.Decoder(bcimod.load(three_classes)), three_run, output="control")
    _feet, left, right = control.T
    assert np.ptp(right - left) > 1
    bar = drawn(player, path, 0, len(control))
    assert_allclose(bar, np.tanh((right - left) / 2 / 1.5), atol=1e-12)


def test_the_suggested_classes_suit_the_display(three_server, scenario, three_run):
    player = run(scenario(three_server.endpoint), schedule(three_run)[:20])
    assert player.said("--model MODEL', or set it to: left=769, right=770, feet=771") == 1


@pytest.mark.parametrize(("classes", "warnings"), [("769, 770", 0), ("770, 769", 1)])
def test_a_box_without_the_bar_output_warns_of_a_wrong_order(
    server, scenario, recording, classes, warnings
):
    player = Player(scenario(server.endpoint), {"Classes": classes, "Timeout (s)": "60"})
    del player.box.output[2], player.outputs[2]  # as in a scenario of release 0.1
    with player:
        player.load(schedule(recording)[:22]).play()
    assert len(player.vectors) == 10
    assert player.said("takes the first two Classes as left and right") == warnings


def test_supervised_learning_gives_what_replay_does_with_labels(
    three_server, three_classes, three_run, scenario
):
    model = bcimod.load(three_classes)
    path = scenario(three_server.endpoint, cues=cues.plan(model.cues), learning="supervised")
    player = run(path, schedule(three_run))
    replayed = bcimod.replay(model, [three_run], feedback="labels")
    assert player.decisions == [CODES[name] for name in replayed.predicted]
    proba, _ = decode(bcimod.Decoder(model, supervised=True), three_run)
    assert_allclose(player.vectors, proba[:, [1, 2, 0]], atol=1e-12)
    assert not np.allclose(proba, decode(bcimod.Decoder(model), three_run)[0], atol=1e-6)
    assert player.said(", supervised, starting from the model") == 1


def test_the_log_has_each_cue_and_the_accuracy(server, scenario, model_file, recording):
    _, trials = decode(bcimod.Decoder(bcimod.load(model_file)), recording)
    cued = [trial.label for trial in trials]
    cued[1] = {"l": "r", "r": "l"}[cued[1]]  # so that this one decision is wrong
    events = [(at, 769 + (c == "r")) for (at, _), c in zip(recording.events, cued, strict=True)]
    altered = bcimod.Recording(recording.data, recording.sfreq, recording.ch_names, events)
    log = run(scenario(server.endpoint), schedule(altered)).log
    verdict = f"{trials[1].label} ({max(trials[1].proba):.2f})"
    assert log[2] == f"bcimod: trial 1: {verdict}; cued {cued[1]}; 1 of 2 correct"
    assert log[-1] == "bcimod: accuracy of this run: 88%, 7 of 8 correct"


def test_the_test_scenario_teaches_nothing_and_a_stream_can_start_afresh(
    scenario, model_file, recording, tmp_path
):
    wave = np.sin(np.arange(1, 9)[:, None] * np.arange(recording.data.shape[1]) / 10)
    oscillator = bcimod.Recording(wave, 160, recording.ch_names, recording.events)
    with LocalServer(model_file, tmp_path / "state") as server:

        def play(name, signal=recording, changes=None):
            return run(scenario(server.endpoint, name), schedule(signal), changes)

        assert play("test-3.xml", oscillator).said("keeping nothing") == 1
        first, second = play("graz-3.xml"), play("graz-3.xml")
        afresh, after = play("graz-3.xml", changes={"Start afresh": "true"}), play("graz-3.xml")
    assert first.said("starting from the model") == afresh.said("starting from the model") == 1
    assert not np.allclose(second.vectors, first.vectors, atol=1e-6)
    assert_allclose(afresh.vectors, first.vectors, atol=1e-12)
    assert_allclose(after.vectors, second.vectors, atol=1e-12)
    assert afresh.said("trial 0:") == after.said("trial 8:") == 1


def test_a_server_of_the_first_release_gives_probabilities(
    server, scenario, model_file, recording, monkeypatch
):
    def as_released(value):
        if isinstance(value, dict):
            new = ("control", "cue", "supervised")
            return {key: as_released(item) for key, item in value.items() if key not in new}
        return [as_released(item) for item in value] if isinstance(value, list) else value

    changes = {"Feedback": "control", "Learning": "supervised", "Timeout (s)": "60"}
    with Player(scenario(server.endpoint), changes) as player:
        wire = sys.modules["_bcimod_box.wire"]
        pack, unpack = wire.pack, wire.unpack
        monkeypatch.setattr(wire, "pack", lambda value: pack(as_released(value)))
        monkeypatch.setattr(wire, "unpack", lambda data: as_released(unpack(data)))
        player.load(schedule(recording)).play()
    proba, _ = decode(bcimod.Decoder(bcimod.load(model_file)), recording)
    assert_allclose(player.vectors, proba[:, ::-1], atol=1e-12)
    assert player.said("this server is too old") == 2
