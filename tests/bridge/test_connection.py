"""The client's links, against peers that misbehave."""

import contextlib
import socket
import threading
import time

import msgpack
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

import bcimod
from bcimod.bridge.connection import Connection, Timeout
from bcimod.bridge.endpoint import Endpoint
from bcimod.bridge.loopback import LoopbackLink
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
def router():
    with zmq.Context() as context, context.socket(zmq.ROUTER) as peer:
        peer.linger, peer.rcvtimeo = 0, PATIENCE * 1000
        peer.bind("tcp://127.0.0.1:*")
        yield peer, peer.last_endpoint.decode()


@pytest.mark.usefixtures("either_link")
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


@settings(max_examples=25)
@given(bodies=st.lists(st.sampled_from([1, 2, 255, 256, 300]), min_size=1), data=st.data())
def test_replies_survive_any_split_and_timeouts_between_the_parts(bodies, data):
    stream = b"".join(
        (bytes([0, size]) if size < 256 else b"\x02" + size.to_bytes(8, "big")) + bytes(size)
        for size in bodies
    )
    cuts = sorted(data.draw(st.lists(st.integers(0, len(stream)), max_size=6)))
    link, received = LoopbackLink(Endpoint("127.0.0.1", 1)), []
    link._socket, peer = socket.socketpair()
    with contextlib.closing(link), peer:
        for start, end in zip([0, *cuts], [*cuts, len(stream)], strict=True):
            peer.sendall(stream[start:end])
            with contextlib.suppress(TimeoutError):
                received.append(link.receive(0.0))
        peer.close()
        received += iter(lambda: link.receive(patiently()), None)
    assert received == [bytes(size) for size in bodies]


@pytest.mark.usefixtures("either_link")
@pytest.mark.parametrize("reply", [b"\xc1", b"\x01", b"\x80", b"\x81\xa3seq\x02"])
def test_another_zeromq_program_is_named_as_such(reply):
    with (
        router() as (peer, endpoint),
        in_thread(lambda: peer.send_multipart([peer.recv_multipart()[0], reply])),
        pytest.raises(bcimod.Error, match="not a bcimod server"),
    ):
        bcimod.Client(endpoint, timeout=PATIENCE)


def test_a_program_that_is_not_zeromq_is_named_as_such():
    def greet():
        with listener.accept()[0] as peer, contextlib.suppress(ConnectionError):
            peer.sendall(b"220 hello\r\n")
            while peer.recv(1000):
                pass

    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        in_thread(greet),
        pytest.raises(bcimod.Error, match="not a bcimod server"),
    ):
        bcimod.Client(f"127.0.0.1:{listener.getsockname()[1]}", timeout=PATIENCE)


@pytest.mark.usefixtures("either_link")
def test_a_peer_that_never_speaks_is_a_timeout():
    with socket.create_server(("127.0.0.1", 0)) as listener, pytest.raises(Timeout):
        bcimod.Client(f"127.0.0.1:{listener.getsockname()[1]}", timeout=0.05)
