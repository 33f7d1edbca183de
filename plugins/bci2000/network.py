"""The module's three connections, and the loop that serves them."""

import contextlib
import select
import socket
import tempfile
import time
import warnings

from bcimod.errors import Error, Notice
from bcimod.plugins.bci2000.module import Module, Peer
from bcimod.plugins.bci2000.wire import Parser, Status

LOOPBACK = "127.0.0.1"
OPERATOR_PORT = 4001  # the port tells the Operator which slot a module takes

_CONNECT_TIMEOUT = 10.0  # seconds for a peer to accept a connection
_RETRY_PAUSE = 0.2
_POLL_SECONDS = 0.5  # on Windows, Ctrl-C does not interrupt select
_CHUNK = 1 << 18


def parse_address(text: str, default_port: int | None = None) -> tuple[str, int]:
    """The host and port of HOST[:PORT]."""
    host, colon, port = text.partition(":")
    if not colon:
        port = str(default_port)
    if not host or not port.isdecimal() or len(port) > 5 or not 0 < int(port) < 65536:
        raise Error(f"{text!r} is not an address such as {LOOPBACK}:{OPERATOR_PORT}")
    return host, int(port)


def run(operator: tuple[str, int], *, local: bool) -> None:
    """Be the signal-processing module of this Operator until it quits."""
    with contextlib.ExitStack() as stack:
        network = _Network(stack, operator, local)
        spare_dir = tempfile.TemporaryDirectory(prefix="bcimod-", ignore_cleanup_errors=True)
        module = Module(network, stack.enter_context(spare_dir))
        # The user watches the Operator's log, and may have no console.
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", Notice)
        warnings.showwarning = lambda message, *_, **__: module.notices.append(str(message))
        stack.callback(module.close)
        try:
            network.serve(module)
        except Error as error:
            module.say(Status.FAILED, str(error))
            raise


class _Network:
    def __init__(self, stack: contextlib.ExitStack, operator: tuple[str, int], local: bool) -> None:
        self._stack = stack
        self._sockets: dict[Peer, socket.socket] = {}
        self._inputs: list[socket.socket] = []
        try:
            self._add(Peer.OPERATOR, _connect(operator, "BCI2000's Operator"))
        except Error as error:
            raise Error(f"{error}; it listens only after its command Startup system") from None
        # Never on all interfaces: the one that leads to the Operator leads to the source too.
        host = LOOPBACK if local else self._sockets[Peer.OPERATOR].getsockname()[0]
        self._listener = stack.enter_context(socket.create_server((host, 0)))

    def send(self, peer: Peer, data: bytes) -> None:
        # The loss of a peer is the Operator's to report, and it ends the module by hanging up.
        if peer in self._sockets:
            with contextlib.suppress(OSError):
                self._sockets[peer].sendall(data)

    def join_ring(self, application: str) -> None:
        self._add(Peer.APPLICATION, _connect(parse_address(application), "the application"))
        self._inputs.append(self._listener)

    def serve(self, module: Module) -> None:
        module.publish(*self._listener.getsockname())
        operator = self._sockets[Peer.OPERATOR]
        parsers = {Peer.OPERATOR: Parser(), Peer.SOURCE: Parser()}
        while operator in self._inputs:
            ready = select.select(self._inputs, [], [], _POLL_SECONDS)[0]
            # The Operator comes first, since its parameters apply to what the source sends.
            if operator in ready:
                peer = Peer.OPERATOR
            elif self._listener in ready:
                self._accept_source()
                continue
            elif ready:
                peer = Peer.SOURCE
            else:
                continue
            for kind, payload in parsers[peer].feed(self._read(peer)):
                module.receive(peer, kind, payload)

    def _add(self, peer: Peer, connection: socket.socket) -> None:
        self._sockets[peer] = self._stack.enter_context(connection)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if peer is not Peer.APPLICATION:
            self._inputs.append(connection)

    def _accept_source(self) -> None:
        self._add(Peer.SOURCE, self._listener.accept()[0])
        self._inputs.remove(self._listener)
        self._listener.close()

    def _read(self, peer: Peer) -> bytes:
        try:
            data = self._sockets[peer].recv(_CHUNK)
        except OSError:
            data = b""
        if not data:
            self._inputs.remove(self._sockets[peer])
        return data


def _connect(address: tuple[str, int], whom: str) -> socket.socket:
    """An IPv4 connection, as BCI2000's addresses allow no other. The peer may be starting up."""
    deadline = time.perf_counter() + _CONNECT_TIMEOUT
    while True:
        connection = socket.socket()
        try:
            connection.settimeout(_CONNECT_TIMEOUT)
            connection.connect(address)
        except (OSError, TypeError) as error:  # a host name that cannot be encoded is a TypeError
            connection.close()
            if not isinstance(error, ConnectionRefusedError) or time.perf_counter() > deadline:
                reason = getattr(error, "strerror", None) or error
                raise Error(f"cannot reach {whom} at {address[0]}:{address[1]}: {reason}") from None
            time.sleep(_RETRY_PAUSE)
        else:
            connection.settimeout(None)
            return connection
