"""Our MessagePack and ZMTP, against the real libraries and the real server."""

import contextlib
import itertools
import socket
import time

import msgpack
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from bcimod.plugins.openvibe.box import wire

GREETING = (b"\xff" + bytes(8) + b"\x7f\x03\x01NULL").ljust(64, b"\0")
READY = b"\x04\x1c\x05READY\x0bSocket-Type\0\0\0\x06ROUTER"


def values(integers):
    leaves = st.none() | st.booleans() | integers | st.floats(allow_nan=False)
    return st.recursive(
        leaves | st.text() | st.binary(),
        lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
        max_leaves=10,
    )


def connect(endpoint):
    address = wire.resolve("127.0.0.1", int(endpoint.rpartition(":")[2]))
    return contextlib.closing(wire.Connection(address))


def receive(connection):
    return connection.receive(time.perf_counter() + 60)


@contextlib.contextmanager
def peer(kind, **options):
    with zmq.Context() as context, context.socket(kind) as other:
        for name, value in {"linger": 0, **options}.items():
            setattr(other, name, value)
        other.bind("tcp://127.0.0.1:*")
        yield other, other.last_endpoint.decode()


@contextlib.contextmanager
def raw_peer():
    """Our connection, and the plain socket at its other end."""
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        connect(f":{listener.getsockname()[1]}") as connection,
        listener.accept()[0] as other,
    ):
        other.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield connection, other


@settings(max_examples=50)
@given(values(st.integers(-(2**63), 2**63 - 1)))
def test_msgpack_reads_what_we_pack(value):
    assert repr(msgpack.unpackb(wire.pack(value))) == repr(value)


@settings(max_examples=50)
@given(values(st.integers(-(2**63), 2**64 - 1)))
def test_we_read_what_msgpack_packs(value):
    assert repr(wire.unpack(msgpack.packb(value))) == repr(value)


@pytest.mark.parametrize("size", [15, 16, 31, 32, 255, 256, 65535, 65536])
def test_we_read_every_width_of_length(size):
    value = ["x" * size, b"x" * size, [size, -size] * (size // 2), dict.fromkeys(range(size), 0.5)]
    assert wire.unpack(msgpack.packb(value, use_single_float=True)) == value


@pytest.mark.parametrize("size", [0, 1, 2, 3, 4, 8, 16, 255, 256, 65536])
def test_extension_values_are_skipped(size):
    value = {"new": [msgpack.ExtType(5, bytes(size)), msgpack.Timestamp(1)], "seq": 7}
    assert wire.unpack(msgpack.packb(value)) == {"new": [None, None], "seq": 7}


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"\xc1",
        b"\xa3ab",
        b"\xd5\5a",
        b"\x92\x01",
        b"\x01\x02",
        b"\x81\x90\x01",
        b"\x91" * 9999,
    ],
    ids=range(8),
)
def test_broken_msgpack_is_a_value_error(data):
    with pytest.raises(ValueError, match="MessagePack"):
        wire.unpack(data)


def test_the_real_server_answers_short_and_long_requests(server, recording):
    samples = 60_000  # more than a socket takes at once
    requests = [
        {"op": "open", "protocol": 1},
        {"op": "block", "dtype": "float64", "samples": samples, "data": bytes(64 * samples)},
        {"op": "dance"},
        {"op": "close"},
    ]
    with connect(server.endpoint) as connection:
        for seq, request in enumerate(requests):
            connection.send({"client": "wire test", "seq": seq, **request})
        opened, block, refusal, closed = (receive(connection) for _ in requests)
        assert connection.receive(time.perf_counter()) is None
    assert opened["model"]["ch_names"] == recording.ch_names
    assert block["proba"] == [0.5, 0.5]
    assert refusal["error"] == "unknown_op"
    assert closed == {"seq": 3}


def test_bytes_may_come_one_at_a_time_and_a_ping_is_answered():
    message = {"text": "x" * 300}
    body = msgpack.packb(message)
    stream = GREETING + READY + b"\x04\x09\x04PING\0\0id"
    stream += b"\x02" + len(body).to_bytes(8, "big") + body
    with raw_peer() as (connection, other):
        for byte in stream[:-1]:
            other.send(bytes([byte]))
            assert connection.receive(time.perf_counter()) is None
        other.send(stream[-1:])
        assert receive(connection) == message
        connection.receive(time.perf_counter())
        heard = b""
        while b"PONG" not in heard:
            heard += other.recv(999)
    assert heard.endswith(b"\x04\x07\x04PONGid")


@pytest.mark.parametrize("before", [b"", READY], ids=["in the handshake", "later"])
def test_an_error_command_ends_the_connection(before):
    with raw_peer() as (connection, other):
        other.send(GREETING + before + b"\x04\x0a\x05ERROR\x03400")
        with pytest.raises(wire.WrongPeer, match=r"refused the connection \(400\)"):
            receive(connection)


def test_a_coarse_monotonic_clock_does_not_cut_a_wait_short(monkeypatch):
    ticks = itertools.count(step=1e9)  # on Windows it may jump 15.6 ms between any two looks
    with raw_peer() as (connection, _), monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", lambda: next(ticks))
        deadline = time.perf_counter() + 0.05
        assert connection.receive(deadline) is None
        assert time.perf_counter() >= deadline


def test_a_server_with_keys_is_named_as_such():
    keys = {"curve_secretkey": zmq.curve_keypair()[1], "curve_server": True}
    with (
        peer(zmq.ROUTER, **keys) as (_, endpoint),
        connect(endpoint) as connection,
        pytest.raises(wire.WrongPeer, match="keys"),
    ):
        receive(connection)


def test_another_kind_of_zeromq_socket_is_not_taken_for_the_server():
    with (
        peer(zmq.REP) as (_, endpoint),
        connect(endpoint) as connection,
        pytest.raises(wire.WrongPeer, match="not a bcimod server"),
    ):
        receive(connection)


def test_another_protocol_is_not_taken_for_the_server():
    with raw_peer() as (connection, other):
        other.send(b"HTTP/1.1 400 Bad Request\r\n")
        with pytest.raises(wire.WrongPeer, match="not a bcimod server"):
            receive(connection)
