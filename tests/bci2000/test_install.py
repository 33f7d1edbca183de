import os
import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest

from bcimod.cli import main
from bcimod.plugins.bci2000.session import STATES
from bcimod.plugins.bci2000.settings import PARAMETERS
from bcimod.recordings.bci2000_header import parameter_name, parse_parameter

NAMES = [parameter_name(line.encode()) for line in PARAMETERS]


@pytest.fixture
def root(tmp_path):
    folder = tmp_path / "BCI2000 (é)"
    (folder / "prog").mkdir(parents=True)
    return folder


def test_the_script_starts_this_python_on_loopback(root, monkeypatch, capsys):
    python = root / "my $env; #1 100%" / "python"
    monkeypatch.setattr(sys, "executable", str(python))
    assert main(["bci2000", "--install", str(root)]) == 0
    assert [Path(line).is_file() for line in capsys.readouterr().out.splitlines()] == [True] * 4

    script = (root / "batch/bcimod.bciscript").read_text()
    word = re.search(r"(?m)^Start executable ([\w%./:-]+) -m bcimod bci2000 --local$", script)[1]
    assert Path(unquote(word)) == python
    assert "\nStartup system 127.0.0.1\n" in script
    assert (root / "prog" / re.search(r'Load parameterfile "(.*)"', script)[1]).is_file()
    assert re.fullmatch(rb"([^\r\n]*\r\n)+", (root / "batch/bcimod.bat").read_bytes())


@pytest.mark.skipif(os.name == "nt", reason="a shell script")
def test_the_launcher_hands_the_script_to_bci2000s_shell(root):
    main(["bci2000", "--install", str(root)])
    (root / "prog/BCI2000Shell").write_text('#!/bin/sh\ncat "$1"\n')
    (root / "prog/BCI2000Shell").chmod(0o755)
    printed = subprocess.check_output([root / "batch/bcimod.sh"])
    assert printed == (root / "batch/bcimod.bciscript").read_bytes()


def test_the_fragment_sets_only_parameters_that_exist(root, shared):
    main(["bci2000", "--install", str(root)])
    recorded = (shared / "hosts/bci2000-captures/cursor-task/NameS001R01.dat").read_bytes()
    known = {*NAMES, *map(parameter_name, recorded.splitlines())}
    lines = (root / "parms/fragments/bcimod.prm").read_bytes().splitlines()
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
    assert set(re.findall(r"Bcimod\w+", guide)) == {*NAMES, *STATES}
