"""Commands whose output has nowhere to go, as in `bcimod info day1.edf | head -1`."""

import errno
import os
import subprocess
import sys

import pytest

from bcimod.cli import config, main

# Python buffers a pipe, so a short output fails only at the end, and an unbuffered one at once.
buffering = pytest.mark.parametrize("unbuffered", ["", "1"], ids=["buffered", "unbuffered"])


def command(*arguments, unbuffered="", **streams):
    return subprocess.run(
        [sys.executable, "-m", "bcimod", *arguments],
        env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
        **{"stdin": subprocess.DEVNULL, "stderr": subprocess.PIPE} | streams,
    )


@pytest.fixture
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


@buffering
def test_a_closed_pipe_ends_the_command_quietly(closed_pipe, unbuffered):
    done = command("config", "--json", stdout=closed_pipe, unbuffered=unbuffered)
    assert (done.returncode, done.stderr) == (1, b"")


def test_help_into_a_closed_pipe_is_quiet_too(closed_pipe):
    assert command("--help", stdout=closed_pipe).stderr == b""


def test_a_mistake_keeps_its_status_when_nobody_reads_the_message(closed_pipe):
    assert command("config", stdout=closed_pipe, stderr=closed_pipe).returncode == 2


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@buffering
def test_a_full_disk_is_named(unbuffered):
    with open("/dev/full", "wb") as full:
        done = command("config", "--json", stdout=full, unbuffered=unbuffered)
    assert done.stderr == b"bcimod: error: cannot write the output: No space left on device\n"
    assert done.returncode == 2


def test_another_invalid_argument_is_not_taken_for_a_closed_pipe(monkeypatch):
    def fail(_):
        raise OSError(errno.EINVAL, "not the output")

    monkeypatch.setattr(config, "run", fail)
    with pytest.raises(OSError, match="not the output"):
        main(["config"])
