"""A client's socket: one request at a time, sent again until it is answered or time is up."""

import contextlib
import functools
import os
from collections.abc import Callable
from time import perf_counter

import msgpack
import zmq
from zmq.utils.monitor import recv_monitor_message

from bcimod.bridge import curve
from bcimod.bridge.endpoint import Endpoint
from bcimod.bridge.protocol import Message
from bcimod.common.files import PathLike
from bcimod.errors import Error

_RESEND = 0.25  # seconds; libzmq does not say that a request was lost with its connection
_DONTWAIT = int(zmq.DONTWAIT)
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH


class Timeout(Error):
    """The server did not answer in time. The request may or may not have taken effect."""


class Connection:
    """A DEALER socket, which connects and reconnects in the background."""

    def __init__(self, endpoint: str, keys: PathLike | None) -> None:
        self._endpoint = Endpoint.parse(endpoint)
        if self._endpoint.host == "*" or not self._endpoint.port:
            raise Error(f"{endpoint} is for listening; a client needs an address and a port")
        self._keys = keys
        self._answered = False
        self.skipped: list[Message] = []  # late replies that hold notices, for the caller to take
        self._connect()

    def ask(self, request: bytes, seq: int, deadline: float) -> Message:
        """The reply numbered `seq`, by `deadline` on `time.perf_counter`."""
        if os.getpid() != self._pid:  # a forked child cannot use its parent's socket
            self.close()
            self._connect()
        now = resend_at = perf_counter()
        while True:
            readable = True
            if now >= resend_at:
                try:
                    self._send(request, _DONTWAIT)
                    resend_at = now + _RESEND
                except zmq.Again:
                    readable = self._await_server(deadline - now)
            if readable and (reply := self._receive(min(deadline, resend_at) - now)):
                if reply["seq"] == seq:
                    self._answered = True
                    return reply
                if reply.get("notices"):
                    self.skipped.append(reply)
            if (now := perf_counter()) >= deadline:
                raise Timeout(self._silence())

    def close(self) -> None:
        if os.getpid() == self._pid and not self._socket.closed:
            self._socket.disable_monitor()
        self._refusals.close()
        self._socket.close()

    def _connect(self) -> None:
        self._pid = os.getpid()
        socket = self._socket = _context(self._pid).socket(zmq.DEALER)
        self._refusals = socket.get_monitor_socket(_REFUSALS)
        self._send, self._recv = plain_send(socket), socket.recv
        self._wait_ms = -1
        try:
            socket.linger = 0
            socket.immediate = True  # do not queue blocks for a server that is down
            socket.sndhwm = 16
            socket.reconnect_ivl = 25
            socket.ipv6 = self._endpoint.ipv6
            if self._keys is not None:
                curve.secure_client(socket, self._keys)
            socket.connect(str(self._endpoint))
        except BaseException as error:
            self.close()
            if isinstance(error, zmq.ZMQError):
                raise Error(f"cannot connect to {self._endpoint}: {error.strerror}") from error
            raise

    def _receive(self, seconds: float) -> Message | None:
        # A receive with a timeout costs less than a poll, so long as the timeout seldom changes.
        if (wait_ms := _milliseconds(seconds)) != self._wait_ms:
            self._socket.rcvtimeo = self._wait_ms = wait_ms
        try:
            reply = msgpack.unpackb(self._recv())
        except zmq.Again:
            return None
        except (ValueError, TypeError, msgpack.UnpackException):
            reply = None
        if type(reply) is not dict or "seq" not in reply:
            raise Error(f"{self._endpoint} is not a bcimod server")
        return reply

    def _await_server(self, seconds: float) -> bool:
        """Wait while nothing can be sent. Returns whether there is a reply to read."""
        ready = self._socket.poll(_milliseconds(min(seconds, _RESEND)), zmq.POLLIN | zmq.POLLOUT)
        if not ready and self._refusals.poll(0):
            cause = recv_monitor_message(self._refusals)["value"]
            # After a refusal libzmq never tries again, though the server may be put right.
            with contextlib.suppress(zmq.ZMQError):
                self._socket.disconnect(str(self._endpoint))
            self._socket.connect(str(self._endpoint))
            if self._keys is None and cause == zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH:
                where = f"the server at {self._endpoint}"
                raise Error(f"{where} needs keys: pass this client's key file")
        return bool(ready & zmq.POLLIN)

    def _silence(self) -> str:
        if self._answered:
            return f"the server at {self._endpoint} did not answer in time"
        doubt = "" if self._keys is None else ", and are the keys right"
        return f"no answer from {self._endpoint}: is bcimod serve running there{doubt}?"


def plain_send(socket: "zmq.Socket[bytes]") -> Callable[..., object]:
    """The compiled `send`, without the method in Python that pyzmq wraps around it."""
    return super(zmq.Socket, socket).send


@functools.cache
def _context(pid: int) -> "zmq.Context[zmq.Socket[bytes]]":
    """One for each process. It is not pyzmq's shared one, which a host may end when it likes."""
    return zmq.Context()


def _milliseconds(seconds: float) -> int:
    """Rounded up, but not for a rounding error. A negative wait would be endless."""
    return int(1000 * seconds + 0.999) if seconds > 0 else 0
