"""`bcimod bci2000` and a real server, in a stand-in for BCI2000."""

import socket

import numpy as np
import pytest

import bcimod
from bcimod.cli import main
from bcimod.plugins.bci2000 import network
from tests.bci2000.host import PATIENCE, SIGNAL, as_float
from tests.bci2000.trials import (
    CLASSES,
    SIDE_BY_SIDE,
    decisions,
    logged_trials,
    said_last,
    target_codes,
)

BASKET = {
    "Targets": ("matrix", "2 { x y z w h d } 50 4 50 100 8 8 50 96 50 100 8 8"),
    "CursorPos": ("floatlist", "3 50 50 50"),
}


def test_decisions_are_those_of_replay_across_runs_and_configurations(host, model_path, second_day):
    model, codes, answers = bcimod.load(model_path), target_codes(second_day), []
    for block, auto_config in ((32, True), (50, False)):
        settings = {"BcimodModel": model_path, "auto_config": auto_config}
        assert host.set_config(second_day, block, **settings) is None
        answers += host.run(second_day.data, TargetCode=codes)
    [server] = host.servers()

    expected = bcimod.replay(model, [second_day, second_day])
    labels, scores = decisions(answers)
    assert labels == list(expected.predicted)
    np.testing.assert_allclose(scores, expected.scores, rtol=1e-6)
    assert not host.said(301)
    assert said_last(host, "stream").endswith("resumes after 10 trials")
    assert not host.windows
    assert host.quit() == (0, "")
    assert not server.is_running()


def test_the_cursor_moves_toward_the_cued_target(host, server, first_day):
    host.set_config(first_day, 80, BcimodServer=server.endpoint, BcimodStream="cursor", **BASKET)
    codes = target_codes(first_day)
    answers = host.run(first_day.data, TargetCode=codes)

    x, y = np.array([answer.control for answer in answers]).T
    cued = np.roll(codes, round(first_day.sfreq))[::80][: len(y)]  # the window has filled
    assert not x.any()
    assert y[cued == 1].mean() < -0.5 < 0.5 < y[cued == 2].mean()
    assert 0.5 < y[cued > 0].std() < 1.5
    labels = np.array([answer.states["BcimodLabel"] for answer in answers])
    scores = np.array([as_float(answer.states["BcimodScore"]) for answer in answers])
    np.testing.assert_array_equal(np.sign(scores), np.array([0, -1, 1])[labels])


def test_the_order_of_the_classes_does_not_turn_the_cursor(host, first_day, second_day, tmp_path):
    codes = {"left": "StimulusCode:1", "right": "StimulusCode:2"}
    events = [(sample, codes[name]) for sample, name in first_day.events]
    calibration = bcimod.Recording(first_day.data, first_day.sfreq, first_day.ch_names, events)
    targets, paths = target_codes(second_day), []
    for order in (["left", "right"], ["right", "left"]):
        path = tmp_path / f"{order[0]}.bcimod"
        classes = {label: codes[label] for label in order}
        bcimod.calibrate([calibration], classes, pipeline="csp", adapt="pmean").save(path)
        host.set_config(second_day, 80, BcimodModel=path, **SIDE_BY_SIDE)
        paths.append([a.control[0] for a in host.run(second_day.data, TargetCode=targets)])

    cued = np.roll(targets, round(second_day.sfreq))[::80][: len(paths[0])]
    for x in np.array(paths):
        assert x[cued == 1].mean() < 0 < x[cued == 2].mean()
    assert np.corrcoef(paths)[0, 1] > 0.99


def test_the_cursor_and_the_state_follow_the_decoders_control(host, model_path, second_day):
    settings = {"BcimodGain": 2, "BcimodSmoothing": "500ms", **SIDE_BY_SIDE}
    host.set_config(second_day, 80, BcimodModel=model_path, **settings)
    answers = host.run(second_day.data, TargetCode=target_codes(second_day))

    decoder = bcimod.Decoder(bcimod.load(model_path), control_gain=2, control_smoothing=0.5)
    expected = []
    for start in range(0, 80 * len(answers), 80):
        events = [(at - start, name) for at, name in second_day.events if 0 <= at - start < 80]
        expected.append(decoder.process(second_day.data[:, start : start + 80], events).control[1])
    assert np.ptp(expected) > 4
    np.testing.assert_allclose([answer.control[0] for answer in answers], expected, rtol=1e-6)
    recorded = np.array([answer.states["BcimodControl"] for answer in answers])
    np.testing.assert_allclose((recorded - 10000) / 1000, expected, atol=5.1e-4)


