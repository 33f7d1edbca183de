"""Checkpoints and the trial log, and what bad files and bad disks do to them."""

import errno
import json
import os
import shutil
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest

import bcimod
from bcimod.bridge import checkpoint, service, store, streams
from bcimod.bridge.checkpoint import Checkpoint
from bcimod.bridge.folder import StateFolder
from bcimod.bridge.launch import LocalServer
from bcimod.calibration import PIPELINES
from bcimod.errors import Notice
from bcimod.model import model_file
from tests.bridge.support import (
    PATIENCE,
    Offline,
    block_request,
    blocks,
    calibrated,
    probe,
    until_trial,
    wait_for,
)


def path_of(folder, model, name="s1"):
    return folder / f"stream-{name}.{model._identity[:12]}.bcimod"


def written(path, seq):
    wait_for(lambda: path.exists() and Checkpoint.from_bytes(path.read_bytes()).seq == seq)


def records(folder):
    return [json.loads(line) for line in (folder / "trials.jsonl").read_text().splitlines()]


def learn(model, folder, recording, name="s1"):
    """One trial on a server that then stops."""
    with Offline(model, folder) as server:
        server.open(stream=name)
        return server.until_trial(blocks(recording))


def test_each_trial_is_checkpointed_as_a_model_and_logged(model, day2, tmp_path):
    source, decided = blocks(day2), []
    with Offline(model, tmp_path) as server:
        server.open(stream="S1")
        for _ in range(3):
            request, reply = server.until_trial(source)
            decided += reply["trials"]
            written(path_of(tmp_path, model), request["seq"])
            assert probe(bcimod.load(path_of(tmp_path, model)), day2) == probe(server.state(), day2)
        server.ask("feedback", label="left")
    *trials, feedback = records(tmp_path)
    assert [{key: record[key] for key in decided[0]} for record in trials] == decided
    assert {(r["format"], r["kind"], r["stream"]) for r in trials} == {(1, "trial", "s1")}
    assert (feedback["kind"], feedback["label"]) == ("feedback", "left")


def test_a_copy_of_a_checkpoint_can_be_served(model, day2, tmp_path):
    learn(model, tmp_path / "first", day2)
    copy = bcimod.load(path_of(tmp_path / "first", model))
    with Offline(copy, tmp_path) as server:
        server.open("b", stream="s1")
        seq = server.until_trial(blocks(day2, 40), "b")[0]["seq"]
    saved = Checkpoint.from_bytes(path_of(tmp_path, model).read_bytes())
    assert (saved.client, saved.seq) == ("b", seq)


def test_adding_an_entry_equals_packing_afresh(model):
    entries = model_file.unpack(model._to_bytes())
    for value in (b"", b"12345678", b"123456789"):
        added = model_file.with_entry(model._to_bytes(), "checkpoint", value)
        assert added == model_file.pack(entries | {"checkpoint": value})
        assert (
            model_file.unpack(model_file.with_entry(added, "checkpoint", b"1"))["checkpoint"]
            == b"1"
        )


def test_a_private_stream_is_logged_but_leaves_no_checkpoint(model, day2, tmp_path):
    learn(model, tmp_path, day2, name=None)
    assert [record["stream"] for record in records(tmp_path)] == [None]
    assert not list(tmp_path.glob("*.bcimod"))


def test_a_self_paced_stream_is_checkpointed_without_trials(model, day2, tmp_path):
    with Offline(model, tmp_path) as server:
        server.open(stream="s1", clock="self-paced")
        seq = server.ask("block", **block_request(day2.data))["seq"]
        server.wait(streams.SELF_PACED_PERIOD)
        written(path_of(tmp_path, model), seq)
        assert probe(bcimod.load(path_of(tmp_path, model)), day2) != probe(model, day2)


@pytest.mark.parametrize(
    ("pipeline", "adapt"),
    [*((name, None) for name in PIPELINES), *(("csp", r) for r in ("cmac", "alda", "iwlda"))],
)
def test_a_restart_is_no_more_than_a_new_run(day2, tmp_path, pipeline, adapt):
    model = calibrated(pipeline=pipeline, adapt=adapt)
    decoder = bcimod.Decoder(model)
    for _ in range(2):
        with Offline(model, tmp_path) as server:
            server.open(stream="s1")
            served = server.ask("block", **block_request(day2.data, day2.events))["trials"]
        expected = decoder.process(day2.data, day2.events).trials
        decoder.new_run()
        assert [trial["id"] for trial in served] == [trial.id for trial in expected]
        assert [trial["score"] for trial in served] == pytest.approx([t.score for t in expected])


def test_a_retry_across_a_restart_is_learned_once(model, day2, tmp_path):
    request, reply = learn(model, tmp_path, day2)
    learned = probe(bcimod.load(path_of(tmp_path, model)), day2)
    with Offline(model, tmp_path) as server:
        assert server.repeat(request)["error"] == "unknown_client"
        with pytest.warns(Notice, match="learning is kept"):
            server.open(stream="s1", reopen={"identity": model._identity, "next_trial": 0})
        assert server.repeat(request) == reply
        assert probe(server.state(), day2) == learned
    assert len(records(tmp_path)) == 1


