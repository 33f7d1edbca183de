"""A DEALER for loopback that speaks ZeroMQ's wire format (ZMTP 3.0, RFC 23) on a plain socket.

libzmq passes each message through a thread of its own, and on one machine those hand-overs cost
more than decoding does. Loopback needs nothing else of libzmq: there is no name to resolve and no
encryption, and a server that dies always ends the connection.
"""

import contextlib
import math
import socket
import time

from bcimod.bridge.endpoint import Endpoint
from bcimod.errors import Error

_LONG, _COMMAND = 2, 4  # flags of a frame
_GREETING = b"\xff" + bytes(8) + b"\x7f\x03\x00" + b"NULL".ljust(52, b"\0")
_READY = b"\x05READY\x0bSocket-Type\0\0\0\x06DEALER"
_OPENING = 11  # the signature and the major version
_MECHANISM = slice(12, 32)
_CHUNK = 1 << 16
_RECONNECT = 0.025  # seconds between attempts


class LoopbackLink:
    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._socket: socket.socket | None = None
        self._inbox = bytearray()
        self._wait = math.inf  # the socket's timeout, which takes a system call to set

    def send(self, request: bytes, deadline: float) -> None:
        try:
            if self._socket is None:
                self._connect(deadline)
            self._until(deadline).sendall(b"\x02" + len(request).to_bytes(8, "big") + request)
        except BaseException as error:
            self.close()  # half a frame or half a handshake cannot be continued
            if isinstance(error, TimeoutError) or not isinstance(error, OSError):
                raise
            time.sleep(max(0.0, min(_RECONNECT, deadline - time.perf_counter())))

    def receive(self, deadline: float) -> bytes | None:
        if self._socket is None:
            return None
        try:
            if not self._inbox:
                data = self._until(deadline).recv(_CHUNK)
                if len(data) > 2 and data[0] == 0 and data[1] == len(data) - 2:
                    return data[2:]  # one whole short frame, as nearly every reply is
                self._inbox += data
            return self._frame(deadline)
        except TimeoutError:
            raise
        except OSError:
            self.close()
            return None

    def close(self, last_request: bytes = b"") -> None:
        if last_request and self._socket:
            with contextlib.suppress(TimeoutError):
                self.send(last_request, 0.0)
        if self._socket:
            self._socket.close()
        self._socket, self._wait = None, math.inf
        self._inbox.clear()

    def _connect(self, deadline: float) -> None:
        host, port = self._endpoint
        self._socket = socket.socket(socket.AF_INET6 if self._endpoint.ipv6 else socket.AF_INET)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._until(deadline).connect((host.strip("[]"), port))
        if self._socket.getsockname() == self._socket.getpeername():
            raise ConnectionError  # with nobody listening, TCP can connect a socket to itself
        # Given the whole greeting, a server with keys would hang up before it had said so.
        self._socket.sendall(_GREETING[:_OPENING])
        self._fill(1, deadline)
        if self._inbox[0] != _GREETING[0]:
            raise Error(f"{self._endpoint} is not a bcimod server")
        self._fill(len(_GREETING), deadline)
        if self._inbox[_MECHANISM] != _GREETING[_MECHANISM]:
            raise Error(f"the server at {self._endpoint} needs keys: pass this client's key file")
        del self._inbox[: len(_GREETING)]
        self._socket.sendall(_GREETING[_OPENING:] + bytes([_COMMAND, len(_READY)]) + _READY)
        self._frame(deadline)  # its READY, before which it would take a request for a fault

    def _frame(self, deadline: float) -> bytes:
        """The body of the next frame. After a timeout, what has come stays for the next call."""
        self._fill(1, deadline)
        start = 9 if self._inbox[0] & _LONG else 2
        self._fill(start, deadline)
        end = start + int.from_bytes(self._inbox[1:start], "big")
        self._fill(end, deadline)
        body = bytes(self._inbox[start:end])
        del self._inbox[:end]
        return body

    def _fill(self, size: int, deadline: float) -> None:
        while len(self._inbox) < size:
            if not (data := self._until(deadline).recv(_CHUNK)):
                raise ConnectionError
            self._inbox += data

    def _until(self, deadline: float) -> socket.socket:
        """The socket, set to give up at `deadline`, to within a millisecond or two."""
        assert self._socket
        wait = deadline - time.perf_counter()
        if not -1e-3 < wait - self._wait < 1e-3:
            self._wait = wait
            self._socket.settimeout(min(max(wait, 1e-3), 1e6))
        return self._socket
