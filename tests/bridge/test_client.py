"""Client against a real server, with Decoder as the reference."""

import gc
import os
import pickle
import socket
import subprocess
import sys

import msgpack
import numpy as np
import psutil
import pytest
import zmq

import bcimod
from bcimod.bridge.launch import LocalServer
from tests.bridge.support import (
    PATIENCE,
    blocks,
    calibrated,
    probe,
    raw_socket,
    until_trial,
    wait_for,
)
from tests.wine import skip_under_wine


def session(decoder, recording):
    """Use every method, and return all that was seen."""
    source = blocks(recording)
    seen = []
    for step in ("resume", "pause", "resume", "new_run", "reset"):
        getattr(decoder, step)()
        seen.append(decoder.learning)
        seen += until_trial(decoder, source)
        seen.append(decoder.feedback(error=np.float32(0.75), trial=np.int64(0)))
        seen.append(decoder.process(*next(source)))
    return seen, probe(decoder.state(), recording)


def test_has_every_public_method_of_decoder():
    public = {name for name in dir(bcimod.Decoder) if not name.startswith("_")}
    assert public <= set(dir(bcimod.Client))


@pytest.mark.parametrize("clock", ["trial", "self-paced"])
def test_equals_decoder(endpoint, model, day2, clock):
    with bcimod.Client(endpoint, clock=clock, timeout=PATIENCE) as client:
        assert session(client, day2) == session(bcimod.Decoder(model, clock=clock), day2)


def test_feedback_reaches_a_rule_that_uses_it(day2, tmp_path):
    model = calibrated(adapt="cmac")
    model.save(tmp_path / "cmac.bcimod")
    with (
        LocalServer(tmp_path / "cmac.bcimod") as server,
        bcimod.Client(server.endpoint, timeout=PATIENCE) as client,
    ):
        assert session(client, day2) == session(bcimod.Decoder(model), day2)


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.astype(np.float32),
        lambda x: x.astype(np.float16),
        lambda x: x.astype(">f4"),
        lambda x: x.astype(">f8"),
        lambda x: x.astype(np.int16),
        lambda x: (x + 2**26).astype(np.uint32),
        lambda x: np.asfortranarray(x),
        lambda x: np.repeat(x, 2, axis=1)[:, ::2],
        lambda x: x.tolist(),
        lambda x: np.where(np.arange(x.shape[1]) == 990, np.nan, x),
    ],
)
def test_takes_the_blocks_that_decoder_takes(client, model, day2, convert):
    block = convert(day2.data[:, :1000])
    events = [(np.uint8(200), np.str_("left")), [np.int64(5), "no cue " * 300], (7, 769)]
    expected = bcimod.Decoder(model).process(block, events)
    assert expected.trials
    assert client.process(block, iter(events)) == expected


def test_takes_the_layout_of_the_host(endpoint, model, day2):
    names = np.array(["EOG", *(name.upper() for name in reversed(day2.ch_names))])
    block = np.vstack([np.zeros(400), day2.data[::-1, :400]])
    with bcimod.Client(endpoint, sfreq=np.int32(160), ch_names=names, timeout=PATIENCE) as client:
        assert client.process(block[:, :0], [(0, "trial")]).label is None
        assert client.process(block).score == bcimod.Decoder(model).process(block[:0:-1]).score


@pytest.mark.parametrize(
    "mistake",
    [
        lambda d: d.process(np.zeros((5, 8))),
        lambda d: d.process(np.zeros(6)),
        lambda d: d.process(np.zeros((6, 8), complex)),
        lambda d: d.process([[1, 2], [3]]),
        lambda d: d.process(np.zeros((6, 8)), [(8, "left")]),
        lambda d: d.process(np.zeros((6, 8)), [(-1, "left")]),
        lambda d: d.process(np.zeros((6, 8)), [(2**70, "left")]),
        lambda d: d.process(np.zeros((6, 8)), [(1.5, "left")]),
        lambda d: d.process(np.zeros((6, 8)), ["left"]),
        lambda d: d.feedback(label="up"),
        lambda d: d.feedback(error=2),
        lambda d: d.feedback(error=float("nan")),
        lambda d: d.feedback(error=0.5, trial=99),
    ],
)
def test_a_mistake_is_refused_and_changes_nothing(client, model, day2, mistake):
    seen = []
    for decoder in (client, bcimod.Decoder(model)):
        source = blocks(day2)
        until_trial(decoder, source)
        with pytest.raises(bcimod.Error) as caught:
            mistake(decoder)
        assert not isinstance(caught.value, bcimod.Client.Timeout)
        seen.append(until_trial(decoder, source)[0])
    assert seen[0] == seen[1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sfreq": 250}, "250"),
        ({"ch_names": ["nose"]}, "missing channel"),
        ({"clock": "wall"}, "wall"),
        ({"stream": "../up"}, "cannot name a stream"),
        ({"stream": object()}, "cannot send"),
        ({"timeout": 0}, "timeout"),
        ({"timeout": None}, "timeout"),
        ({"keys": "absent.key_secret"}, "cannot read absent"),
    ],
)
def test_a_bad_setting_is_named(endpoint, options, cause):
    with pytest.raises(bcimod.Error, match=cause) as caught:
        bcimod.Client(endpoint, **{"timeout": PATIENCE} | options)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize("text", ["", "5555", "tcp://127.0.0.1:99999", "tcp://127.0.0.1:*", None])