def test_trials_after_the_checkpoint_are_reported_lost(model, day2, tmp_path):
    learn(model, tmp_path, day2)
    with Offline(model, tmp_path) as server:
        with pytest.warns(Notice):
            reply = server.open(stream="s1", reopen={"identity": model._identity, "next_trial": 2})
        assert "the last trial is lost" in reply["notices"][0]
        assert reply["stream"]["next_trial"] == 2


@pytest.mark.parametrize(
    ("client", "later", "clock", "told"),
    [
        ("a", 0, "trial", "learning is kept;"),
        ("a", 1, "trial", "the last feedback or reset is lost"),
        ("b", 0, "trial", "the last feedback or reset may be lost"),
        ("a", 0, "self-paced", "except perhaps for its last 2 s"),
    ],
)
def test_other_losses_are_reported_too(model, day2, tmp_path, client, later, clock, told):
    last_change = learn(model, tmp_path, day2)[0]["seq"] + later
    seen = {"identity": model._identity, "next_trial": 1, "last_change": last_change}
    with Offline(model, tmp_path) as server, pytest.warns(Notice, match=told):
        server.open(client, stream="s1", clock=clock, reopen=seen)


def test_a_reset_is_on_the_disk_before_it_is_answered(model, day2, tmp_path, monkeypatch):
    learn(model, tmp_path, day2)
    monkeypatch.setattr(service, "_RESET_WAIT", PATIENCE)
    monkeypatch.setattr(os, "fsync", lambda _: time.sleep(0.1))
    with Offline(model, tmp_path) as server:
        server.open(stream="s1")
        request = server.request("reset")
        assert server.repeat(request) == {"seq": request["seq"]}
        assert probe(bcimod.load(path_of(tmp_path, model)), day2) == probe(model, day2)
    with Offline(model, tmp_path) as server:  # as if that answer had been lost in a crash
        with pytest.warns(Notice):
            server.open(stream="s1", reopen={"identity": model._identity, "next_trial": 1})
        server.repeat(request)
        assert server.ask("status")["stream"]["next_trial"] == 0


@pytest.mark.filterwarnings("ignore:the server cannot write")
def test_a_reset_that_cannot_be_written_says_so(model, tmp_path, monkeypatch):
    with Offline(model, tmp_path) as server, monkeypatch.context() as patch:
        patch.setattr(os, "fsync", no_space)
        server.open(stream="s1")
        with pytest.warns(Notice, match="a crash would undo it"):
            assert "a crash would undo it" in server.ask("reset")["notices"][0]


@pytest.mark.parametrize("fault", ["locked", "drive away"])
def test_a_checkpoint_that_cannot_be_read_for_now_is_left(
    model, day2, tmp_path, monkeypatch, fault
):
    def locked(_):
        raise OSError(errno.EACCES, "Permission denied")

    learn(model, tmp_path, day2)
    with Offline(model, tmp_path) as server:
        with monkeypatch.context() as patch:
            if fault == "locked":
                patch.setattr(Path, "read_bytes", locked)
            else:
                patch.setattr(server.store.folder, "path", tmp_path / "away")
            reply = server.open(stream="s1")
        assert reply["error"] == "busy"
        assert "cannot read" in reply["message"]
        assert server.open(stream="s1")["stream"]["next_trial"] == 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs modes and symbolic links")
def test_a_checkpoint_keeps_its_mode_and_its_link(model, day2, tmp_path):
    learn(model, tmp_path, day2)
    link = path_of(tmp_path, model)
    file = link.rename(tmp_path / "elsewhere")
    file.chmod(0o600)
    link.symlink_to(file)
    learn(model, tmp_path, day2)
    assert link.is_symlink()
    assert file.stat().st_mode & 0o777 == 0o600
    assert Checkpoint.from_bytes(file.read_bytes()).next_trial == 2


def test_a_checkpoint_of_another_model_is_left_alone(model, other_model, day2, tmp_path):
    learn(model, tmp_path, day2)
    before = path_of(tmp_path, model).read_bytes()
    with Offline(other_model, tmp_path) as server:
        with pytest.warns(Notice, match="another model"):
            assert not server.open(stream="s1")["stream"]["resumed"]
        server.until_trial(blocks(day2))
    assert path_of(tmp_path, model).read_bytes() == before
    assert path_of(tmp_path, other_model).exists()


@pytest.mark.parametrize("damage", ["empty", "cut", "bit", "model", "other model", "newer"])
def test_an_unusable_checkpoint_is_kept_aside(
    model, other_model, day2, tmp_path, monkeypatch, damage
):
    folder, source = tmp_path / "state", other_model if damage == "other model" else model
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "FORMAT", 2 if damage == "newer" else 1)
        learn(source, tmp_path, day2)
    good = path_of(tmp_path, source).read_bytes()
    bad = {
        "empty": b"",
        "cut": good[:-9],
        "bit": good[:200] + bytes([good[200] ^ 1]) + good[201:],
        "model": model._to_bytes(),
    }.get(damage, good)
    folder.mkdir()
    path_of(folder, model).write_bytes(bad)
    with Offline(model, folder) as server:
        with pytest.warns(Notice, match="unusable"):
            assert "starts from the model" in server.open(stream="s1")["notices"][0]
        assert probe(server.state(), day2) == probe(model, day2)
        written_at = server.until_trial(blocks(day2))[0]["seq"]
    written(path_of(folder, model), written_at)
    assert [path.read_bytes() for path in folder.glob("*.unusable")] == [bad]