def test_supervised_learning_is_replay_with_labels(host, first_day, second_day, tmp_path):
    model = bcimod.calibrate([first_day], CLASSES, pipeline="csp", adapt="supervised")
    model.save(tmp_path / "model.bcimod")
    settings = {"BcimodModel": tmp_path / "model.bcimod", "BcimodStateDir": tmp_path}
    host.set_config(second_day, 160, BcimodLearning=2, **settings)
    _, scores = decisions(host.run(second_day.data, TargetCode=target_codes(second_day)))
    assert not host.said(301)
    host.quit()

    expected = bcimod.replay(model, [second_day], feedback="labels")
    np.testing.assert_allclose(scores, expected.scores, rtol=1e-6)
    assert [trial["cue"] for trial in logged_trials(tmp_path)] == list(expected.labels)


def test_supervised_learning_with_a_rule_that_takes_no_labels_gets_a_warning(
    host, server, second_day
):
    host.set_config(second_day, BcimodServer=server.endpoint, BcimodStream="c", BcimodLearning=2)
    [warning] = host.said(301)
    assert warning.endswith("the rule pmean takes no labels")


def test_a_stream_starts_afresh_once_and_only_if_the_setup_is_accepted(host, server, second_day):
    served = {"BcimodServer": server.endpoint, "BcimodStream": "afresh"}

    def scores(**parameters):
        assert host.set_config(second_day, 160, **served, **parameters) is None
        return decisions(host.run(second_day.data, TargetCode=target_codes(second_day)))[1]

    first = scores()
    assert "Oops" in host.set_config(second_day, **served, BcimodReset=1, BcimodErrorState="Oops")
    assert scores() != first
    assert not host.changed_parameters
    assert scores(BcimodReset=1) == first
    assert said_last(host, "stream").endswith("starts from the model")
    assert host.changed_parameters == [["BcimodReset=", "0"]]


def test_the_status_says_that_the_module_waits_for_its_configuration(host):
    host.hear_until(100)
    assert host.statuses == [(100, "bcimod: waiting for configuration ...")]


def test_learning_can_be_switched_off(host, server, model_path, second_day):
    host.set_config(
        second_day, 64, BcimodServer=server.endpoint, BcimodLearning=0, BcimodStream="a"
    )
    _, scores = decisions(host.run(second_day.data, TargetCode=target_codes(second_day)))

    frozen = bcimod.Decoder(bcimod.load(model_path))
    frozen.pause()
    expected = [trial.score for trial in frozen.process(second_day.data, second_day.events).trials]
    np.testing.assert_allclose(scores, expected, rtol=1e-6)


def test_an_error_state_reaches_the_rule(host, first_day, second_day, tmp_path):
    model = bcimod.calibrate([first_day], CLASSES, pipeline="csp", adapt="cmac")
    model.save(tmp_path / "cmac.bcimod")
    cues = [sample for sample, _ in second_day.events]
    errors = np.zeros(second_day.data.shape[1], int)
    errors[np.add(cues, 100)] = percent = np.arange(len(cues)) * 37 % 101
    settings = {"BcimodErrorState": "ErrP", "BcimodErrorScale": 100}
    host.set_config(second_day, 64, BcimodModel=tmp_path / "cmac.bcimod", **settings)
    answers = []
    for _ in range(2):  # the second run shows that the first one's last error arrived
        answers += host.run(second_day.data, TargetCode=target_codes(second_day), ErrP=errors)

    decoder, expected = bcimod.Decoder(model), []
    for _ in range(2):
        before, *trials = np.hsplit(second_day.data, cues)
        decoder.new_run()
        decoder.process(before)
        for data, error in zip(trials, percent / 100, strict=True):
            expected += [trial.score for trial in decoder.process(data, [(0, "trial")]).trials]
            assert decoder.feedback(error=error)
    np.testing.assert_allclose(decisions(answers)[1], expected, rtol=1e-6)


