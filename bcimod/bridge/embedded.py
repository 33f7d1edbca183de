"""A server inside the host's own process.

The host's blocks are answered by a plain call, which saves the four hand-overs between threads that
a round trip through ZeroMQ takes. A thread serves the socket, for a monitor.
"""

import contextlib
import sys
import threading
from typing import Any

import msgpack

from bcimod.bridge.client import Client
from bcimod.bridge.endpoint import Endpoint
from bcimod.bridge.folder import open_for_serving
from bcimod.bridge.protocol import Message
from bcimod.bridge.server import SWITCH_INTERVAL, Server
from bcimod.bridge.service import Service
from bcimod.bridge.store import Store
from bcimod.common.files import PathLike
from bcimod.model import Model


class _SharedService(Service):
    """For two threads, of which one may ask before the other has settled."""

    def __init__(self, model: Model, store: Store) -> None:
        super().__init__(model, store)
        self._mutex = threading.Lock()
        self._unsettled = False

    def answer(self, frame: bytes) -> bytes:
        with self._mutex:
            if self._unsettled:
                super().settle()
            self._unsettled = True
            return super().answer(frame)

    def settle(self) -> None:
        with self._mutex:
            self._unsettled = False
            super().settle()


class _DirectConnection:
    """Takes the place of a client's socket. No reply can be late, or lost."""

    def __init__(self, service: Service) -> None:
        self.skipped: list[Message] = []
        self._service = service

    def ask(self, request: bytes, seq: int, deadline: float) -> Message:
        reply: Message = msgpack.unpackb(self._service.answer(request))
        reply.pop("notices", None)  # the server gives its own warnings, in this same process
        return reply

    def close(self) -> None:
        """There is no socket to close."""


class _DirectClient(Client):
    def __init__(self, service: Service, endpoint: str, **settings: Any) -> None:
        self._service = service
        super().__init__(endpoint, **settings)

    def _connect(self, endpoint: str, keys: PathLike | None) -> _DirectConnection:
        return _DirectConnection(self._service)


class EmbeddedServer:
    """It listens on a free port of loopback. `model_path` is the model's file, if it has one."""

    def __init__(
        self, model: Model, model_path: PathLike | None, state_dir: PathLike | None
    ) -> None:
        with contextlib.ExitStack() as stack:
            server = stack.enter_context(contextlib.closing(Server(Endpoint("127.0.0.1", 0))))
            store = Store(open_for_serving(state_dir, model._identity, model_path))
            self._service = stack.enter_context(contextlib.closing(_SharedService(model, store)))
            stack.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(SWITCH_INTERVAL)
            thread = threading.Thread(target=server.run, args=(self._service,), daemon=True)
            thread.start()
            stack.callback(thread.join)
            stack.callback(server.stop)
            self.close = stack.pop_all().close
        self.endpoint = server.endpoint
        self.settle = self._service.settle  # for the host to call once it has passed a result on

    def connect(self, endpoint: str, **settings: Any) -> Client:
        """Takes the arguments of `Client`, and gives one that calls this server directly."""
        return _DirectClient(self._service, endpoint, **settings)
