"""Malformed and oversized requests."""

import contextlib
import sys
import tracemalloc

import msgpack
import numpy as np
import psutil
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st
from zmq.utils.monitor import recv_monitor_message

import bcimod
from bcimod.bridge import protocol
from bcimod.bridge.launch import LocalServer
from tests.bridge import fuzzing
from tests.bridge.support import PATIENCE, Offline, block_request, blocks, raw_socket

STATUS = msgpack.packb({"op": "status", "seq": 7})


def status_with(raw_value, key="extra"):
    return b"\x83" + STATUS[1:] + msgpack.packb(key) + raw_value


def oversized():
    """Requests that cost far more to unpack than to send."""
    maps = b"\xdc\x0f\xa0" + b"\x80" * 4000
    return {
        "deep": status_with(b"\x91" * 1024 + b"\x00"),
        "bottomless": status_with(b"\x91" * 100_000),
        "deep and wide": status_with(b"\xdc\x10\x00" * 2000),
        "long array": status_with(b"\xdd\xff\xff\xff\xff"),
        "long map": status_with(b"\xdf\xff\xff\xff\xff"),
        "many maps": status_with(b"\xdc\x0f\xa0" + maps * 4000),
        "many maps as data": status_with(b"\xdc\x0f\xa0" + maps * 4000, "data"),
        "long text": status_with(msgpack.packb("x" * 200_000)),
    }


@pytest.mark.filterwarnings("ignore:the server restarted")
@settings(max_examples=150)
@given(data=st.data())
def test_any_request_gets_an_orderly_reply(model, day2, data):
    with Offline(model) as server:
        server.open()
        server.until_trial(blocks(day2, 800))
        fuzzing.check(server, data.draw(fuzzing.frames(model)))


def repeatable(reply):
    """Without the random name that each server gives itself in the reply to `watch`."""
    return {key: value for key, value in reply.items() if key != "run"}


@pytest.mark.filterwarnings("ignore:the server restarted")
@settings(max_examples=40)
@given(data=st.data(), extra=fuzzing.values)
def test_unknown_keys_are_ignored(model, day2, data, extra):
    request = data.draw(st.sampled_from(fuzzing.examples(model)))
    replies = []
    for sent in (request, {"later": extra} | request):
        with Offline(model) as server:
            server.open()
            server.until_trial(blocks(day2, 800))
            replies.append(repeatable(server.repeat(sent)))
    assert replies[0] == replies[1]
    assert "error" not in replies[0]


@pytest.mark.parametrize(
    ("op", "fields", "code"),
    [
        ("dance", {}, "unknown_op"),
        (3, {}, "bad_request"),
        ("pause", {"client": "stranger"}, "unknown_client"),
        ("open", {"protocol": 2}, "bad_protocol"),
        ("open", {"protocol": True}, "bad_request"),
        ("open", {"protocol": 1, "client": "x" * 65}, "bad_request"),
        ("open", {"protocol": 1, "ch_names": [1]}, "bad_request"),
        ("open", {"protocol": 1, "ch_names": ["x"] * 1025}, "limit"),
        ("open", {"protocol": 1, "reopen": {"identity": "0", "next_trial": 0}}, "other_model"),
        ("block", block_request(np.zeros((6, 2)), samples=3), "bad_request"),
        ("block", block_request(np.zeros((6, 2)), dtype="int64"), "bad_request"),
        ("block", block_request(np.zeros((6, 2)), samples=2**62), "limit"),
        ("block", block_request(np.zeros((6, 2)), samples=2.5), "bad_request"),
        ("block", block_request(np.zeros((6, 2)), start=float("inf")), "bad_request"),
        ("block", block_request(np.zeros((6, 2)), data=None), "bad_request"),
        ("block", block_request(np.zeros((6, 2)), layout="rows"), "bad_request"),
        ("block", block_request(np.zeros((6, 2)), [[0.5, "x"]]), "bad_request"),
        ("block", block_request(np.zeros((6, 2)), [[0, 769]]), "bad_request"),
        ("block", block_request(np.zeros((6, 2)), [[0, "x"]] * 4097), "limit"),
    ],
)
def test_each_refusal_has_its_code_and_number(model, op, fields, code):
    with Offline(model) as server:
        server.open()
        reply = server.ask(op, seq=41, **fields)
    assert (reply["error"], reply["seq"]) == (code, 41)


def as_matlab_sends(value):
    if isinstance(value, dict):
        return {key: as_matlab_sends(item) for key, item in value.items()}
    if isinstance(value, list):
        return [as_matlab_sends(item) for item in value]
    return float(value) if type(value) is int else None if value == b"" else value


@pytest.mark.filterwarnings("ignore:the server restarted")
def test_whole_floats_will_do_for_integers_and_nil_for_no_data(model, day2):
    empty = block_request(np.zeros((6, 0)), [[0, "left"]], first_trial=5, start=1600)
    more = [{"op": "block", **empty}, {"op": "dance"}, {"op": "pause", "seq": 1}]
    for request in fuzzing.examples(model) + [{"client": "a", "seq": 99} | each for each in more]:
        replies = []
        for sent in (request, as_matlab_sends(request)):
            with Offline(model) as server:
                server.open()
                server.until_trial(blocks(day2, 800))
                replies.append(repr(repeatable(server.repeat(sent))))  # which tells 1 from 1.0
        assert replies[0] == replies[1]


