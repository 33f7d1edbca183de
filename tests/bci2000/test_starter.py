"""The guide's first way: a starter from the log's command, and its learning on the next day."""

import re
import shlex
from importlib.resources import files

import numpy as np

import bcimod
from bcimod.cli import main
from bcimod.recordings.bci2000_header import parse_parameter
from tests.bci2000.host import Host
from tests.bci2000.trials import SIDE_BY_SIDE, decisions, said_last, target_codes


def fragment():
    lines = (files("bcimod.plugins.bci2000") / "files/bcimod.prm").read_bytes().splitlines()
    return {each.name: each.values[0] for each in map(parse_parameter, lines)}


def test_a_starter_from_the_logs_command_serves_two_days(second_day, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    codes, scores = target_codes(second_day), []
    for session, learning, start in [(1, 2, "starts from the model"), (2, 1, "after 10 trials")]:
        with Host() as host:
            if session == 1:
                command = re.search(r"run: bcimod (.*) \(", host.set_config(second_day))[1]
                assert main(shlex.split(command)) == 0
            settings = {
                "BcimodModel": tmp_path / "starter.bcimod",
                "BcimodStateDir": tmp_path,
                "BcimodStream": fragment()["BcimodStream"],
                "BcimodLearning": learning,
                "SubjectName": "Ann",
                "SubjectSession": session,
            }
            assert host.set_config(second_day, 80, **settings, **SIDE_BY_SIDE) is None
            answers = host.run(second_day.data, TargetCode=codes)
            assert said_last(host, "stream Ann ").endswith(start)
            assert not host.said(301)
            host.quit()
        scores += decisions(answers)[1]

    decoder = bcimod.Decoder(bcimod.load("starter.bcimod"), supervised=True)
    events = [(at, f"TargetCode:{codes[at]}") for at, _ in second_day.events]
    expected = decoder.process(second_day.data, events).trials
    decoder.save("ann.bcimod")
    expected += bcimod.Decoder(bcimod.load("ann.bcimod")).process(second_day.data, events).trials
    np.testing.assert_allclose(scores, [trial.score for trial in expected], rtol=1e-5)


def test_the_fragment_gives_a_starter_a_trials_length_before_the_first_cue(second_day):
    model = bcimod.starter({"left": "1", "right": "2"}, second_day.sfreq, second_day.ch_names)
    assert float(fragment()["PreRunDuration"].removesuffix("s")) > model.window[1]


def test_channels_without_names_get_no_command(host, second_day):
    names = [f"Ch{n}" for n in range(1, 9)]
    refusal = host.set_config(bcimod.Recording(second_day.data, second_day.sfreq, names))
    assert refusal.endswith("first fill in ChannelNames")
