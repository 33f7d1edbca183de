import json

import numpy as np
import pytest

import bcimod
from bcimod.cli import main
from bcimod.recordings.simulation import simulate
from tests.recordings import writers


@pytest.fixture(scope="module")
def model():
    recording = simulate(trials=20, channels=6)
    return bcimod.calibrate([recording], {"R": "right", "L": "left"}, pipeline="csp", adapt="pmean")


@pytest.fixture
def info(tmp_path, capsys):
    def run(name, content, *flags):
        if content is not None:
            (tmp_path / name).write_bytes(content)
        status = main(["info", str(tmp_path / name), *flags])
        out, err = capsys.readouterr()
        return status, out, err

    return run


def test_a_recording(info):
    values = writers.counts().astype(float)
    values[1, 4:6] = np.nan
    content = writers.ov(values, [(1, 1010), (2, 769), (9, 769)], names=["C3", "Cz", "C4"])
    status, out, err = info("a.ov", content)
    assert (status, err) == (0, "")
    assert [" ".join(line.split()) for line in out.splitlines()[1:]] == [
        "Rate 10 Hz",
        "Channels 3: C3, Cz, C4",
        "Duration 4.0 s (40 samples)",
        "Missing 2 samples, on one channel or more",
        "Events 2 x 769 (OVTK_GDF_Left)",
        "1 x 1010 (OVTK_GDF_End_Of_Session)",
    ]
    facts = json.loads(info("a.ov", content, "--json")[1])
    assert facts.pop("file").endswith("a.ov")
    assert facts == {
        "kind": "recording",
        "sfreq": 10,
        "ch_names": ["C3", "Cz", "C4"],
        "samples": 40,
        "duration": 4,
        "missing_samples": 2,
        "bad_channels": [],
        "bad_spans": [],
        "events": {"769": 2, "1010": 1},
    }


def test_a_warning_is_one_line_beside_the_json(info):
    status, out, err = info("a.dat", writers.dat(writers.counts())[:-1], "--json")
    assert (status, json.loads(out)["samples"]) == (0, 39)
    assert err.startswith("bcimod: warning:")
    assert err.count("\n") == 1


def test_many_event_names_are_cut_short(info):
    _, out, _ = info("a.ov", writers.ov(writers.counts(), [(0, code) for code in range(70)]))
    assert "and 10 more names" in out


@pytest.mark.parametrize("name", ["s1.bcimod", "s1.backup"])
def test_a_model_under_any_name(info, model, name):
    status, out, _ = info(name, model._to_bytes())
    text, found = " ".join(out.split()), model.calibration
    assert status == 0
    assert "Rate 160 Hz Channels 6:" in text
    assert "Pipeline csp Rule pmean" in text
    assert "Window 0.5 to 3.5 s" in text
    assert f"R: cue right, {found['trials']['R']} trials" in text
    assert f"Accuracy {found['accuracy']:.1%}" in text
    facts = json.loads(info(name, None, "--json")[1])
    assert (facts["kind"], facts["classes"]) == ("model", ["R", "L"])
    assert facts["cues"] == {"R": ["right"], "L": ["left"]}
    assert facts["calibration"] == found


def test_a_damaged_model_is_reported_as_one(info, model):
    good = model._to_bytes()
    flipped = good[:500] + bytes([good[500] ^ 1]) + good[501:]
    for name, content in [
        ("s1.backup", flipped),
        ("s1.bcimod", good[:-9]),
        ("s1.BCIMOD", bytes(8) + good[8:]),
        ("s1.bcimod", b""),
    ]:
        status, out, err = info(name, content)
        assert (status, out, err.count("\n")) == (2, "", 1)
        assert "damaged" in err.rpartition(name)[2]
        assert "model" in err.rpartition(name)[2]


@pytest.mark.parametrize("name", ["absent.edf", "absent.bcimod"])
def test_a_wrong_path(info, name):
    status, out, err = info(name, None)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert name in err
