"""What `bcimod lsl` does before it loads liblsl."""

import subprocess
import sys
from types import SimpleNamespace

import pytest

from bcimod import cli
from bcimod.plugins.lsl import library


@pytest.fixture(autouse=True)
def no_pylsl(monkeypatch):
    monkeypatch.setitem(sys.modules, "pylsl", None)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "give a MODEL, or --classes"),
        (["--classes=left=1,right=2"], 'pip install "bcimod[lsl]"'),
        (["--classes=left"], "is not NAME=EVENT"),
        (["absent.bcimod"], "absent.bcimod"),
        (["m.bcimod", "--window=0,2"], "--window is for a starter"),
        (["m.bcimod", "--window=2"], "invalid window value"),
        (["m.bcimod", "--keys=k"], "--keys is for the server of --connect"),
        (["m.bcimod", "--wait=nan"], "--wait must be"),
        (["m.bcimod", "--name="], "--name must not be empty"),
        (["m.bcimod", "--stream=a/b"], "cannot name a stream"),
        (["--connect=tcp://127.0.0.1:1", "--state-dir=s"], "not allowed with"),
    ],
)
def test_a_mistake_gives_one_line(arguments, cause, capsys):
    assert cli.main(["lsl", *arguments]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line


def test_importing_the_command_does_not_load_liblsl():
    code = "import sys; sys.modules['pylsl'] = None; import bcimod.cli.lsl"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("own", [None, "file", "variable"])
def test_the_log_is_turned_off_only_if_the_user_has_no_settings(own, tmp_path, monkeypatch):
    given = []
    monkeypatch.setitem(sys.modules, "pylsl", SimpleNamespace(set_config_content=given.append))
    monkeypatch.setattr(library, "_CONFIG_FILES", [tmp_path / "lsl_api.cfg"])
    monkeypatch.delenv("LSLAPICFG", raising=False)
    if own == "file":
        (tmp_path / "lsl_api.cfg").touch()
    elif own == "variable":
        monkeypatch.setenv("LSLAPICFG", "elsewhere.cfg")
    library.pylsl.__wrapped__()
    assert given == ([] if own else ["[log]\nlevel = -3\n"])