@pytest.mark.parametrize("value", [b"\x81\x01\x02", b"\x91\x81\x91\xc0\x02"])
def test_an_unknown_key_may_hold_a_map_with_any_keys(model, value):
    with Offline(model) as server:
        assert server.send(status_with(value))["protocol"] == 1


@pytest.mark.parametrize("data", [bytes(96), b"\xff" * 96, b"\xff" * 192_000], ids=len)
def test_data_sent_as_text_is_named_as_the_cause(model, data):
    with Offline(model) as server:
        server.open()
        request = server.request("block", dtype="float64", samples=len(data) // 48, data=data)
        reply = server.send(msgpack.packb(request, use_bin_type=False))
    assert (reply["error"], reply["seq"]) == ("bad_request", request["seq"])
    assert reply["message"].startswith("data must be bytes (a MessagePack bin")


def test_the_limit_on_open_trials(model):
    with Offline(model) as server:
        server.open()
        cues = [[0, "left"]] * 256
        assert "score" in server.ask("block", **block_request(np.zeros((6, 1)), cues))
        reply = server.ask("block", **block_request(np.zeros((6, 1)), cues[:1]))
    assert reply["error"] == "invalid"
    assert "256" in reply["message"]


def test_the_limits_themselves_are_allowed(model):
    names = [*model.ch_names, *map(str, range(1024 - 6))]
    with Offline(model) as server:
        assert "error" not in server.send(status_with(b"\x91" * 1023 + b"\x00"))
        assert "error" not in server.open("wide", ch_names=names)
        server.open()
        assert "score" in server.ask("block", **block_request(np.zeros((6, 65536))))


@pytest.mark.parametrize("kind", oversized())
def test_an_oversized_request_is_refused_without_being_built(model, kind):
    frame = oversized()[kind]
    with Offline(model) as server:
        tracemalloc.start()
        reply = server.send(frame)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert (reply["error"], reply["seq"]) == ("limit", 7)
    assert peak < 40 << 20


@pytest.mark.skipif(sys.platform != "linux", reason="needs a memory cap on a running process")
def test_the_server_outlives_oversized_requests_under_a_memory_cap(model_path, day2):
    with (
        LocalServer(model_path) as server,
        bcimod.Client(server.endpoint, timeout=PATIENCE) as client,
        raw_socket(server.endpoint) as socket,
    ):
        process = psutil.Process(server.pid)
        cap = process.memory_info().vms + (200 << 20)
        process.rlimit(psutil.RLIMIT_AS, (cap, cap))
        for frame in oversized().values():
            socket.send(frame)
            assert msgpack.unpackb(socket.recv())["error"] == "limit"
        with socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
            monitor.rcvtimeo = PATIENCE * 1000
            socket.send(bytes(protocol.MAX_REQUEST + 1))
            assert recv_monitor_message(monitor)["event"] == zmq.EVENT_DISCONNECTED
            socket.disable_monitor()
        assert client.process(day2.data, day2.events).trials


@pytest.mark.parametrize(
    ("kind", "options", "envelope"),
    [
        (zmq.REQ, {}, []),
        (zmq.REQ, {"req_correlate": 1}, []),
        (zmq.DEALER, {}, []),
        (zmq.DEALER, {}, [b""]),
        (zmq.DEALER, {}, [b"a", b"b", b"c", b""]),
    ],
)
def test_the_envelope_comes_back(endpoint, kind, options, envelope):
    with raw_socket(endpoint, kind, **options) as socket:
        for frame, seq in ((b"\xc1", None), (b"", None), (STATUS, 7)):
            socket.send_multipart([*envelope, frame])
            *echoed, reply = socket.recv_multipart()
            assert (echoed, msgpack.unpackb(reply)["seq"]) == (envelope, seq)


@pytest.mark.parametrize(
    "envelope", [[b""] * 5, [b""] * 20_000, [bytes(256)], [bytes(256), b"", b""]]
)
def test_an_overlong_envelope_gets_one_refusal(endpoint, envelope):
    with raw_socket(endpoint) as socket:
        socket.send_multipart([*envelope, STATUS])
        socket.send(STATUS)
        assert msgpack.unpackb(socket.recv_multipart()[-1])["error"] == "bad_request"
        assert msgpack.unpackb(socket.recv())["protocol"] == 1


def test_silent_and_slow_clients_hold_up_no_other(endpoint, client, day2):
    with contextlib.ExitStack() as stack:
        stack.enter_context(raw_socket(endpoint))
        stalled = stack.enter_context(raw_socket(endpoint, zmq.STREAM))
        peer, _ = stalled.recv_multipart()
        stalled.send_multipart([peer, b"\xff\0\0"])  # a greeting that never ends
        deaf = stack.enter_context(raw_socket(endpoint, rcvhwm=1, rcvbuf=1024, sndhwm=0))
        for _ in range(12_000):  # more replies than the queues and the kernel's buffers hold
            deaf.send_multipart([bytes(255)] * 4 + [STATUS])
        assert sum(len(client.process(*block).trials) for block in blocks(day2)) == 10