def no_space(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_full_disk_warns_once_and_is_caught_up_with(model, day2, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_RETRY", 0.01)
    source = blocks(day2)
    with Offline(model, tmp_path) as server:
        server.open(stream="s1")
        written(path_of(tmp_path, model), server.until_trial(source)[0]["seq"])
        before = path_of(tmp_path, model).read_bytes()
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", no_space)
            server.until_trial(source)
            wait_for(lambda: server.store.trouble)
            assert "No space left" in server.ask("resume")["notices"][0]
            with pytest.warns(Notice, match="decoding goes on"):
                server.wait(1)
            request, reply = server.until_trial(source)
            assert "notices" not in reply
            assert path_of(tmp_path, model).read_bytes() == before
        written(path_of(tmp_path, model), request["seq"])
        wait_for(lambda: not server.store.trouble)
        assert "caught up" in server.ask("resume")["notices"][0]
    assert not list(tmp_path.glob("*.tmp"))


@pytest.mark.skipif(sys.platform != "linux", reason="needs a file size cap on a running process")
def test_a_real_server_decodes_on_when_writes_are_cut_short(
    model_path, model, day2, tmp_path, monkeypatch
):
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # Python would keep a .pyc that is cut short
    source = blocks(day2)
    with (
        LocalServer(model_path, tmp_path) as server,
        bcimod.Client(server.endpoint, stream="s1", timeout=PATIENCE) as client,
    ):
        process = psutil.Process(server.pid)
        before = process.rlimit(psutil.RLIMIT_FSIZE)
        process.rlimit(psutil.RLIMIT_FSIZE, (400, before[1]))  # room for a record and a half
        until_trial(client, source, 3)
        with pytest.warns(Notice, match="cannot write") as notices:
            wait_for(lambda: client.resume() or len(notices))
        until_trial(client, source)
        learned = probe(client.state(), day2)
        client.close()
        process.rlimit(psutil.RLIMIT_FSIZE, before)
    assert [record["id"] for record in records(tmp_path)] == [0, 1, 2, 3]
    assert probe(bcimod.load(path_of(tmp_path, model)), day2) == learned


def test_records_wait_for_a_log_that_cannot_be_written(model, day2, tmp_path):
    (tmp_path / "trials.jsonl").mkdir()
    with Offline(model, tmp_path) as server:
        server.open(stream="s1")
        written(path_of(tmp_path, model), server.until_trial(blocks(day2))[0]["seq"])
        wait_for(lambda: server.store.trouble)
        (tmp_path / "trials.jsonl").rmdir()
    assert len(records(tmp_path)) == 1


def test_a_folder_that_vanishes_is_reported_at_exit(model, day2, tmp_path):
    server = Offline(model, tmp_path / "state")
    server.open(stream="s1")
    server.store.folder.close()
    shutil.rmtree(tmp_path / "state")
    server.until_trial(blocks(day2))
    with pytest.warns(Notice, match="was not saved"):
        server.service.close()


def test_a_hanging_disk_delays_no_block(model, day2, tmp_path, monkeypatch):
    hanging, released = threading.Event(), threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: (hanging.set(), released.wait(PATIENCE)))
    source = blocks(day2)
    with Offline(model, tmp_path) as server:
        server.open(stream="s1")
        server.until_trial(source)
        assert hanging.wait(PATIENCE)
        for _ in range(3):
            request, _ = server.until_trial(source)
        assert not path_of(tmp_path, model).exists()
        released.set()
        written(path_of(tmp_path, model), request["seq"])


def test_what_a_crash_left_half_written_does_no_harm(model, day2, tmp_path):
    (tmp_path / "trials.jsonl").write_text('{"format": 1, "ki')
    (tmp_path / f".{path_of(tmp_path, model).name}.0badcafe.tmp").write_bytes(b"half")
    learn(model, tmp_path, day2)
    assert json.loads((tmp_path / "trials.jsonl").read_text().splitlines()[1])["id"] == 0
    assert not list(tmp_path.glob("*.tmp"))


@pytest.mark.parametrize("name", ["CON", "nul.", "a..", "trials.jsonl", "a" * 64])
def test_awkward_names_are_plain_files(model, day2, tmp_path, name):
    learn(model, tmp_path, day2, name)
    assert list(tmp_path.glob("*.bcimod")) == [path_of(tmp_path, model, name.lower())]


def test_one_server_to_a_folder(model, tmp_path):
    with Offline(model, tmp_path), pytest.raises(bcimod.Error, match="another server"):
        StateFolder(tmp_path, model._identity)