def test_a_bad_endpoint_is_refused(text):
    with pytest.raises(bcimod.Error, match=r"not an endpoint|for listening"):
        bcimod.Client(text)


@pytest.mark.parametrize(
    ("samples", "events", "cause"),
    [
        (70_000, [], "65536 samples"),
        (400_000, [], "16 MiB"),
        (1, [(0, "x")] * 5000, "4096 items"),
        (1, [(0, "x" * 200_000)], "besides its samples"),
    ],
    ids=["samples", "bytes", "events", "text"],
)
def test_a_block_past_the_limits_is_refused(client, samples, events, cause):
    with pytest.raises(bcimod.Error, match=cause):
        client.process(np.zeros((6, samples)), events)


def test_describes_the_model(client, model):
    for name in ("classes", "cues", "sfreq", "ch_names", "pipeline", "adapt", "window"):
        assert getattr(client.info, name) == getattr(model, name)
    assert client.info.score_scale == model._score_scale
    assert client.info.needed == tuple(model._needed)


def test_saves_on_its_own_side(client, model, day2, tmp_path):
    until_trial(client, blocks(day2), 3)
    client.save(tmp_path / "day2.bcimod")
    saved = probe(bcimod.load(tmp_path / "day2.bcimod"), day2)
    assert saved == probe(client.state(), day2)
    assert saved != probe(client.model, day2) == probe(model, day2)


def test_a_closed_client_says_so(client):
    client.close()
    with pytest.raises(bcimod.Error, match="closed"):
        client.new_run()


def test_a_forgotten_client_releases_its_stream(endpoint):
    with raw_socket(endpoint, zmq.REQ) as watcher:

        def is_open():
            watcher.send(msgpack.packb({"op": "status", "seq": 0, "client": token}))
            return msgpack.unpackb(watcher.recv())["stream"] is not None

        client = bcimod.Client(endpoint, timeout=PATIENCE)
        token = client._session._token
        assert is_open()
        del client
        gc.collect()
        wait_for(lambda: not is_open())


def run_host(program, endpoint):
    prologue = "import os, sys, numpy, bcimod; block = numpy.zeros((6, 8))\n"
    command = [sys.executable, "-Werror::UserWarning", "-c", prologue + program]
    done = subprocess.run([*command, endpoint], capture_output=True, text=True, timeout=PATIENCE)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_leaves_the_stream_to_its_parent(endpoint):
    program = """
client = bcimod.Client(sys.argv[1], timeout=60)
for in_child in (lambda: None, client.close, client.state):
    if os.fork() == 0:
        in_child()
        sys.exit()
    assert os.wait()[1] == 0
    client.process(block)  # would warn, had the stream been closed
print("open")
"""
    assert run_host(program, endpoint) == "open\n"


def test_a_host_can_exit_while_a_thread_decodes(endpoint):
    program = """
import contextlib, threading
client, started = bcimod.Client(sys.argv[1], timeout=60), threading.Event()
def decode():
    with contextlib.suppress(bcimod.Error):
        while client.process(block):
            started.set()
threading.Thread(target=decode, daemon=True).start()
print(started.wait())
"""
    assert run_host(program, endpoint) == "True\n"


def test_a_name_in_use_is_refused(endpoint, monkeypatch):
    monkeypatch.setattr("bcimod.bridge.session._BUSY_PAUSE", PATIENCE)  # no time to try again
    with (
        bcimod.Client(endpoint, stream="taken", timeout=PATIENCE),
        pytest.raises(bcimod.Error, match="another client is using the stream taken"),
    ):
        bcimod.Client(endpoint, stream="Taken", timeout=PATIENCE)


def test_a_host_that_crashed_gets_its_stream_back(endpoint, day2):
    with bcimod.Client(endpoint, stream="crashed", timeout=PATIENCE) as silent:
        until_trial(silent, blocks(day2), 2)
        with bcimod.Client(endpoint, stream="crashed", timeout=PATIENCE) as successor:
            assert until_trial(successor, blocks(day2))[0].id == 2
            with pytest.raises(bcimod.Error, match="taken over"):
                silent.new_run()


def test_no_server_is_a_timeout():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(bcimod.Client.Timeout, match="is bcimod serve running"):
            bcimod.Client(f"tcp://127.0.0.1:{unused.getsockname()[1]}", timeout=0.05)


@skip_under_wine("psutil never sees a process as suspended")
def test_after_timeouts_it_goes_on_and_takes_no_stale_reply(model_path, model, day2):
    decoder = bcimod.Decoder(model)
    source = blocks(day2)
    with (
        LocalServer(model_path) as server,
        bcimod.Client(server.endpoint, timeout=PATIENCE) as client,
    ):
        process = psutil.Process(server.pid)
        process.suspend()
        try:
            wait_for(lambda: process.status() == psutil.STATUS_STOPPED)
            client.timeout = 0.02
            for _ in range(3):
                block, events = next(source)
                decoder.process(block, events)
                with pytest.raises(bcimod.Client.Timeout, match="did not answer in time"):
                    client.process(block, events)
        finally:
            process.resume()
        client.timeout = PATIENCE
        for block, events in source:
            assert client.process(block, events) == decoder.process(block, events)
