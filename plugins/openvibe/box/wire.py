"""Enough of MessagePack and of ZeroMQ's transport (ZMTP 3.0) to talk to `bcimod serve`.

OpenViBE's interpreter has neither msgpack nor pyzmq, and its threads stand still between
callbacks. So nothing here blocks, except `Connection.receive` until its deadline.
"""

from __future__ import annotations

import errno
import os
import selectors
import socket
import struct
import time
from typing import Any, Dict, Tuple

Message = Dict[str, Any]
Address = Tuple[socket.AddressFamily, Any]

_CONSTANTS = {0xC0: None, 0xC2: False, 0xC3: True}
_NUMBERS = dict(zip(range(0xCA, 0xD4), "fdBHIQbhiq"))
_SIZED = {  # tag: the kind of value, and the format of its length
    **{0xC4 + step: ("bin", code) for step, code in enumerate("BHI")},
    **{0xC7 + step: ("ext", code) for step, code in enumerate("BHI")},
    **{0xD9 + step: ("str", code) for step, code in enumerate("BHI")},
    **{0xDC + step: ("array", code) for step, code in enumerate("HI")},
    **{0xDE + step: ("map", code) for step, code in enumerate("HI")},
}
_FIXED_EXTENSIONS = {0xD4 + step: 1 << step for step in range(5)}  # tag: length

_GREETING = (b"\xff" + bytes(8) + b"\x7f\x03\x00NULL").ljust(64, b"\0")
# Only this much goes first. A server with keys would hang up on the rest before it had said so.
_OPENING = 11
_READY = b"\x05READY\x0bSocket-Type\0\0\0\x06DEALER"
_LONG, _COMMAND = 2, 4  # flags of a frame
_LONGEST_FRAME = 1 << 24
# An embedded interpreter may leave SIGPIPE fatal, and a dead server must not kill the host.
_NO_SIGPIPE = getattr(socket, "MSG_NOSIGNAL", 0)


class WrongPeer(OSError):
    """Something answered, but it is not a server that this client can use."""


def pack(value: object) -> bytes:
    """MessagePack for `value`, always in the widest form of its type."""
    if value is None:
        return b"\xc0"
    if isinstance(value, bool):
        return b"\xc3" if value else b"\xc2"
    if isinstance(value, int):
        return struct.pack(">Bq", 0xD3, value)
    if isinstance(value, float):
        return struct.pack(">Bd", 0xCB, value)
    if isinstance(value, str):
        text = value.encode(errors="replace")
        return struct.pack(">BI", 0xDB, len(text)) + text
    if isinstance(value, bytes):
        return struct.pack(">BI", 0xC6, len(value)) + value
    if isinstance(value, (list, tuple)):
        return struct.pack(">BI", 0xDD, len(value)) + b"".join(map(pack, value))
    if isinstance(value, dict):
        pairs = b"".join(pack(key) + pack(item) for key, item in value.items())
        return struct.pack(">BI", 0xDF, len(value)) + pairs
    raise TypeError(f"cannot pack {type(value).__name__}")


def unpack(data: bytes) -> Any:
    """The one value in `data`. Raises ValueError for anything else.

    An extension value reads as None. Protocol 1 has none, but a key that is new to us may.
    """
    try:
        value, end = _unpack(data, 0)
    except (LookupError, TypeError, RecursionError, struct.error) as error:
        raise ValueError("not MessagePack") from error
    if end != len(data):
        raise ValueError("not one whole MessagePack value")
    return value


def _number(code: str, data: bytes, at: int) -> tuple[Any, int]:
    return struct.unpack_from(">" + code, data, at)[0], at + struct.calcsize(">" + code)


def _unpack(data: bytes, at: int) -> tuple[Any, int]:
    tag, at = data[at], at + 1
    if tag < 0x80 or tag >= 0xE0:
        return _number("b", data, at - 1)
    if tag in _CONSTANTS:
        return _CONSTANTS[tag], at
    if tag in _NUMBERS:
        return _number(_NUMBERS[tag], data, at)
    if tag < 0xA0:
        kind, length = "map" if tag < 0x90 else "array", tag & 0x0F
    elif tag < 0xC0:
        kind, length = "str", tag & 0x1F
    elif tag in _FIXED_EXTENSIONS:
        kind, length = "ext", _FIXED_EXTENSIONS[tag]
    else:
        kind, code = _SIZED[tag]
        length, at = _number(code, data, at)
    if kind == "ext":
        return None, at + 1 + length  # a byte for its type comes before its data
    if kind in ("bin", "str"):
        raw = data[at : at + length]
        return raw.decode() if kind == "str" else raw, at + length
    items = []
    for _ in range(2 * length if kind == "map" else length):
        item, at = _unpack(data, at)
        items.append(item)
    return dict(zip(items[::2], items[1::2])) if kind == "map" else items, at