def test_an_error_signal_that_the_rule_ignores_gets_one_warning(host, server, second_day):
    settings = {"BcimodServer": server.endpoint, "BcimodStream": "b", "BcimodErrorState": "ErrP"}
    host.set_config(second_day, 160, **settings)
    host.run(second_day.data, TargetCode=target_codes(second_day))
    [warning] = host.said(301)
    assert "not used: the rule pmean takes none" in warning


def test_a_wrong_setup_is_refused_and_can_be_corrected(
    host, server, first_day, model_path, tmp_path
):
    data, sfreq, names = first_day.data, first_day.sfreq, list(first_day.ch_names)
    (tmp_path / "notes.txt").write_text("no model")
    other = bcimod.calibrate([first_day], CLASSES, pipeline="csp", adapt="none")
    other.save(tmp_path / "other.bcimod")
    served = {"BcimodServer": server.endpoint, "BcimodStream": "refusals"}
    for recording, parameters, cause in [
        (first_day, {}, "set BcimodModel"),
        (first_day, {"BcimodModel": tmp_path / "absent.bcimod"}, "absent.bcimod"),
        (first_day, {"BcimodModel": tmp_path / "notes.txt"}, "notes.txt"),
        (first_day, {"BcimodServer": "tcp:/127.0.0.1"}, "tcp:/127.0.0.1"),
        (first_day, {**served, "BcimodModel": tmp_path / "other.bcimod"}, "does not serve"),
        (first_day, {**served, "BcimodErrorState": "Oops"}, "Oops"),
        (bcimod.Recording(data[1:], sfreq, names[1:], []), served, f"missing channel {names[0]}"),
        (bcimod.Recording(data, 256, names, []), served, "256"),
    ]:
        assert cause in host.set_config(recording, **parameters)
    assert not host.servers()

    reordered = bcimod.Recording(data[::-1, :1600], sfreq, [n.upper() for n in names[::-1]], [])
    assert host.set_config(reordered, **served, BcimodModel=model_path) is None
    score = as_float(host.run(reordered.data)[-1].states["BcimodScore"])
    expected = bcimod.Decoder(bcimod.load(model_path)).process(data[:, :1600]).score
    assert score == pytest.approx(expected, rel=1e-4)


def test_bad_signal_stops_the_cursor_and_is_recorded(host, server, second_day):
    host.set_config(second_day, BcimodServer=server.endpoint, BcimodStream="bad")
    data = second_day.data[:, :3200].copy()
    data[2, 800:1000] = np.nan
    answers = host.run(data)

    bad = answers[800 // 16 + 1 : 1000 // 16]
    assert all(answer.states["BcimodFlags"] & 1 and not answer.control.any() for answer in bad)
    assert answers[-1].states["BcimodFlags"] == 0
    assert answers[-1].control.any()
    [warning] = [text for text in host.said(301) if "nonfinite" in text]
    assert second_day.ch_names[2] in warning
    between_runs = host.block(data[:, :16], Running=0).states
    assert {name: value for name, value in between_runs.items() if value} == {
        "BcimodControl": 10000
    }


def test_a_broken_message_is_reported_and_ends_the_module(host, model_path, second_day):
    host.set_config(second_day, BcimodModel=model_path)
    [server] = host.servers()
    host.send(host.source, b"\4\2", b"\1a memo, which is no concern of the module's\0")
    host.block(second_day.data[:, :16])
    host.send(host.source, SIGNAL, b"\xff\0\2\1\0\1\0")
    host.hear_until(409)
    assert host.process.wait(PATIENCE) == 2
    assert host.process.stderr.read() == "bcimod: error: a signal of 1 x 1 values has 0 bytes\n"
    assert not server.is_running()


@pytest.mark.parametrize("address", ["127.0.0.1:", ":4001", "127.0.0.1:70000", "127.0.0.1:x"])
def test_a_bad_address_is_a_users_mistake(address, capsys):
    assert main(["bci2000", address]) == 2
    assert "is not an address" in capsys.readouterr().err


def test_an_absent_operator_is_explained(monkeypatch, capsys):
    monkeypatch.setattr(network, "_CONNECT_TIMEOUT", 0.01)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert main(["bci2000", f"127.0.0.1:{closed.getsockname()[1]}", "--local"]) == 2
    assert "Startup system" in capsys.readouterr().err
