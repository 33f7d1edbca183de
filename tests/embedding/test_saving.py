"""Saving over a file, which Python and the C library must do alike."""

import os
import stat
import sys
import threading
from pathlib import Path

import pytest

import bcimod
from bcimod.common.files import write_atomically
from tests.embedding.library import CDecoder, RefusedError
from tests.embedding.models import model_of

posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no modes or named pipes")
windows = pytest.mark.skipif(sys.platform != "win32", reason="only Windows locks an open file")
REFUSALS = (bcimod.Error, RefusedError)


@pytest.fixture(params=["Python", "C"])
def save(request):
    model = model_of("pmean")
    if request.param == "Python":
        return bcimod.Decoder(model).save
    return lambda path: CDecoder(model._to_bytes()).call("save", path)


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "día 1.bcimod"
    path.write_bytes(b"old")
    return path


def is_saved(path):
    return bcimod.load(path).adapt == "pmean"


def link(path, target):
    try:
        path.symlink_to(target)
    except OSError:
        if sys.platform != "win32":
            raise
    if not path.is_symlink():
        pytest.skip("Wine makes no symbolic links, and Windows only with a privilege")
    return path


@posix
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666, 0o444], ids=oct)
def test_a_file_keeps_its_mode(save, old, mode):
    old.chmod(mode)
    save(old)
    assert is_saved(old)
    assert stat.S_IMODE(old.stat().st_mode) == mode


@posix
def test_a_new_file_has_the_usual_mode(save, old, tmp_path):
    save(tmp_path / "new")
    assert (tmp_path / "new").stat().st_mode == old.stat().st_mode


@posix
def test_a_file_keeps_its_owner_and_group(save, old):
    if os.geteuid() != 0:
        pytest.skip("only root can give a file away")
    os.chown(old, 1234, 5678)
    save(old)
    assert (old.stat().st_uid, old.stat().st_gid) == (1234, 5678)


@posix
def test_a_secret_does_not_take_the_mode_of_the_file_that_it_replaces(old):
    old.chmod(0o644)
    write_atomically(old, b"secret", mode=0o600)
    assert stat.S_IMODE(old.stat().st_mode) == 0o600


def test_symbolic_links_stay_and_their_file_is_replaced(save, old, tmp_path):
    (tmp_path / "links").mkdir()
    relative = link(tmp_path / "links" / "relative", Path("..", old.name))
    absolute = link(tmp_path / "absolute", relative)
    save(absolute)
    assert (absolute.is_symlink(), relative.is_symlink(), is_saved(old)) == (True, True, True)
    assert len(list(tmp_path.rglob("*"))) == 4


@posix
def test_a_link_may_lead_to_a_file_that_is_yet_to_be_made(save, tmp_path):
    save(link(tmp_path / "latest", "day2"))
    assert (tmp_path / "latest").is_symlink()
    assert is_saved(tmp_path / "day2")


@posix
def test_a_pipe_or_a_circle_of_links_is_refused_and_left_alone(save, tmp_path):
    pipe, circle = tmp_path / "pipe", link(tmp_path / "circle", "circle")
    os.mkfifo(pipe)
    for path in (pipe, circle):
        with pytest.raises(REFUSALS):
            save(path)
    assert (pipe.is_fifo(), circle.is_symlink(), len(list(tmp_path.iterdir()))) == (True, True, 2)


@windows
def test_saving_waits_for_a_program_that_has_the_file_open_for_a_moment(save, old, tmp_path):
    saved = threading.Event()

    def scan(file):
        with file:
            while len(list(tmp_path.iterdir())) == 1 and not saved.wait(0.005):
                pass  # until the draft is there
            saved.wait(0.2)

    scanner = threading.Thread(target=scan, args=(old.open("rb"),))
    scanner.start()
    try:
        save(old)
    finally:
        saved.set()
        scanner.join()
    assert is_saved(old)


@windows
def test_a_file_that_stays_open_is_left_whole_and_can_be_saved_later(save, old, tmp_path):
    with old.open("rb"), pytest.raises(REFUSALS) as refusal:
        save(old)
    assert refusal.type is RefusedError or "another program has it open" in str(refusal.value)
    assert (old.read_bytes(), list(tmp_path.iterdir())) == (b"old", [old])
    save(old)
    assert is_saved(old)
