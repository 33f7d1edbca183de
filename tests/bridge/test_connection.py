"""The client's connection, against peers that misbehave."""

import contextlib
import socket
import threading
import time

import msgpack
import pytest
import zmq

import bcimod
from bcimod.bridge.connection import Connection, Timeout
from bcimod.bridge.session import Session
from bcimod.errors import Notice
from tests.bridge.support import PATIENCE


def patiently():
    return time.perf_counter() + PATIENCE


@contextlib.contextmanager
def in_thread(function):
    thread = threading.Thread(target=function)
    thread.start()
    try:
        yield
    finally:
        thread.join()


@contextlib.contextmanager
def router(endpoint="tcp://127.0.0.1:*", **options):
    with zmq.Context() as context, context.socket(zmq.ROUTER) as peer:
        peer.linger, peer.rcvtimeo = 0, PATIENCE * 1000
        for name, value in options.items():
            setattr(peer, name, value)
        peer.bind(endpoint)
        yield peer, peer.last_endpoint.decode()


@pytest.mark.parametrize("size", [0, 242, 243, 3_000_000])
def test_frames_of_any_length_cross_and_stale_ones_are_skipped(size):
    request = bytes(size + 12)

    def answer():
        client, frame = peer.recv_multipart()
        for seq in (1, 2):
            peer.send_multipart([client, msgpack.packb({"seq": seq, "data": frame[12:]})])

    with (
        router() as (peer, endpoint),
        contextlib.closing(Connection(endpoint, None)) as connection,
        in_thread(answer),
    ):
        assert connection.ask(request, 2, patiently()) == {"seq": 2, "data": bytes(size)}


@pytest.mark.parametrize("reply", [b"\xc1", b"\x01", b"\x80", b"\x81\xa3seq\x01"])
def test_another_zeromq_program_is_named_as_such(reply):
    with (
        router() as (peer, endpoint),
        in_thread(lambda: peer.send_multipart([peer.recv_multipart()[0], reply])),
        pytest.raises(bcimod.Error, match="not a bcimod server"),
    ):
        bcimod.Client(endpoint, timeout=PATIENCE)


def test_a_program_that_is_not_zeromq_is_a_timeout():
    def greet():
        with listener.accept()[0] as peer, contextlib.suppress(ConnectionError):
            peer.sendall(b"220 hello\r\n")
            while peer.recv(1000):
                pass

    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        in_thread(greet),
        pytest.raises(Timeout, match="is bcimod serve running there"),
    ):
        bcimod.Client(f"127.0.0.1:{listener.getsockname()[1]}", timeout=0.2)


def test_a_peer_that_never_speaks_is_a_timeout():
    with socket.create_server(("127.0.0.1", 0)) as listener, pytest.raises(Timeout):
        bcimod.Client(f"127.0.0.1:{listener.getsockname()[1]}", timeout=0.05)


def answer_once(peer, **more):
    client, frame = peer.recv_multipart()
    peer.send_multipart([client, msgpack.packb({"seq": msgpack.unpackb(frame)["seq"], **more})])


def test_a_heartbeat_is_not_taken_for_a_reply():
    with (
        router(heartbeat_ivl=5, heartbeat_timeout=PATIENCE * 1000) as (peer, endpoint),
        contextlib.closing(Connection(endpoint, None)) as connection,
        in_thread(lambda: (peer.poll(), time.sleep(0.05), answer_once(peer))),
    ):
        assert connection.ask(msgpack.packb({"seq": 1}), 1, patiently()) == {"seq": 1}


def test_a_server_with_keys_is_named_and_its_successor_without_them_is_reached():
    request = msgpack.packb({"seq": 1})
    with contextlib.ExitStack() as stack:
        with router(curve_server=True, curve_secretkey=zmq.curve_keypair()[1]) as (_, endpoint):
            connection = stack.enter_context(contextlib.closing(Connection(endpoint, None)))
            for _ in range(2):
                with pytest.raises(bcimod.Error, match="needs keys"):
                    connection.ask(request, 1, patiently())
        with router(endpoint) as (peer, _), in_thread(lambda: answer_once(peer)):
            assert connection.ask(request, 1, patiently()) == {"seq": 1}


def test_the_notices_of_a_late_reply_are_told_once():
    def answer_late_and_twice():
        for seq, notices in ((1, ["full"]), (1, ["full"]), (2, [])):
            peer.send_multipart([client, msgpack.packb({"seq": seq, "notices": notices})])

    with router() as (peer, endpoint):
        connection = Connection(endpoint, None)
        session = Session(connection, {}, PATIENCE)
        connection._socket.poll(PATIENCE * 1000, zmq.POLLOUT)
        with pytest.raises(Timeout):
            session.call({"op": "new_run"}, time.perf_counter())
        client, _ = peer.recv_multipart()
        with in_thread(answer_late_and_twice), pytest.warns(Notice, match="full") as notices:
            session.call({"op": "new_run"})
        session.close(0)
    assert len(notices) == 1
