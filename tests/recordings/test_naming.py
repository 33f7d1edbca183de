"""How users name files, events and channels."""

import json

import numpy as np
import pytest

import bcimod
from bcimod.recordings.paths import expand
from tests.evaluation.support import CLASSES, FLAG, command, save, small


@pytest.fixture(scope="module")
def model():
    return bcimod.calibrate(small(), CLASSES, adapt="supervised")


def renamed(recording, names=None, **events):
    cues = [(sample, events.get(name, name)) for sample, name in recording.events]
    return bcimod.Recording(recording.data, recording.sfreq, names or recording.ch_names, cues)


def test_replay_takes_other_cues(model):
    test = small(day=2, trials=8)
    expected = bcimod.replay(model, test)
    for left, right in [("TargetCode:1", "TargetCode:2"), ("right", "left")]:
        other = renamed(test, left=left, right=right)
        result = bcimod.replay(model, other, classes={"right": right, "left": left})
        assert result.labels == expected.labels
        np.testing.assert_array_equal(result.scores, expected.scores)


@pytest.mark.parametrize(
    ("classes", "cause"),
    [
        (None, "--classes names other cues"),
        ({"feet": "a"}, "no class 'feet'; it has left, right"),
        ({"left": "a", "right": "c"}, "unknown event 'c'"),
        (["a", "b"], "must map names to events"),
    ],
)
def test_replay_refuses_cues_that_do_not_fit(model, classes, cause):
    with pytest.raises(bcimod.Error, match=cause):
        bcimod.replay(model, renamed(small(day=2, trials=4), left="a", right="b"), classes=classes)


def test_a_repeated_flag_keeps_commas(model, tmp_path):
    file = save(tmp_path / "a.fif", renamed(small(day=2), left="cue,left", right="cue,right"))
    flags = "--classes", "left=cue,left", "--classes", "right=cue,right", "--json"
    model.save(tmp_path / "m")
    assert len(json.loads(command("replay", tmp_path / "m", file, *flags)[1])["labels"]) == 24
    assert command("calibrate", file, "--adapt", "none", "-o", tmp_path / "m", *flags)[0] == 0
    assert bcimod.load(tmp_path / "m").cues == {"left": ("cue,left",), "right": ("cue,right",)}
    status, _, errors = command("replay", tmp_path / "m", file, *flags[:2])
    assert status == 2
    assert "its own --classes" in errors[0]


def test_channels_without_names_are_matched_by_position():
    train, test = small(), small(day=2, trials=8)
    model = bcimod.calibrate(train, CLASSES, adapt="none", channels=train.ch_names[1:])
    with pytest.warns(UserWarning, match="by position"):
        result = bcimod.replay(model, renamed(test, [f"Channel {n}" for n in (1, 2, 3, 4)]))
    np.testing.assert_array_equal(result.scores, bcimod.replay(model, test).scores)
    fewer = bcimod.Recording(test.data[1:], 100, [f"Channel {n}" for n in (1, 2, 3)], test.events)
    with pytest.raises(bcimod.Error, match="missing channels"):
        bcimod.replay(model, fewer)


def test_wildcards_give_files_in_natural_order(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("run10.edf", "Run3.edf", "run02.edf", "[a]1.bdf"):
        (tmp_path / name).touch()
    assert expand(["*.edf", "[a]?.bdf"]) == ["run02.edf", "Run3.edf", "run10.edf", "[a]1.bdf"]
    assert expand(["[a]1.bdf", "absent.edf"]) == ["[a]1.bdf", "absent.edf"]
    with pytest.raises(bcimod.Error, match=r"no file matches \*.gdf"):
        expand(["*.gdf"])


def test_every_command_expands_wildcards(tmp_path):
    for day in (1, 2):
        save(tmp_path / f"day{day}.fif", small(day=day, trials=12))
    files, path = tmp_path / "day*.fif", tmp_path / "m"
    out = command("calibrate", files, "--classes", FLAG, "--adapt", "none", "-o", path, "--json")[1]
    assert json.loads(out)["trials"] == {"left": 12, "right": 12}
    assert len(json.loads(command("replay", path, files, "--json")[1])["labels"]) == 24
    lines = command("info", files, "--json")[1].splitlines()
    assert [json.loads(line)["file"][-8:] for line in lines] == ["day1.fif", "day2.fif"]


@pytest.mark.parametrize(
    ("stored", "given", "kept"),
    [
        ("769", "OVTK_GDF_Left", ("769",)),
        ("769", "0x301", ("769",)),
        ("OVTK_GDF_Left", 769, ("769", "OVTK_GDF_Left")),
        ("1.000000000000000", "1", ("1", "1.000000000000000")),
        ("Stimulus/S  1", "Stimulus/S 1", ("Stimulus/S 1", "Stimulus/S  1")),
        ("[left]_2", "[left]*", ("[left]*", "[left]_2")),
        ("*", "*", ("*",)),
    ],
)
def test_an_event_answers_to_its_other_spellings(model, stored, given, kept):
    recording, classes = renamed(small(), left=stored), {"left": given, "right": "right"}
    assert bcimod.calibrate(recording, classes, adapt="none").cues["left"] == kept
    test = renamed(small(day=2, trials=8), left=stored)
    assert bcimod.replay(model, test, classes=classes).labels.count("left") == 4


def test_a_pattern_also_names_the_events_of_a_later_day():
    train = renamed(small(), left="left_1", right="right_1")
    model = bcimod.calibrate(train, {"l": "left*", "r": "right_?"}, adapt="none")
    result = bcimod.replay(model, renamed(small(day=2), left="left_77", right="right_2"))
    assert (result.labels.count("l"), result.labels.count("r")) == (12, 12)
    with pytest.raises(bcimod.Error, match="'right_1' would cue both l and r"):
        bcimod.calibrate(train, {"l": "*_1", "r": "right*"})
