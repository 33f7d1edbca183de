"""The server's socket and its loop."""

import contextlib
import errno
import sys
from socket import AF_INET, AF_INET6, create_server

import zmq

from bcimod.bridge import curve, protocol
from bcimod.bridge.connection import plain_send
from bcimod.bridge.endpoint import Endpoint
from bcimod.bridge.service import Service
from bcimod.errors import Error

# Seconds that a block may wait for the checkpoint thread; Python's own is 5 ms. Windows waits in
# whole milliseconds, and with less than one the two threads would spin.
SWITCH_INTERVAL = 1e-3 if sys.platform == "win32" else 1e-4

_MAX_ENVELOPE = 5  # the peer's identity, and up to four frames of its own
_MAX_ENVELOPE_FRAME = 255
_TICK_MS = 100  # how soon an idle server sees that it should stop
_MORE = int(zmq.SNDMORE)
_HAS_MORE = int(zmq.RCVMORE)


class Server:
    """One thread answers all clients in turn: a block takes microseconds, and nothing waits."""

    def __init__(self, endpoint: Endpoint, keys: curve.ServerKeys | None = None) -> None:
        self._running = True
        with contextlib.ExitStack() as stack:
            context = stack.enter_context(zmq.Context())
            socket = self._socket = stack.enter_context(context.socket(zmq.ROUTER))
            socket.linger = 200
            socket.rcvtimeo = _TICK_MS
            socket.maxmsgsize = protocol.MAX_REQUEST
            # Queues are per client. A full one stops reading from it, or drops replies to it.
            socket.rcvhwm = 8
            socket.sndhwm = 64
            socket.tcp_keepalive = 1
            socket.ipv6 = endpoint.ipv6
            if keys:
                stack.enter_context(curve.secure_server(socket, keys))
            try:
                _bind(socket, endpoint)
            except zmq.ZMQError as error:
                raise Error(f"cannot listen on {endpoint}: {_why(error.errno)}") from error
            self.endpoint = socket.getsockopt_string(zmq.LAST_ENDPOINT)
            self.close = stack.pop_all().close

    def stop(self) -> None:
        """Make `run` return between two requests. For signal handlers and other threads."""
        self._running = False

    def run(self, service: Service) -> None:
        # Plain bytes, frame by frame: pyzmq's multipart calls and its Frame objects each cost more
        # than decoding a block does.
        receive, send, option = self._socket.recv, plain_send(self._socket), self._socket.get
        while self._running:
            try:
                envelope = [receive()]
            except zmq.Again:
                service.settle()
                continue
            frame = receive()
            # Asking whether more follows is slow too, and a block is too long to be an envelope.
            while len(frame) <= _MAX_ENVELOPE_FRAME and option(_HAS_MORE):
                if len(envelope) == _MAX_ENVELOPE:
                    frame = b""
                    break
                envelope.append(frame)
                frame = receive()
            reply = service.answer(frame)
            for part in envelope:
                send(part, _MORE)
            send(reply)
            more = option(_HAS_MORE)
            while more:  # ZeroMQ cannot skip the rest of a message
                more = receive(copy=False).more
            service.settle()


def _bind(socket: "zmq.Socket[bytes]", endpoint: Endpoint) -> None:
    try:
        socket.bind(str(endpoint))
    except zmq.ZMQError as error:
        if error.errno not in (zmq.EADDRINUSE, errno.EADDRINUSE, errno.EACCES):
            raise
        # On Windows libzmq asks for the port exclusively, which is refused for minutes while a
        # connection to the last server lingers. An ordinary socket is refused only by a listener.
        address = (endpoint.host.strip("[*]"), endpoint.port)
        try:
            listener = create_server(address, family=AF_INET6 if endpoint.ipv6 else AF_INET)
        except OSError:
            raise error from None
        socket.use_fd = listener.detach()
        socket.bind(str(endpoint))


def _why(code: int | None) -> str:
    if code in (zmq.EADDRINUSE, errno.EADDRINUSE):
        return "the port is in use; stop the other program, or choose another port with --bind"
    if code in (zmq.EADDRNOTAVAIL, errno.ENODEV):
        return "that is not an address of this machine"
    if code == errno.EACCES:
        return "the port is reserved or in use; choose another with --bind"
    return zmq.strerror(code or 0)
