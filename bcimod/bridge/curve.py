"""CURVE keys: their files, and letting in the clients on the list.

The files are ZeroMQ certificates, which CZMQ and pyzmq can read.
"""

import contextlib
import re
import struct
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.utils import z85

from bcimod.common.files import PathLike, read_bytes, write_atomically
from bcimod.errors import Error, warn

_FORMAT = 1
_CLIENT_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")


class ServerKeys(NamedTuple):
    secret: bytes
    allowed: frozenset[bytes]

    @classmethod
    def read(cls, folder: PathLike) -> "ServerKeys":
        secret = _read_key(Path(folder, "server.key_secret"), "secret")
        listed = Path(folder, "allowed")
        allowed = frozenset(_read_key(path, "public") for path in listed.glob("*.key"))
        if not allowed:
            raise Error(f"{listed} lists no client; add one with bcimod keys")
        return cls(secret, allowed)

    def with_guest(self, path: Path) -> "ServerKeys":
        """Admit one more client for as long as this server runs, and write its file to `path`."""
        _require_curve()
        public, secret = zmq.curve_keypair()
        _write_keys(path, public, secret, zmq.curve_public(self.secret))
        return self._replace(allowed=self.allowed | {public})


def make_keys(folder: PathLike, clients: list[str]) -> list[Path]:
    """Add clients to a key folder, which is made if need be. Returns the file for each."""
    root = Path(folder)
    names = [client.lower() for client in clients]
    files = [root / f"client-{name}.key_secret" for name in names]
    listed = [root / "allowed" / f"client-{name}.key" for name in names]
    for name, file, entry in zip(names, files, listed, strict=True):
        if not _CLIENT_NAME.fullmatch(name):
            raise Error(f"{name!r} cannot name a client: use up to 64 of A-Z, 0-9, _ and -")
        if file.exists() or entry.exists() or names.count(name) > 1:
            raise Error(f"{root} already has a client named {name}; choose another name")
    _require_curve()
    try:
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        (root / "allowed").mkdir(exist_ok=True)
    except OSError as error:
        raise Error(f"cannot make {root}: {error.strerror}") from error
    server = root / "server.key_secret"
    if not server.exists():
        _write_keys(server, *zmq.curve_keypair())
    server_key = _read_key(server, "public")
    for file, entry in zip(files, listed, strict=True):
        public, secret = zmq.curve_keypair()
        _write_keys(file, public, secret, server_key)
        _write_keys(entry, public)
    return files


def secure_client(socket: "zmq.Socket[bytes]", path: PathLike) -> None:
    _require_curve()
    socket.curve_serverkey = _read_key(path, "server")
    socket.curve_publickey = _read_key(path, "public")
    socket.curve_secretkey = _read_key(path, "secret")


@contextlib.contextmanager
def secure_server(socket: "zmq.Socket[bytes]", keys: ServerKeys) -> Iterator[None]:
    """Admit only the allowed clients to `socket`, which is closed with its context at the end."""
    # pyzmq's own authenticator needs an asyncio loop that works on Windows only with Tornado.
    _require_curve()
    handler = socket.context.socket(zmq.REP)
    handler.bind("inproc://zeromq.zap.01")
    socket.curve_server = True
    socket.curve_secretkey = keys.secret
    socket.zap_domain = b"bcimod"
    thread = threading.Thread(target=_authenticate, args=(handler, keys.allowed), daemon=True)
    thread.start()
    try:
        yield
    finally:
        socket.close()
        socket.context.term()
        thread.join()


def _authenticate(handler: "zmq.Socket[bytes]", allowed: frozenset[bytes]) -> None:
    """Answer ZeroMQ's authentication requests (ZAP, RFC 27) until the context ends."""
    last_refused = None
    with handler, contextlib.suppress(zmq.ContextTerminated):
        while True:
            version, number, _, address, _, mechanism, *credentials = handler.recv_multipart()
            known = mechanism == b"CURVE" and z85.encode(credentials[0]) in allowed
            handler.send_multipart([version, number, b"200" if known else b"400", b"", b"", b""])
            if not known and address != last_refused:
                last_refused = address
                with contextlib.suppress(OSError):
                    warn(f"refused a client at {address.decode()}: its key is not on the list")


def _require_curve() -> None:
    if not zmq.has("curve"):
        raise Error("this build of pyzmq has no CURVE; install its wheel with pip")


def _write_keys(path: Path, public: bytes, secret: bytes = b"", server: bytes = b"") -> None:
    def line(kind: str, key: bytes) -> str:
        return f'    {kind}-key = "{key.decode()}"\n' if key else ""

    text = (
        f"# A ZeroMQ CURVE certificate made by bcimod.{' Keep it secret.' if secret else ''}\n"
        f'metadata\n    bcimod-format = "{_FORMAT}"\n{line("server", server)}'
        f"curve\n{line('public', public)}{line('secret', secret)}"
    )
    write_atomically(path, text.encode(), mode=0o600 if secret else 0o666)


def _read_key(path: PathLike, kind: str) -> bytes:
    match = re.search(rb'^\s*%s-key\s*=\s*"(.{40})"' % kind.encode(), read_bytes(path), re.M)
    if match:
        with contextlib.suppress(KeyError, ValueError, struct.error):
            z85.decode(match[1])
            return match[1]
    raise Error(f"{path} has no valid {kind}-key; make keys with bcimod keys")
