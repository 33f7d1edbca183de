"""The programs in docs/examples, run as a user would run them."""

import os
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import pytest

import bcimod

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


@pytest.fixture
def run(tmp_path):
    def printed(name):
        """The lines of the form "name: value" that the example prints."""
        done = subprocess.run(
            [sys.executable, EXAMPLES / f"{name}.py"],
            capture_output=True,
            text=True,
            cwd=tmp_path,
            env=os.environ | {"MPLBACKEND": "agg"},
        )
        assert done.returncode == 0, done.stderr
        return dict(line.split(": ") for line in done.stdout.splitlines())

    return printed


def percentages(printed):
    return {name: int(value.removesuffix("%")) for name, value in printed.items()}


def test_calibrate_and_replay(run, tmp_path):
    accuracy = percentages(run("calibrate_and_replay"))
    assert accuracy["No adaptation"] < 70 < 85 < accuracy["Default decoder"]
    assert matplotlib.image.imread(tmp_path / "scores.png").std() > 0


def test_live_loop(run, tmp_path, monkeypatch):
    decisions = run("live_loop")
    monkeypatch.syspath_prepend(EXAMPLES)
    from simulated import session

    offline = bcimod.replay(bcimod.load(tmp_path / "user.bcimod"), session(day=2, trials=20))
    assert list(decisions.values()) == offline.predicted
    assert offline.accuracy > 0.8
    assert bcimod.load(tmp_path / "user-day2.bcimod").classes == ("left", "right")


def test_compare_rules(run):
    accuracy = percentages(run("compare_rules"))
    assert min(accuracy[rule] for rule in ("pmean", "cmac", "supervised")) > accuracy["none"] + 15


def test_from_mne(run, tmp_path):
    assert percentages(run("from_mne"))["Cross-validated"] > 85
    assert bcimod.load(tmp_path / "user.bcimod").calibration["trials"] == {"left": 30, "right": 30}


def test_own_features(run):
    accuracy = percentages(run("own_features"))
    assert accuracy["pmean"] > accuracy["none"] + 15


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_an_example_is_listed_tested_and_uses_public_names(path):
    assert f"({path.name})" in (EXAMPLES / "README.md").read_text(encoding="utf-8")
    assert path.stem == "simulated" or f"test_{path.stem}" in globals()
    source = path.read_text(encoding="utf-8")
    assert "from bcimod" not in source
    assert set(re.findall(r"(?<![.\w])bcimod\.(\w+)", source)) <= set(bcimod.__all__)
