"""The web server: the page's files, and the session as JSON, for this machine's browsers alone."""

import asyncio
import errno
import json
import logging
import secrets
import socket
from collections.abc import Callable
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

from tornado.httpserver import HTTPServer
from tornado.locks import Condition
from tornado.web import Application, HTTPError, RequestHandler

from bcimod.bridge.connection import Timeout
from bcimod.errors import Error
from bcimod.monitor.session import Session
from bcimod.monitor.source import Source

ADDRESS = "127.0.0.1"
PERIOD = 0.125  # seconds between two questions to the server
PATIENCE = 1.0  # seconds after which it counts as not answering

_PAGE = Path(__file__).with_name("page")
_PLOTTING = ("uPlot.iife.js", "uPlot.min.css")
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_MAX_REQUEST = 64 << 10  # bytes; the cookies of other programs on this machine come along
_IDLE = 60.0  # seconds after which a silent connection is closed


def listen(port: int) -> socket.socket:
    """A listening socket on loopback. The port 0 takes any free one."""
    try:
        return socket.create_server((ADDRESS, port))
    except OSError as error:
        taken = error.errno in (errno.EADDRINUSE, errno.EACCES)
        cause = "the port is in use or reserved; choose another with --port" if taken else error
        raise Error(f"cannot show the page on {ADDRESS}:{port}: {cause}") from error


class Site:
    """Serves `session` under `root`, a path that begins and ends with a slash."""

    def __init__(self, session: Session, listener: socket.socket, root: str) -> None:
        port = listener.getsockname()[1]
        self.url = f"http://{ADDRESS}:{port}{root}"
        self.hosts = {f"{name}:{port}".removesuffix(":80") for name in (ADDRESS, "localhost")}
        self.session, self.root, self.files = session, root, _read_files()
        self.changed = Condition()
        self._listener = listener

    async def run(self, source: Source, stopped: Callable[[], bool]) -> None:
        """Serve, and keep the session up to date, until `stopped`."""
        logging.getLogger("tornado.general").setLevel(logging.ERROR)  # one line for each refusal
        application = Application([(".*", _Handler, {"site": self})], log_function=lambda _: None)
        server = HTTPServer(
            application,
            max_header_size=_MAX_REQUEST,
            max_body_size=_MAX_REQUEST,
            max_buffer_size=2 * _MAX_REQUEST,
            idle_connection_timeout=_IDLE,
            body_timeout=_IDLE,
        )
        self._listener.setblocking(False)
        server.add_socket(self._listener)
        try:
            while not stopped():
                behind = await self._refresh(source, PATIENCE)
                await asyncio.sleep(PERIOD / 8 if behind else PERIOD)
            # A monitor often ends because its server has, which the pages should be able to say.
            await self._refresh(source, 2 * PERIOD)
            await asyncio.sleep(PERIOD)
        finally:
            server.stop()
            self.changed.notify_all()
            await server.close_all_connections()

    async def _refresh(self, source: Source, patience: float) -> bool:
        """Ask the server once, and wake the pages. Returns whether it has more to tell."""
        try:
            reply = await asyncio.to_thread(source.ask, patience)
        except Error as error:
            self.session.lose("" if isinstance(error, Timeout) else str(error))
            return False
        else:
            self.session.update(reply)
            return bool(reply["records"]["more"] or reply["blocks"]["more"])
        finally:
            self.changed.notify_all()


class _Handler(RequestHandler):
    """Nothing is kept or queued for a page. It asks again when it has drawn the last answer."""

    def initialize(self, site: Site) -> None:
        self._site = site

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def compute_etag(self) -> None:
        return None

    def prepare(self) -> None:
        # A web site can make a browser call loopback, and can point its own name at it.
        host, origin = (self.request.headers.get(name) for name in ("Host", "Origin"))
        if (host or "").lower() not in self._site.hosts or origin not in (None, f"http://{host}"):
            raise HTTPError(403)

    async def get(self) -> None:
        site, path = self._site, self.request.path
        if not secrets.compare_digest(path[: len(site.root)].encode(), site.root.encode()):
            raise HTTPError(404)
        name = path.removeprefix(site.root) or "index.html"
        if name == "state":
            if self.get_query_argument("wait", ""):
                await site.changed.wait()
            known = (
                self.get_query_argument(each, "") for each in ("stream", "edition", "revision")
            )
            self.set_header("Content-Type", "application/json")
            self.write(json.dumps(site.session.view(*known), separators=(",", ":")))
        elif name in site.files:
            self.set_header("Content-Type", f"{_TYPES[Path(name).suffix]}; charset=utf-8")
            self.write(site.files[name])
        else:
            raise HTTPError(404)

    def write_error(self, status_code: int, **_: Any) -> None:
        self.set_header("Content-Type", "text/plain")
        self.write(f"{status_code}: open the address that bcimod printed, on the same machine\n")


def _read_files() -> dict[str, bytes]:
    """The page, and the uPlot library. Importing the package that carries it would load IPython."""
    package = distribution("uplot-python")
    paths = [Path(str(package.locate_file(f"uplot/static/{name}"))) for name in _PLOTTING]
    paths += [path for path in _PAGE.iterdir() if path.suffix in _TYPES]
    return {path.name: path.read_bytes() for path in paths}
