import os
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest

from bcimod.cli import main
from bcimod.plugins.bci2000.settings import PARAMETERS
from bcimod.plugins.bci2000.states import STATES
from bcimod.recordings.bci2000_header import parameter_name, parse_parameter

NAMES = [parameter_name(line.encode()) for line in PARAMETERS]
SYSTEMS = pytest.mark.parametrize("system", ["bcimod", "bcimod-calibration"])


@pytest.fixture
def root(tmp_path):
    folder = tmp_path / "BCI2000 (é)"
    (folder / "prog").mkdir(parents=True)
    return folder


def test_the_script_starts_this_python_on_loopback(root, monkeypatch, capsys):
    python = root / "my $env; #1 100%" / "python"
    monkeypatch.setattr(sys, "executable", str(python))
    assert main(["bci2000", "--install", str(root)]) == 0
    assert [Path(line).is_file() for line in capsys.readouterr().out.splitlines()] == [True] * 8

    script = (root / "batch/bcimod.bciscript").read_text()
    word = re.search(r"(?m)^Start executable ([\w%./:-]+) -m bcimod bci2000 --local$", script)[1]
    assert Path(unquote(word)) == python


@SYSTEMS
def test_each_system_has_its_launchers_and_its_fragment(system, root):
    main(["bci2000", "--install", str(root)])
    script = (root / f"batch/{system}.bciscript").read_text()
    assert "\nStartup system 127.0.0.1\n" in script
    assert len(re.findall(r"(?m)^Start executable .* --local$", script)) == 3
    fragment = root / "prog" / re.search(r'Load parameterfile "(.*)"', script)[1]
    assert fragment.samefile(root / f"parms/fragments/{system}.prm")
    batch = (root / f"batch/{system}.bat").read_bytes()
    assert re.fullmatch(rb"([^\r\n]*\r\n)+", batch)
    assert f" {system}.bciscript ".encode() in batch


@SYSTEMS
@pytest.mark.skipif(os.name == "nt", reason="a shell script")
def test_the_launcher_hands_the_script_to_bci2000s_shell(system, root):
    main(["bci2000", "--install", str(root)])
    (root / "prog/BCI2000Shell").write_text('#!/bin/sh\ncat "$1"\n')
    (root / "prog/BCI2000Shell").chmod(0o755)
    printed = subprocess.check_output([root / f"batch/{system}.sh"])
    assert printed == (root / f"batch/{system}.bciscript").read_bytes()


@pytest.mark.parametrize(
    ("system", "capture"),
    [("bcimod", "cursor-task"), ("bcimod-calibration", "stimulus-presentation")],
)
def test_the_fragment_sets_only_parameters_that_exist(system, capture, root, shared):
    main(["bci2000", "--install", str(root)])
    recorded = min((shared / "hosts/bci2000-captures" / capture).glob("*.dat")).read_bytes()
    known = {*NAMES, *map(parameter_name, recorded.splitlines())}
    lines = (root / f"parms/fragments/{system}.prm").read_bytes().splitlines()
    assert {parse_parameter(line).name for line in lines} < known


def test_an_edited_file_is_kept(root, capsys):
    main(["bci2000", "--install", str(root)])
    (root / "batch/bcimod.bciscript").write_text("mine")
    assert main(["bci2000", "--install", str(root)]) == 0
    assert (root / "batch/bcimod.bciscript").read_text() == "mine"
    assert capsys.readouterr().err.count("warning: kept") == 1


def test_another_folder_is_refused(tmp_path, capsys):
    assert main(["bci2000", "--install", str(tmp_path)]) == 2
    assert "not BCI2000's folder" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_guide_explains_every_parameter_and_state():
    guide = (Path(__file__).parents[2] / "docs/bci2000.md").read_text(encoding="utf-8")
    assert set(re.findall(r"\w*Bcimod\w*", guide)) == {*NAMES, *STATES}
