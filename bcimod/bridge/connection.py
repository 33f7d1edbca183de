"""A client's socket: one request at a time, sent again until it is answered or time is up."""

import contextlib
import math
import time
from typing import Protocol

import msgpack
import zmq

from bcimod.bridge import curve
from bcimod.bridge.endpoint import Endpoint
from bcimod.bridge.loopback import LoopbackLink
from bcimod.bridge.protocol import Message
from bcimod.common.files import PathLike
from bcimod.errors import Error

_RESEND = 0.25  # seconds; libzmq does not say that a request was lost with its connection


class Timeout(Error):
    """The server did not answer in time. The request may or may not have taken effect."""


class Link(Protocol):
    """Carries frames. Deadlines are on `time.perf_counter`, and may raise TimeoutError."""

    def send(self, request: bytes, deadline: float) -> None:
        """Send a request, or lose it if the server is down."""

    def receive(self, deadline: float) -> bytes | None:
        """The next reply, or None if the last request may have been lost."""

    def close(self, last_request: bytes = b"") -> None:
        """Close, after sending one more request whose reply nobody will read."""


class Connection:
    def __init__(self, endpoint: str, keys: PathLike | None) -> None:
        self._endpoint = address = Endpoint.parse(endpoint)
        if address.host == "*" or not address.port:
            raise Error(f"{endpoint} is for listening; a client needs an address and a port")
        plain = address.loopback and keys is None
        self._link: Link = LoopbackLink(address) if plain else ZmqLink(address, keys)
        self._doubt = "" if plain else ", and are the keys right" if keys else ", without keys"
        self._answered = False
        self.close = self._link.close

    def ask(self, request: bytes, seq: int, deadline: float) -> Message:
        """The reply numbered `seq`, by `deadline` on `time.perf_counter`."""
        link, frame = self._link, None
        try:
            while True:
                if frame is None:
                    link.send(request, deadline)
                if (frame := link.receive(deadline)) is not None:
                    try:
                        reply: Message = msgpack.unpackb(frame)
                        if reply["seq"] == seq:
                            self._answered = True
                            return reply
                    except (ValueError, TypeError, KeyError, msgpack.UnpackException):
                        raise Error(f"{self._endpoint} is not a bcimod server") from None
                if time.perf_counter() >= deadline:
                    raise TimeoutError
        except TimeoutError:
            if self._answered:
                raise Timeout(f"the server at {self._endpoint} did not answer in time") from None
            question = f"is bcimod serve running there{self._doubt}?"
            raise Timeout(f"no answer from {self._endpoint}: {question}") from None


class ZmqLink:
    def __init__(self, endpoint: Endpoint, keys: PathLike | None) -> None:
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
        self._socket = socket
        try:
            socket.linger = 0
            socket.immediate = True  # do not queue blocks for a server that is down
            socket.sndhwm = 16
            socket.reconnect_ivl = 25
            socket.ipv6 = endpoint.ipv6
            if keys is not None:
                curve.secure_client(socket, keys)
            socket.connect(str(endpoint))
        except BaseException as error:
            socket.close()
            if isinstance(error, zmq.ZMQError):
                raise Error(f"cannot connect to {endpoint}: {error.strerror}") from error
            raise

    def send(self, request: bytes, deadline: float) -> None:
        if self._ready(zmq.POLLOUT, deadline):
            with contextlib.suppress(zmq.Again):
                self._socket.send(request, zmq.DONTWAIT)

    def receive(self, deadline: float) -> bytes | None:
        if self._ready(zmq.POLLIN, deadline):
            with contextlib.suppress(zmq.Again):
                return self._socket.recv(zmq.DONTWAIT)
        return None

    def close(self, last_request: bytes = b"") -> None:
        if last_request and not self._socket.closed:
            self.send(last_request, 0.0)
            self._socket.linger = 100
        self._socket.close()

    def _ready(self, event: int, deadline: float) -> bool:
        seconds = max(0.0, min(deadline - time.perf_counter(), _RESEND))
        return bool(self._socket.poll(math.ceil(1000 * seconds), event))
