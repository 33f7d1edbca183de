"""Pickles and hosts' files from every earlier release, with today's code."""

import json
import pickle
import re
import subprocess
import sys
from types import SimpleNamespace
from urllib.parse import unquote

import numpy as np
import pytest

import bcimod
from bcimod.bridge.launch import LocalServer
from bcimod.cli import main
from tests.bci2000 import host as bci2000
from tests.bci2000.trials import decisions, target_codes
from tests.compatibility.release import probe_signal
from tests.compatibility.test_releases import files
from tests.compatibility.user_files import go_on, unpack
from tests.engine.support import altered
from tests.openvibe.host import Player, schedule
from tests.openvibe.signals import CODES, decode


@files("pickles/*.pickle")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_pickle_loads_and_goes_on_as_it_did(path):
    thing = pickle.loads(path.read_bytes())
    assert type(thing) is getattr(bcimod, path.stem.partition("-")[0])
    assert repr(thing)  # an estimator's reads every parameter, so a new one needs a default
    expected = json.loads((path.parent / "results.json").read_text())[path.stem]
    np.testing.assert_allclose(go_on(thing, path.parents[1]), expected, rtol=1e-6, atol=1e-6)


@files("bci2000.zip")
def test_the_operator_script_starts_the_module_and_the_fragment_sets_it_up(
    path, tmp_path, monkeypatch
):
    script = (unpack(path, tmp_path) / "batch/bcimod.bciscript").read_text()
    words = re.search(r"(?m)^Start executable (.* bcimod .*)$", script)[1].split()
    prog = tmp_path / "prog"  # where the Operator starts its modules
    prog.mkdir()

    def start(usual, **options):
        """The script's command, aimed at the stand-in for the Operator."""
        (address,) = (word for word in usual if word.startswith("127.0.0.1:"))
        return subprocess.Popen([*map(unquote, words), address], cwd=prog, **options)

    monkeypatch.setattr(bci2000, "subprocess", SimpleNamespace(Popen=start, PIPE=subprocess.PIPE))
    fragment = (prog / re.search(r'Load parameterfile "(.*)"', script)[1]).read_text()
    lines = re.findall(r"(?m)^\S+ (\w+) (\w+)= (.*) //", fragment)
    parameters = {name: (kind, value) for kind, name, value in lines}
    assert len(parameters) == len(fragment.splitlines())

    model, signal = path.parent / "csp.bcimod", probe_signal(path.parent)
    with bci2000.Host() as host:
        published = b"".join(payload for _, payload in host.published).decode()
        assert all(f" {name}= " in published for name in parameters if name.startswith("Bcimod"))
        assert host.set_config(signal, 80, BcimodModel=model, SubjectName="a", **parameters) is None
        labels, scores = decisions(host.run(signal.data, TargetCode=target_codes(signal)))
        assert host.quit() == (0, "")
    expected = bcimod.replay(bcimod.load(model), [signal])
    assert labels == list(expected.predicted)
    np.testing.assert_allclose(scores, expected.scores, atol=1e-4)  # BCI2000 sends float32
    assert list((tmp_path / "data/bcimod").glob("stream-*.bcimod"))


@files("openvibe.zip")
def test_the_old_box_gets_the_decisions_of_replay(path, tmp_path):
    model, signal = bcimod.load(path.parent / "csp.bcimod"), probe_signal(path.parent)
    predicted = bcimod.replay(model, [signal]).predicted
    proba, _ = decode(bcimod.Decoder(model), signal)
    control, _ = decode(bcimod.Decoder(model), signal, output="control")
    bar = (1 + np.tanh(control / 1.5)) / 2
    coded = altered(signal, events=[(at, CODES[name]) for at, name in signal.events])
    unpack(path, tmp_path)
    with LocalServer(path.parent / "csp.bcimod") as server:
        for name in ("graz-3.xml", "graz-4.xml", "replay.xml", "bcimod.mxb"):
            settings = {"Server": server.endpoint, "Stream": name, "Timeout (s)": "60"}
            with Player(tmp_path / name, settings) as player:
                player.load(schedule(coded)).play()
            assert [s.identifier for s in player.stimulations] == [CODES[p] for p in predicted]
            shows_control = player.box.setting.get("Feedback") == "control"  # from release 0.2 on
            np.testing.assert_allclose(player.vectors, bar if shows_control else proba, atol=1e-12)


@files("openvibe.zip")
def test_the_old_folder_is_updated_but_for_what_the_user_edited(
    path, tmp_path, monkeypatch, capsys
):
    (unpack(path, tmp_path) / "graz-4.xml").write_text("mine")
    monkeypatch.setattr(bcimod, "__version__", "99")  # so that every scenario is out of date
    assert main(["openvibe", str(tmp_path), "--json"]) == 0
    outcomes = json.loads(capsys.readouterr().out)["files"]
    assert [name for name in outcomes if outcomes[name] == "kept"] == ["graz-4.xml"]
    assert (tmp_path / "graz-4.xml").read_text() == "mine"
    for name in ("graz-3.xml", "replay.xml", "bcimod.mxb"):
        assert "<CreatorVersion>99<" in (tmp_path / name).read_text(encoding="utf-8")


def test_the_exporter_for_the_c_examples_runs_as_a_module(shared, tmp_path):
    source, text = shared / "data/formats/S007R04_7ch.ov", tmp_path / "run.txt"
    subprocess.run([sys.executable, "-m", "bcimod.plugins.c.export", source, text], check=True)
    recording, (head, *lines) = bcimod.read(source), text.read_text().splitlines()
    channels, samples = recording.data.shape
    assert head == f"160.0 {channels} {samples} {len(recording.events)}"
    assert lines[:channels] == list(recording.ch_names)
    np.testing.assert_array_equal(np.loadtxt(lines[-samples:]).T, recording.data)
