"""Calibrate, serve and replay from the command line, on real EEG."""

import json
import subprocess
import sys

import numpy as np
import pytest

import bcimod
from bcimod.bridge.launch import LocalServer
from bcimod.cli import main
from tests.engine.support import altered, day, model_of

CLASSES = "--classes=left=T1,right=T2"


def run(capsys, *args):
    assert main([str(arg) for arg in args]) == 0
    return capsys.readouterr().out


@pytest.fixture
def runs(shared):
    return lambda subject, *numbers: [
        shared / f"data/eegmmidb/S{subject:03}R{number:02}.edf" for number in numbers
    ]


@pytest.mark.parametrize("subject", [1, 2, 7])
def test_the_same_decisions_in_process_through_the_server_and_at_any_block_size(
    subject, runs, tmp_path, capsys
):
    model = tmp_path / "model.bcimod"
    report = run(capsys, "calibrate", *runs(subject, 3, 7, 11), CLASSES, "-o", model)
    assert "Trials: left 2" in report
    assert "Cross-validated accuracy: " in report
    replay = ["replay", model, *runs(subject, 4, 8, 12), "--json"]
    results = [json.loads(run(capsys, *replay, "--block", size)) for size in (1, 7, 160)]
    with LocalServer(model) as server:
        results.append(json.loads(run(capsys, *replay, "--connect", server.endpoint)))
    assert all(result == results[0] for result in results)
    assert sorted(results[0]) == ["accuracy", "labels", "predicted", "scores"]
    assert len(results[0]["labels"]) == 45
    if subject == 7:
        assert results[0]["accuracy"] > 0.9


def test_options_reach_calibration(runs, tmp_path, capsys):
    path = tmp_path / "model.bcimod"
    flags = (
        "--adapt cmac --band 9,25 --window 1,3 --diff-rate 0.02 --normalised --channels C3,C4,Cz"
    )
    report = json.loads(
        run(capsys, "calibrate", *runs(7, 3), CLASSES, "-o", path, "--json", *flags.split())
    )
    assert (report["pipeline"], report["band"], report["window"]) == ("csp", [9, 25], [1, 3])
    expected = bcimod.calibrate(
        bcimod.read(*runs(7, 3)),
        {"left": "T1", "right": "T2"},
        adapt="cmac",
        band=(9, 25),
        window=(1, 3),
        diff_rate=0.02,
        normalised=True,
        channels=["C3", "C4", "Cz"],
    )
    assert path.read_bytes() == expected._to_bytes()


def test_calibration_says_when_it_is_at_chance(tmp_path, capsys, monkeypatch):
    noise = np.random.default_rng(0).standard_normal(day(1).data.shape)
    monkeypatch.setattr(bcimod, "read", lambda _: altered(day(1), noise))
    report = run(capsys, "calibrate", "noise", "--classes=a=left,b=right", "-o", tmp_path / "m")
    assert "This is at chance" in report


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("calibrate nowhere.edf {classes} -o {kept}", "nowhere.edf"),
        ("calibrate {edf} --classes left=T1,right=T3 -o {kept}", "T0 (15), T1 (8), T2 (7)"),
        ("calibrate {edf} --classes left,right -o {kept}", "NAME=EVENT"),
        ("calibrate {edf} {classes} --window 0.5,90 -o {kept}", "too few trials"),
        ("calibrate {edf} {classes} --rate high -o {kept}", "rate must be a number"),
        ("calibrate {edf} {classes} -o {kept}/model", "no folder"),
        ("calibrate {kept} {classes} -o {kept}", "one of the files to read"),
        ("calibrate {edf} {gdf} {classes} -o {kept}", "256 Hz"),
        ("replay nowhere.bcimod {edf}", "nowhere.bcimod"),
        ("replay {cut} {edf}", "damaged"),
        ("replay {edf} {edf}", "not a bcimod model"),
        ("replay {kept} {gdf}", "256 Hz, but the model's is 160 Hz"),
        ("replay {kept} {ov}", "missing channels Fz, C5"),
        ("replay {kept} {edf}", "cued by left, right; found the events T0 (15)"),
        ("replay {kept} {edf} --block 0", "block must be"),
        ("serve {cut}", "damaged"),
        ("frobnicate", "invalid choice"),
    ],
)
def test_a_mistake_gives_one_line_and_leaves_files_whole(command, cause, shared, tmp_path, capsys):
    image = model_of("pmean")._to_bytes()
    files = {"kept": tmp_path / "kept.bcimod", "cut": tmp_path / "cut.bcimod"}
    files["kept"].write_bytes(image)
    files["cut"].write_bytes(image[:-100])
    words = files | {
        "classes": CLASSES if "{gdf}" not in command else "--classes=left=T1,right=770",
        "edf": shared / "data/eegmmidb/S007R04.edf",
        "gdf": shared / "data/formats/biosig_sample.gdf",
        "ov": shared / "data/formats/S007R04_7ch.ov",
    }
    assert main([word.format(**words) for word in command.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert files["kept"].read_bytes() == image
    assert len(list(tmp_path.iterdir())) == 2


def test_replay_refuses_a_server_of_another_model(runs, tmp_path, capsys):
    model_of("pmean").save(tmp_path / "served")
    model_of("cmac").save(tmp_path / "asked")
    with LocalServer(tmp_path / "served") as server:
        command = ["replay", tmp_path / "asked", *runs(7, 4), "--connect", server.endpoint]
        assert main([str(word) for word in command]) == 2
    assert "serves another model" in capsys.readouterr().err


def test_the_demo_needs_no_files(tmp_path):
    command = [sys.executable, "-m", "bcimod", "demo"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stderr == ""
    assert "simulated" in done.stdout
    assert "latency" in done.stdout
    static, adaptive = (
        int(done.stdout.split(f"{kind} accuracy")[1].split("%")[0])
        for kind in ("static", "adaptive")
    )
    assert adaptive >= max(85, static + 20)
    assert list(tmp_path.iterdir()) == []
