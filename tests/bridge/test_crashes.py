"""A real server process that is killed, interrupted or orphaned."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import warnings

import psutil
import pytest

import bcimod
from bcimod.bridge.checkpoint import Checkpoint
from bcimod.bridge.launch import LocalServer
from bcimod.bridge.stopping import on_console_event
from bcimod.errors import Notice
from tests.bridge import crashes
from tests.bridge.support import PATIENCE, blocks, kill, probe, restarted, until_trial, wait_for
from tests.wine import skip_under_wine


def connect(server, **options):
    return bcimod.Client(server.endpoint, timeout=PATIENCE, **options)


@skip_under_wine("a process that is killed in the middle of a send keeps its port for good")
def test_kills_at_random_moments(model_path, day2, tmp_path):
    before = model_path.read_bytes()
    tally = crashes.run(model_path, tmp_path, day2, kills=3, spacing=0.5, supervised=True)
    assert tally.trials > 0
    assert tally.most_lost <= 1
    assert model_path.read_bytes() == before


def test_the_client_carries_on_with_its_learning_count_and_pause(model_path, model, day2, tmp_path):
    expected = until_trial(bcimod.Decoder(model), blocks(day2), 3)[-1]
    source = blocks(day2)
    with LocalServer(model_path, tmp_path) as server, connect(server, stream="s1") as client:
        until_trial(client, source, 2)
        learned = probe(client.state(), day2)
        wait_for(
            lambda: (
                [
                    Checkpoint.from_bytes(p.read_bytes()).next_trial
                    for p in tmp_path.glob("*.bcimod")
                ]
                == [2]
            )
        )
        client.pause()
        with restarted(server, model_path, tmp_path):
            with pytest.warns(Notice, match="restarted.*learning is kept"):
                (trial,) = until_trial(client, source)
            assert (trial.id, trial.sample) == (expected.id, expected.sample)
            assert probe(client.state(), day2) == learned
            client.close()


def test_a_host_with_a_short_timeout_rides_out_a_crash(model_path, model, day2):
    with LocalServer(model_path) as server, connect(server) as client:
        until_trial(client, blocks(day2))
        kill(server)
        client.timeout = 0.02
        with pytest.raises(bcimod.Client.Timeout):
            client.pause()

        def answered():
            try:
                return client.process(day2.data[:, :8])
            except bcimod.Client.Timeout:
                return None

        with LocalServer(model_path, bind=server.endpoint):
            with pytest.warns(Notice, match="starts again from the model.*no name") as notices:
                wait_for(answered)
            assert len(notices) == 1
            client.timeout = PATIENCE
            assert until_trial(client, blocks(day2))[0].id == 1
            assert probe(client.state(), day2) == probe(model, day2)  # the pause got through
            client.close()


def test_every_crash_is_told_under_pythons_own_warning_filters(model_path):
    with (
        contextlib.ExitStack() as stack,
        warnings.catch_warnings(record=True) as notices,
    ):
        warnings.simplefilter("default")
        server = stack.enter_context(LocalServer(model_path))
        client = connect(server)
        for pause_times_out in (False, False, True):
            kill(server)
            if pause_times_out:
                client.timeout = 0.01
                with pytest.raises(bcimod.Client.Timeout):
                    client.pause()
                client.timeout = PATIENCE
            server = stack.enter_context(LocalServer(model_path, bind=server.endpoint))
            client.new_run()
        client.close()
    assert ["starts again from the model" in str(each.message) for each in notices] == [True] * 3


def test_the_client_does_not_carry_on_with_another_model(model_path, other_model, tmp_path):
    other_model.save(tmp_path / "other.bcimod")
    with (
        LocalServer(model_path) as server,
        connect(server) as client,
        restarted(server, tmp_path / "other.bcimod"),
    ):
        with pytest.raises(bcimod.Error, match="restarted with another model"):
            client.new_run()
        client.close()


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C cannot be sent to one process")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_saves_and_exits_cleanly(model_path, day2, tmp_path, capsys, number):
    with (
        LocalServer(model_path, tmp_path) as server,
        connect(server, stream="s1", clock="self-paced") as client,
    ):
        client.process(day2.data)
        learned = probe(client.state(), day2)
        psutil.Process(server.pid).send_signal(number)
        assert server._process.wait(PATIENCE) == 0
        client.timeout = 0.01
    (path,) = tmp_path.glob("*.bcimod")
    assert probe(bcimod.load(path), day2) == learned
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("event", "last"), [(0, False), (1, False), (2, True), (5, True), (6, True)]
)
def test_the_last_console_events_wait_for_the_server_to_save(event, last):
    saved = threading.Event()
    assert on_console_event(event, threading.Timer(0.02, saved.set).start, saved) is last
    assert saved.is_set() is last


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows has console events")
def test_closing_the_console_saves_first(model_path, day2, tmp_path):
    # Windows starts a thread at CtrlRoutine, and ends the process once that has run the handlers.
    program = (
        "import ctypes, os, threading; from bcimod.cli import main, serve; "
        "close = lambda: (os.read(0, 1), ctypes.windll.kernelbase.CtrlRoutine(2), os._exit(0)); "
        "serve.stop_with_parent = lambda _: threading.Thread(target=close).start(); main()"
    )
    options = ["--json", "--child", "--bind=tcp://127.0.0.1:*", "--state-dir", tmp_path]
    command = [sys.executable, "-c", program, "serve", model_path, *options]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        endpoint = json.loads(process.stdout.readline())["endpoint"]
        with bcimod.Client(endpoint, stream="s1", timeout=PATIENCE) as client:
            client.process(day2.data[:, :8])  # with no trial, only stopping takes a checkpoint
            process.communicate(b"\n", timeout=PATIENCE)
            client.timeout = 0.01
    assert len(list(tmp_path.glob("*.bcimod"))) == 1


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_leaves_a_local_server_to_its_parent(model_path):
    program = """
import os, sys, bcimod.bridge.launch
with bcimod.bridge.launch.LocalServer(sys.argv[1]) as server:
    if os.fork() == 0:
        sys.exit()
    os.wait()
    bcimod.Client(server.endpoint, timeout=30).close()
"""
    assert subprocess.run([sys.executable, "-c", program, model_path]).returncode == 0


def test_a_local_server_ends_with_its_parent(model_path):
    program = (
        "import os, sys; from bcimod.bridge.launch import LocalServer; "
        "server = LocalServer(sys.argv[1]); print(server.pid, flush=True); input(); os._exit(1)"
    )
    command = [sys.executable, "-c", program, model_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        orphan = psutil.Process(int(parent.stdout.readline()))
        parent.communicate(b"\n")

    def ended():
        try:
            return orphan.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(ended)
