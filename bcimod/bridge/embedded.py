"""A server inside the host's own process.

The host's blocks are answered by a plain call, which saves the four hand-overs between threads that
a round trip through ZeroMQ takes. A thread serves the socket, for a monitor.
"""

import contextlib
import sys
import threading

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

    def answer_directly(self, client: Client) -> None:
        """Take the socket out of the path of a client that is connected to `endpoint`."""
        client._session._connection.ask = self._ask  # type: ignore[method-assign]

    def _ask(self, request: bytes, seq: int, deadline: float) -> Message:
        reply: Message = msgpack.unpackb(self._service.answer(request))
        return reply
