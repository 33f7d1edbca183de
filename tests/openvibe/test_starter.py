"""The guide's first way: a starter from the log's command, and its learning on the next day."""

import shlex

import pytest
from numpy.testing import assert_allclose

import bcimod
from bcimod.bridge.launch import LocalServer
from bcimod.cli import main
from tests.openvibe.host import Player, run, schedule
from tests.openvibe.signals import decode


@pytest.mark.parametrize("version", [3, 4])
def test_a_starter_from_the_logs_command_serves_two_days(
    nobody, scenario, recording, tmp_path, monkeypatch, version
):
    monkeypatch.chdir(tmp_path)
    names = recording.ch_names if version == 3 else [""] * len(recording.ch_names)
    signal = bcimod.Recording(recording.data, recording.sfreq, names, recording.events)
    with Player(scenario(nobody, f"test-{version}.xml")) as player:
        player.load(schedule(signal)).play(until=1)
        player.idle_until(lambda: player.said("bcimod starter"))
    assert player.said("list all 8 electrodes") == (version == 4)
    [command] = [line.partition(": bcimod ")[2] for line in player.log if "starter" in line]
    assert main(shlex.split(command.replace("NAMES", ",".join(recording.ch_names)))) == 0

    decoder = bcimod.Decoder(bcimod.load("starter.bcimod"), supervised=True)
    for learning in ("supervised", "trial"):
        with LocalServer("starter.bcimod", "ann") as server:
            path = scenario(server.endpoint, f"graz-{version}.xml", learning=learning)
            player = run(path, schedule(signal), {"Feedback": "probabilities"})
        assert_allclose(player.vectors, decode(decoder, recording)[0], atol=1e-9)
        decoder.save("ann.bcimod")
        decoder = bcimod.Decoder(bcimod.load("ann.bcimod"))
    assert player.said("starting from what stream openvibe learned") == 1
