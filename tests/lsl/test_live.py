"""`bcimod lsl` on real LSL streams."""

import os
import subprocess
import sys

import numpy as np
import pytest

import bcimod
from bcimod import cli
from bcimod.bridge import feed
from bcimod.bridge.launch import LocalServer
from tests.engine.support import altered, day
from tests.lsl.isolation import ROOT, isolated
from tests.lsl.live import PATIENCE, Sender, load, marker_outlet, running, signal_outlet

CLASSES = {"left": "T1", "right": "T2"}
CHANNELS = ["Fc3.", "Fc4.", "C3..", "Cz..", "C4..", "Cp3.", "Cp4."]


@pytest.fixture
def subject(shared, tmp_path):
    """A model of one real run, its file, and the file of another run."""
    folder = shared / "data" / "eegmmidb"
    model = bcimod.calibrate([bcimod.read(folder / "S007R03.edf")], CLASSES, channels=CHANNELS)
    model.save(tmp_path / "s7.bcimod")
    return model, tmp_path / "s7.bcimod", folder / "S007R04.edf"


def trials_of(lines):
    return [line for line in lines if line["kind"] == "trial"]


@isolated
def test_a_sender_with_jitter_late_markers_and_a_restart(subject):
    model, path, run = subject
    recording = bcimod.read(run)
    cues = [at for at, name in recording.events if name != "T0"]
    lost = slice(cues[6] + 208, cues[6] + 1008)
    signal, markers = signal_outlet(recording.ch_names, 160, unit="volts"), marker_outlet()
    sender = Sender(recording, scale=1e-6)
    with running(path, "--supervised") as command:
        labels = command.control.info(PATIENCE).get_channel_labels()
        sender.play(command, signal, markers, stop=lost.start)
        del signal, markers
        signal, markers = signal_outlet(recording.ch_names, 160), marker_outlet()
        assert markers.wait_for_consumers(PATIENCE)
        assert signal.wait_for_consumers(PATIENCE)
        sender.scale = 1.0
        sender.play(command, None, markers, lost.start, lost.stop)
        sender.play(command, signal, markers, lost.stop)
        decisions = [command.decisions.pull_sample(PATIENCE) for _ in cues]
        lines, warnings = command.stop()
        assert command.process.returncode == 0

    recording.data[:, lost] = np.nan
    expected = bcimod.replay(model, recording, feedback="labels")
    assert [label or None for [label], _ in decisions] == expected.predicted
    assert expected.predicted.count(None) == 1
    np.testing.assert_allclose([t["score"] for t in trials_of(lines)], expected.scores, atol=1e-6)
    ends = [sender.time_of(at + round(model.window[1] * 160) - 1) for at in cues]
    np.testing.assert_allclose([stamp for _, stamp in decisions], ends, atol=0.003)
    assert lines[-1] == {"kind": "end", "correct": round(15 * expected.accuracy), "cued": 15}
    assert len(warnings) == 3, warnings
    assert "amp has gone" in warnings[0]
    assert "5.00 s of signal are missing" in warnings[1]
    assert "bad signal, flat" in warnings[2]  # the file ends in zeros

    assert labels == ["control_left", "control_right", "proba_left", "proba_right", "score", "ok"]
    values, stamp = command.blocks[-1]
    whole = bcimod.Decoder(model, ch_names=recording.ch_names, supervised=True)
    out = whole.process(recording.data, recording.events)
    np.testing.assert_allclose(values, [*out.control, *out.proba, out.score, out.ok], atol=1e-6)
    assert stamp == pytest.approx(sender.time_of(recording.data.shape[1] - 1), abs=0.003)


def play_with_mne(path, run, seconds, *options):
    """The trials that the command decides, and the recording as the player has sent it."""
    raw = load("mne").io.read_raw_edf(run, preload=True, verbose="error").crop(0, seconds)
    # The player cannot wait for a reader, so it is held on its first chunk until there is one.
    player = load("mne_lsl.player").PlayerLSL(raw, 16, n_repeat=1, name="player")
    stream, player._stream = player._stream, lambda: None
    player.start()
    with running(path, *options) as command:
        player._stream = stream
        player._target_timestamp = start = load().local_clock()
        player._executor.submit(stream)
        command.reach(start + seconds - 0.3)
        lines, warnings = command.stop()
    assert [text for text in warnings if "has gone" not in text] == []
    recording = bcimod.read(run)
    # It stamps an annotation one sample before the sample on which the file has it.
    events = [(at - 1, name) for at, name in recording.events if 0 < at < seconds * 160]
    return trials_of(lines), altered(recording, recording.data[:, : raw.n_times], events)