def resolve(host: str, port: int) -> Address:
    """Look a server up, which may block. IPv4 comes first, since the server listens there."""
    found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    best = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return best[0], best[4]


def _frame(flags: int, body: bytes) -> bytes:
    if len(body) > 255:
        return struct.pack(">BQ", flags | _LONG, len(body)) + body
    return bytes([flags, len(body)]) + body


class Connection:
    """A DEALER socket with one peer. After any OSError, close it and make another."""

    def __init__(self, address: Address) -> None:
        self._incoming = bytearray()
        self._outgoing = bytearray(_GREETING[:_OPENING])
        self._held = bytearray()  # messages that wait for the handshake
        self._greeted = self._ready = False
        self._socket = socket.socket(address[0], socket.SOCK_STREAM)
        self._selector = selectors.DefaultSelector()
        try:
            self._socket.setblocking(False)  # Windows takes seconds to refuse a connection
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._selector.register(self._socket, selectors.EVENT_READ)
            code = self._socket.connect_ex(address[1])
            if code not in (0, errno.EINPROGRESS, errno.EWOULDBLOCK):
                raise OSError(code, os.strerror(code))
        except OSError:
            self.close()
            raise

    def close(self) -> None:
        self._selector.close()
        self._socket.close()

    def send(self, message: Message) -> None:
        """Queue a message. It leaves during `receive`."""
        (self._outgoing if self._ready else self._held).extend(_frame(0, pack(message)))

    def receive(self, deadline: float) -> Message | None:
        """The next message, or None if there is none by `deadline` on `time.perf_counter`.

        On Windows `time.monotonic` ticks only every 15.6 ms, which is too coarse for a deadline.
        """
        last_look = False
        while True:
            message = self._next_message()
            if message is not None or last_look:
                return message
            wait = deadline - time.perf_counter()
            last_look = wait <= 0
            self._transfer(max(wait, 0.0))

    def _transfer(self, wait: float) -> None:
        writing = selectors.EVENT_WRITE if self._outgoing else 0
        self._selector.modify(self._socket, selectors.EVENT_READ | writing)
        for _, events in self._selector.select(wait):
            code = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
            if code:
                raise OSError(code, os.strerror(code))
            try:
                if events & selectors.EVENT_READ:
                    data = self._socket.recv(1 << 16)
                    if not data:
                        raise ConnectionResetError("the server closed the connection")
                    self._incoming += data
                if events & writing:
                    del self._outgoing[: self._socket.send(self._outgoing, _NO_SIGPIPE)]
            except BlockingIOError:
                pass

    def _next_message(self) -> Message | None:
        if not self._greeted:
            self._read_greeting()
        while self._greeted:
            frame = self._next_frame()
            if frame is None:
                break
            flags, body = frame
            if flags & _COMMAND:
                self._obey(body)
                continue
            try:
                message = unpack(body)
            except ValueError:
                message = None
            if not isinstance(message, dict):
                raise WrongPeer("it is not a bcimod server")
            return message
        return None

    def _read_greeting(self) -> None:
        data = self._incoming
        if data and data[0] != _GREETING[0]:
            raise WrongPeer("it is not a bcimod server")
        if len(data) >= len(_GREETING):
            if data[12:32] != _GREETING[12:32]:
                raise WrongPeer("it asks for keys, which this box cannot use; serve without --keys")
            del data[: len(_GREETING)]
            self._outgoing += _GREETING[_OPENING:] + _frame(_COMMAND, _READY)
            self._greeted = True

    def _next_frame(self) -> tuple[int, bytes] | None:
        data = self._incoming
        start = 9 if data and data[0] & _LONG else 2
        if len(data) < start:
            return None
        end = start + int.from_bytes(data[1:start], "big")
        if end > _LONGEST_FRAME:
            raise WrongPeer("it is not a bcimod server")
        if len(data) < end:
            return None
        frame = data[0], bytes(data[start:end])
        del data[:end]
        return frame

    def _obey(self, command: bytes) -> None:
        if command.startswith(b"\x05READY"):
            if b"\0\0\0\x06ROUTER" not in command:
                raise WrongPeer("it is not a bcimod server")
            self._outgoing += self._held
            self._held.clear()
            self._ready = True
        elif command.startswith(b"\x05ERROR"):
            reason = command[7:].decode("ascii", "replace")  # after a byte for its length
            raise WrongPeer(f"it refused the connection ({reason or 'no reason given'})")
        elif command.startswith(b"\x04PING"):
            self._outgoing += _frame(_COMMAND, b"\x04PONG" + command[7:])
