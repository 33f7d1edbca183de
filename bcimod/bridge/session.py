"""A client's hold on its stream: numbering requests, and reopening after the server restarts."""

import contextlib
import os
import secrets
import threading
import time
import warnings
from typing import NoReturn, Protocol

import msgpack
import numpy as np

from bcimod.bridge import protocol
from bcimod.bridge.connection import Timeout
from bcimod.bridge.protocol import Message, Refusal
from bcimod.errors import Error, Notice

_BUSY_PAUSE = 0.1  # seconds between attempts to open


class Transport(Protocol):
    """The way to a server: a `Connection`, or a plain call to one that is embedded."""

    skipped: list[Message]  # late replies that hold notices

    def ask(self, request: bytes, seq: int, deadline: float) -> Message: ...
    def close(self) -> None: ...


class Session:
    """`settings` are the keys of `open`. A call may take `timeout` seconds."""

    def __init__(self, connection: Transport, settings: Message, timeout: float) -> None:
        self._connection = connection
        self.timeout = timeout
        self.paused = False
        self.reopen: Message = {}  # what the caller has seen, as the key of that name wants it
        self._token = secrets.token_hex(8)
        self._opening = {"op": "open", "protocol": protocol.VERSION, **settings}
        self._pack = msgpack.Packer(default=_plain).pack
        self._seq = 0
        self._told = 0  # the last request whose notices were passed on
        self._lost = False  # the server has said that it does not have the stream
        self._pause_in_doubt = False
        self._closed = False
        self._in_use = threading.RLock()  # at exit, `close` may come while a daemon thread calls
        self._pid = os.getpid()

    def open(self) -> Message:
        """Open, waiting if need be for the name's last holder to be found silent."""
        deadline = time.perf_counter() + self.timeout
        while True:
            try:
                return self._ask(dict(self._opening), deadline)
            except Refusal as refusal:
                if refusal.code != "busy" or time.perf_counter() + 3 * _BUSY_PAUSE > deadline:
                    raise
                time.sleep(_BUSY_PAUSE)

    def call(self, request: Message, deadline: float | None = None) -> Message:
        """Ask something of the stream, opening it again if the server has lost it."""
        with self._in_use:
            if self._closed:
                raise Error("the client is closed")
            deadline = deadline or time.perf_counter() + self.timeout
            if self._pause_in_doubt:
                self.set_paused(self.paused, deadline)
            frame, seq, connection = self._number(request), self._seq, self._connection
            while True:
                if self._lost:
                    self._open_again(deadline)
                reply = connection.ask(frame, seq, deadline)
                if connection.skipped or "notices" in reply:
                    self._pass_on_notices(reply)
                if "error" not in reply:
                    return reply
                if reply["error"] != "unknown_client":
                    _refuse(reply)
                self._lost = True

    def change(self, request: Message) -> Message:
        """`call` something whose loss in a crash would not show in the number of trials."""
        reply = self.call(request)
        if reply.get("used", True):
            self.reopen["last_change"] = reply["seq"]
        return reply

    def set_paused(self, paused: bool, deadline: float | None = None) -> None:
        """After a timeout, this is sent again before the next request."""
        self.paused, self._pause_in_doubt = paused, False
        try:
            self.call({"op": "pause" if paused else "resume"}, deadline)
        except Timeout:
            self._pause_in_doubt = True
            raise

    def close(self, timeout: float) -> None:
        """Release the stream if the server answers in time. It releases silent ones by itself."""
        was_closed, self._closed = self._closed, True
        if was_closed or not self._in_use.acquire(timeout=timeout):
            return
        try:
            if os.getpid() == self._pid:  # a forked child leaves the stream to its parent
                with contextlib.suppress(Error):
                    self._ask({"op": "close"}, time.perf_counter() + min(self.timeout, timeout))
        finally:
            self._connection.close()
            self._in_use.release()

    def _number(self, request: Message) -> bytes:
        self._seq = request["seq"] = self._seq + 1
        request["client"] = self._token
        try:
            frame: bytes = self._pack(request)
        except (TypeError, ValueError, OverflowError) as error:
            raise Error(f"cannot send this {request['op']} request: {error}") from None
        if len(frame) > protocol.MAX_REQUEST:
            limit = protocol.MAX_REQUEST >> 20
            raise Error(f"the server takes {limit} MiB at a time; send shorter blocks")
        return frame

    def _ask(self, request: Message, deadline: float) -> Message:
        reply = self._connection.ask(self._number(request), self._seq, deadline)
        if "error" in reply:
            _refuse(reply)
        return reply

    def _open_again(self, deadline: float) -> None:
        opened = self._ask(self._opening | {"paused": self.paused, "reopen": self.reopen}, deadline)
        self._lost = False
        tell(opened)

    def _pass_on_notices(self, newest: Message) -> None:
        """Those of late replies too, but only once for a request that was answered twice."""
        replies, self._connection.skipped = [*self._connection.skipped, newest], []
        for reply in replies:
            # An `open` is repeated until it is answered, and so are its notices.
            if "model" not in reply and reply["seq"] > self._told:
                self._told = reply["seq"]
                tell(reply)


def tell(reply: Message) -> None:
    """Warn of each notice. `warnings.warn` would hide one that it had shown before."""
    for notice in reply.get("notices") or ():
        warnings.warn_explicit(notice, Notice, "bcimod serve", 1, module=__name__)


def _refuse(reply: Message) -> NoReturn:
    raise Refusal(reply["error"], reply.get("message") or f"refused: {reply['error']}")


def _plain(value: object) -> object:
    """What MessagePack can carry in place of a NumPy scalar."""
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"{value!r} is not a usable value")