@isolated
def test_the_player_of_mne_lsl(subject):
    model, path, run = subject
    trials, recording = play_with_mne(path, run, 17)
    expected = bcimod.replay(model, recording)
    assert [trial["cue"] for trial in trials] == expected.labels
    assert len(trials) == 2
    np.testing.assert_allclose([trial["score"] for trial in trials], expected.scores, atol=1e-6)


@isolated
def test_a_starter_is_found_again_the_next_day(tmp_path, capsys):
    recording = day(2, trials=6)
    options = ["--classes=left=left,right=right", f"--state-dir={tmp_path}", "--stream=Anna"]
    signal, markers = signal_outlet(recording.ch_names, 160), marker_outlet()
    with running(*options, "--supervised") as command:
        Sender(recording).play(command, signal, markers)
        first = trials_of(command.stop()[0])

    # With one more channel, a new starter would be another model.
    del signal
    wider = bcimod.Recording(
        np.vstack([recording.data, recording.data[:1]]), 160, [*recording.ch_names, "CP5"]
    )
    signal = signal_outlet(wider.ch_names, 160)
    with running(*options, "--supervised") as command:
        assert command.start["next_trial"] == 6
        Sender(altered(wider, events=recording.events)).play(command, signal, markers)
        lines, warnings = command.stop()
    assert warnings == []

    starter = bcimod.load(tmp_path / "starter-anna.bcimod")
    expected = bcimod.replay(starter, [recording, recording], feedback="labels")
    trials = first + trials_of(lines)
    assert [trial["id"] for trial in trials] == list(range(12))
    np.testing.assert_allclose([trial["score"] for trial in trials], expected.scores, atol=1e-6)

    assert cli.main(["lsl", "--classes=right=right,left=left", *options[1:]]) == 2
    assert "its classes are left, right; give another --stream" in capsys.readouterr().err


@isolated
def test_each_mistake_gives_one_line(model_path, capsys, monkeypatch):
    def refusal(*arguments):
        assert cli.main(["lsl", *map(str, arguments)]) == 2
        [line] = capsys.readouterr().err.splitlines()
        return line

    names = day(1).ch_names
    assert "no LSL stream of EEG appeared within 0 s" in refusal(model_path, "--wait=0")
    outlets = [
        signal_outlet(names, 160, "good", source="a"),
        signal_outlet(names, 250, "fast", source="b"),
        signal_outlet(names[1:], 160, "short", source="c"),
    ]
    several = refusal(model_path)
    assert "3 streams could be the signal" in several
    assert "fast (EEG, 16 channels, 250 Hz, source b, on" in several
    assert "250 Hz, but the model's is 160 Hz" in refusal(model_path, "--signal=fast")
    assert "short does not fit the model: missing channel C3" in refusal(model_path, "--signal=c")
    with LocalServer(model_path) as server:
        joining = ["--signal=good", f"--connect={server.endpoint}"]
        assert "no class 'up'" in refusal(*joining, "--classes=up=1,right=2")
    monkeypatch.setattr(feed, "_OPEN_TIMEOUT", 0.3)
    assert f"no answer from {server.endpoint}" in refusal(*joining)
    outlets += [marker_outlet("task"), marker_outlet("buttons")]
    assert "with --markers: buttons (Markers" in refusal(model_path, "--signal=good")


@isolated
def test_the_examples_run_together():
    def example(name, *arguments):
        words = [sys.executable, ROOT / "docs" / "examples" / "lsl" / name, *arguments]
        environment = os.environ | {"MPLBACKEND": "agg"}
        return subprocess.Popen(words, stdout=subprocess.PIPE, text=True, env=environment)

    with example("amplifier.py") as amplifier:
        try:
            with running("--classes=left=left,right=right") as command:
                with example("feedback.py", "2") as task:
                    shown = task.stdout.read().splitlines()
                trials = trials_of(command.stop()[0])
        finally:
            amplifier.kill()
    assert sorted(trial["cue"] for trial in trials) == ["left", "right"]
    assert shown == [f"Trial {t['id'] + 1}: cued {t['cue']}, decided {t['cue']}" for t in trials]
