"""A client's socket: one request at a time, sent again until it is answered or time is up."""

import contextlib
import math
import time

import msgpack
import zmq

from bcimod.bridge import curve
from bcimod.bridge.endpoint import Endpoint
from bcimod.bridge.protocol import Message
from bcimod.errors import Error
from bcimod.files import PathLike

_RESEND = 0.25  # seconds; a request is lost if the server dies before it answers
_NO_WAIT = int(zmq.DONTWAIT)


class Timeout(Error):
    """The server did not answer in time. The request may or may not have taken effect."""


class Connection:
    def __init__(self, endpoint: str, keys: PathLike | None) -> None:
        self._endpoint = address = Endpoint.parse(endpoint)
        if address.host == "*" or not address.port:
            raise Error(f"{endpoint} is for listening; a client needs an address and a port")
        self._secure = keys is not None
        self._answered = False
        self._wait_ms = -1
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
        socket = self._socket
        try:
            socket.linger = 0
            socket.immediate = True  # never hoard old blocks for a server that is down
            socket.sndhwm = 16
            socket.reconnect_ivl = 25
            socket.ipv6 = address.ipv6
            if keys is not None:
                curve.secure_client(socket, keys)
            socket.connect(str(address))
        except BaseException as error:
            socket.close()
            if isinstance(error, zmq.ZMQError):
                raise Error(f"cannot connect to {endpoint}: {error.strerror}") from error
            raise

    def ask(self, request: bytes, seq: int, deadline: float) -> Message:
        """The reply numbered `seq`, by `deadline` on the monotonic clock."""
        socket = self._socket
        resend = 0.0
        now = time.monotonic()
        while True:
            if now >= resend and self._send(request, deadline):
                now = time.monotonic()
                resend = now + _RESEND
            wait_ms = max(0, math.ceil(1000 * (min(resend, deadline) - now) - 1e-3))
            if wait_ms != self._wait_ms:
                socket.rcvtimeo = self._wait_ms = wait_ms
            try:
                reply = msgpack.unpackb(socket.recv())
            except zmq.Again:
                pass
            except (ValueError, TypeError, msgpack.UnpackException):
                raise Error(f"{self._endpoint} is not a bcimod server") from None
            else:
                if type(reply) is dict and reply.get("seq") == seq:
                    self._answered = True
                    return reply
            now = time.monotonic()
            if now >= deadline:
                raise Timeout(self._silence())

    def close(self, farewell: bytes = b"") -> None:
        """Close, after sending one more request whose reply nobody will read."""
        if farewell and not self._socket.closed:
            with contextlib.suppress(zmq.ZMQError):
                self._socket.send(farewell, _NO_WAIT)
                self._socket.linger = 100
        self._socket.close()

    def _send(self, request: bytes, deadline: float) -> bool:
        try:
            self._socket.send(request, _NO_WAIT)
        except zmq.Again:  # not connected
            wait = max(0.0, min(_RESEND, deadline - time.monotonic()))
            self._socket.poll(math.ceil(1000 * wait), zmq.POLLOUT)
            return False
        return True

    def _silence(self) -> str:
        if self._answered:
            return f"the server at {self._endpoint} did not answer in time"
        keys = "does it allow these keys" if self._secure else "does it need keys"
        return f"no answer from {self._endpoint}: is bcimod serve running there, and {keys}?"
