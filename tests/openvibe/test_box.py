"""The written box, in a stand-in for OpenViBE, against a real server."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bcimod
from bcimod.bridge.launch import LocalServer
from bcimod.plugins.openvibe.box.matching import ModelCues
from bcimod.recordings.cues import find_owners
from bcimod.recordings.simulation import simulate
from tests.openvibe import host
from tests.openvibe.host import Player, run, schedule
from tests.openvibe.signals import CODES, coded, decode


@pytest.fixture(scope="module")
def expected(model_file, recording):
    """Left and right, in that order, from the decoder in this process."""
    proba, trials = decode(bcimod.Decoder(bcimod.load(model_file)), recording)
    return proba[:, ::-1], trials


def test_real_eeg_gives_the_decisions_of_replay(shared, scenario, tmp_path):
    eeg = bcimod.read(shared / "data/formats/S007R04_7ch.ov")
    model = bcimod.calibrate([eeg], {"left": "769", "right": "770"}, adapt="pmean")
    model.save(tmp_path / "s7.bcimod")
    with LocalServer(tmp_path / "s7.bcimod") as server:
        player = run(scenario(server.endpoint), schedule(eeg))
    predicted = bcimod.replay(model, [eeg]).predicted
    assert set(predicted) == {"left", "right"}
    assert player.decisions == [CODES[label] for label in predicted]
    assert_allclose(player.vectors, decode(bcimod.Decoder(model), eeg)[0], atol=1e-12)


@pytest.mark.parametrize(
    ("name", "ahead", "origin"),
    [("replay.xml", 0.1, 0), ("graz-3.xml", 0, 2.103), ("bcimod.mxb", -0.25, 0)],
)
def test_cues_are_matched_by_date(server, scenario, recording, expected, name, ahead, origin):
    chunks = schedule(recording, ahead=ahead, origin=origin)
    player = run(
        scenario(server.endpoint, name), chunks, {"Stream": "", "Feedback": "probabilities"}
    )
    proba, trials = expected
    assert_allclose(player.vectors, proba, atol=1e-12)
    assert player.decisions == [{"l": 769, "r": 770}[trial.label] for trial in trials]
    dates = [(stimulation.date - origin) * recording.sfreq for stimulation in player.stimulations]
    assert_allclose(dates, [trial.sample // 16 * 16 + 15 for trial in trials], atol=1e-6)
    assert player.said("trial ") == len(trials) == 8
    assert len(player.log) == len(trials) + 2  # and that it has connected, and the accuracy


def test_a_model_from_another_recorder_takes_openvibe_cues(scenario, tmp_path):
    options = {"channels": 8, "classes": 3}
    classes = {name: name for name in ("feet", "left", "right")}
    model = bcimod.calibrate([simulate(trials=24, **options)], classes)
    model.save(tmp_path / "three.bcimod")
    chunks = schedule(coded(day=2, trials=6, classes=3))
    with LocalServer(tmp_path / "three.bcimod") as server:
        path = scenario(server.endpoint)
        player = run(path, chunks, {"Classes": "OVTK_GDF_Left, right = 0x302, feet=771"})
        too_few = run(path, chunks[:20])
    proba, trials = decode(bcimod.Decoder(model), simulate(day=2, trials=6, **options))
    assert_allclose(player.vectors, proba[:, [1, 2, 0]], atol=1e-12)
    assert player.decisions == [CODES[trial.label] for trial in trials]
    assert too_few.said("set it to: feet=STIMULATION, left=") == 1
    assert too_few.vectors == [[0.5, 0.5]] * 9


def test_patterns_and_other_spellings_cue_what_they_do_in_replay(scenario, recording, tmp_path):
    day1 = coded(trials=20)
    spelled = {"769": "OVTK_GDF_Left", "770": "770.0"}
    events = [(at, spelled[name]) for at, name in day1.events]
    calibration = bcimod.Recording(day1.data, day1.sfreq, day1.ch_names, events)
    model = bcimod.calibrate([calibration], {"b": "77?", "a": "OVTK_GDF_Left"}, adapt="pmean")
    model.save(tmp_path / "spelled.bcimod")
    rights = iter([770, 775, 779, 770])  # two of them were never seen in calibration
    events = [(at, next(rights) if name == "770" else 769) for at, name in recording.events]
    live = bcimod.Recording(recording.data, recording.sfreq, recording.ch_names, events)
    with LocalServer(tmp_path / "spelled.bcimod") as server:
        player = run(scenario(server.endpoint), schedule(live))
    replayed = bcimod.replay(model, [live])
    assert len(replayed.labels) == 8
    assert player.decisions == [{"a": 769, "b": 770}[label] for label in replayed.predicted]
    assert [line.split("; cued ")[1][0] for line in player.log[1:-1]] == replayed.labels


@pytest.mark.parametrize(
    "event",
    [
        "769",
        " 769 ",
        "769.0",
        "0769",
        "0X301",
        "ovtk_gdf_left",
        "76?",
        "7*9",
        "7[6]9",
        "7[6]?",
        "T1",
    ],
)
def test_the_box_reads_an_event_as_replay_does(event):
    cues, codes = {"a": (event,), "b": ("770", "779")}, range(700, 800)
    live = ModelCues(cues, host.CODES)
    found = {str(code): live.label(code) for code in codes if live.label(code)}
    assert found == find_owners(cues, map(str, codes))


def test_correct_and_incorrect_are_the_error_signal(scenario, recording, tmp_path):
    model = bcimod.calibrate([coded(trials=20)], {"left": "769", "right": "770"}, adapt="cmac")
    model.save(tmp_path / "cmac.bcimod")
    after = round((model.window[1] + 0.2) * recording.sfreq)
    verdicts = [(at + after, 897 + n % 2) for n, (at, _) in enumerate(recording.events)]
    events = [(0, 898), *recording.events, *verdicts]
    judged = bcimod.Recording(recording.data, recording.sfreq, recording.ch_names, events)
    with LocalServer(tmp_path / "cmac.bcimod") as server:
        player = run(scenario(server.endpoint), schedule(judged))

    decoder, proba = bcimod.Decoder(model), []
    for first in range(0, 16 * len(player.vectors), 16):
        inside = [(at - first, name) for at, name in judged.events[1:] if 0 <= at - first < 16]
        proba.append(decoder.process(judged.data[:, first : first + 16], inside).proba)
        for error in [int(name) - 897 for _, name in inside if name in ("897", "898")]:
            assert decoder.feedback(error=error)
    assert_allclose(player.vectors, proba, atol=1e-12)
    assert player.said("feedback was ignored") == 1  # the one before any trial


@pytest.mark.parametrize("learning", ["off", "self-paced"])
def test_learning_can_be_set(server, scenario, model_file, recording, expected, learning):
    player = run(scenario(server.endpoint), schedule(recording), {"Learning": learning})
    clock = "trial" if learning == "off" else learning
    decoder = bcimod.Decoder(bcimod.load(model_file), clock=clock)
    if learning == "off":
        decoder.pause()
    assert_allclose(player.vectors, decode(decoder, recording)[0][:, ::-1], atol=1e-12)
    assert not np.allclose(player.vectors, expected[0], atol=1e-9)


def test_playing_again_goes_on_learning(server, scenario, model_file, recording):
    path, scope = scenario(server.endpoint, "graz-4.xml"), host.interpreter()
    decoder = bcimod.Decoder(bcimod.load(model_file))
    for start in ("the model", "what stream openvibe learned"):
        player = run(path, schedule(recording), {"Feedback": "probabilities"}, shared_globals=scope)
        assert_allclose(player.vectors, decode(decoder, recording)[0][:, ::-1], atol=1e-9)
        assert player.said(f"starting from {start}") == 1
        decoder.new_run()
    assert set(scope) - set(host.interpreter()) <= {"box", "_bcimod_box", "__builtins__", "__doc__"}


def test_without_a_cue_input_there_is_feedback_and_no_decision(server, scenario):
    recording = coded(day=2, trials=12)
    player = run(scenario(server.endpoint), schedule(recording, size=64, cues=False))
    assert len(player.vectors) == recording.data.shape[1] // 64
    assert np.ptp(player.vectors) > 0.5
    assert player.decisions == []
    assert player.said("no trial yet") == 1


def test_bad_signal_is_reported_once_and_its_trial_is_undecided(server, scenario, recording):
    dead = np.full_like(recording.data[:, : recording.events[1][0]], np.nan)
    broken = bcimod.Recording(dead, recording.sfreq, recording.ch_names, recording.events[:1])
    player = run(scenario(server.endpoint), schedule(broken))
    assert player.decisions == [33024]
    assert player.said("undecided, from bad signal") == 1
    assert 1 <= player.said("nonfinite") <= len(recording.ch_names)
    assert_allclose(player.vectors, 0.5)


def test_the_outputs_end_after_the_signal(server, scenario, recording):
    chunks = schedule(recording)[:21]  # the last block never gets its stimulations
    chunks += [(1.0, 0, host.SignalEnd(1 - 1e-9, 1 - 1e-9)), (1.5, 1, host.StimulationEnd(1, 1))]
    player = run(scenario(server.endpoint), chunks)
    assert len(player.vectors) == 10
    ends = [type(sent[-1]) for sent in player.outputs]
    assert ends == [host.MatrixEnd, host.StimulationEnd, host.MatrixEnd]


def test_a_wrong_montage_is_named(server, scenario, recording):
    other = bcimod.Recording(recording.data[:, :160], 160, ["A1", *[""] * 7])
    player = run(scenario(server.endpoint), schedule(other))
    assert player.said("missing channel") == player.said("found A1, Channel 2") == 1
    assert player.vectors == [[0.5, 0.5]] * 10


@pytest.mark.parametrize("names", [[""] * 8, [f"Channel {n}" for n in range(1, 9)]])
def test_channels_without_names_are_matched_by_position(
    server, scenario, recording, expected, names
):
    unnamed = bcimod.Recording(recording.data, 160, names, recording.events)
    player = run(scenario(server.endpoint), schedule(unnamed))
    assert_allclose(player.vectors, expected[0], atol=1e-12)
    assert player.said(f"matched by position: {', '.join(recording.ch_names)}") == 1


def test_another_number_of_channels_without_names_is_refused(server, scenario, recording):
    unnamed = bcimod.Recording(recording.data[:7, :160], 160, [""] * 7)
    player = run(scenario(server.endpoint), schedule(unnamed))
    assert player.said("7 channels without names, and the model has 8") == 1
    assert player.vectors == [[0.5, 0.5]] * 10


def test_a_model_without_channel_names_takes_its_channels_by_number(scenario, recording, tmp_path):
    day1, names = coded(trials=20), [f"Channel {n}" for n in range(1, 7)]
    six = bcimod.Recording(day1.data[:6], 160, names, day1.events)
    model = bcimod.calibrate([six], {"left": "769", "right": "770"}, adapt="pmean")
    model.save(tmp_path / "six.bcimod")
    eight = bcimod.Recording(recording.data[:, :800], 160, [""] * 8)
    with LocalServer(tmp_path / "six.bcimod") as server:
        player = run(scenario(server.endpoint), schedule(eight))
    proba, _ = decode(bcimod.Decoder(model), bcimod.Recording(eight.data[:6], 160, names))
    assert_allclose(player.vectors, proba, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("Server", "ipc://somewhere"),
        ("Server", "127.0.0.1:70000"),
        ("Classes", "OVTK_GDF_Left"),
        ("Classes", "769, OVTK_GDF_Left"),
        ("Classes", "left, right"),
        ("Learning", "maybe"),
        ("Timeout (s)", "0,1"),
        ("Timeout (s)", "nan"),
        ("Timeout (s)", "0"),
        ("Start afresh", "maybe"),
        ("Feedback", "score"),
        ("Gain", "-1"),
        ("Smoothing (s)", ""),
    ],
)
def test_a_bad_setting_is_named_once(nobody, scenario, recording, name, value):
    player = run(scenario(nobody), schedule(recording)[:20], {name: value})
    assert len(player.log) == player.said(f"the box does nothing: {name} ") == 1


def test_wrong_ports_are_named(nobody, scenario):
    player = Player(scenario(nobody))
    player.box.input.reverse()
    with player:
        player.play(until=0.1)
    assert len(player.log) == player.said("inputs must be Signal and Stimulations") == 1


@pytest.mark.parametrize("named", [True, False])
def test_the_folder_can_be_moved(server, scenario, recording, tmp_path, named):
    moved = shutil.move(scenario(server.endpoint).parent, tmp_path / "elsewhere")
    player = run(moved / "replay.xml", schedule(recording)[:20], named=named)
    assert player.said("connected to") == 1


def test_each_play_loads_the_files_anew(server, scenario, recording):
    path, chunks = scenario(server.endpoint), schedule(recording)[:20]
    assert run(path, chunks).said("connected to") == 1
    (path.parent / "bcimod-box/wire.py").unlink()
    player = run(path, chunks)
    assert len(player.log) == player.said("run 'bcimod openvibe' again") == 1
