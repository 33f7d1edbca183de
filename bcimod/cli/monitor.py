"""`bcimod monitor`: show a server's streams on a page for the operator."""

import argparse
import asyncio
import contextlib
import json
import os
import secrets
import socket
import threading
from importlib.metadata import PackageNotFoundError, version

from bcimod.bridge.endpoint import DEFAULT, Endpoint
from bcimod.bridge.stopping import stop_on_request, stop_with_parent
from bcimod.errors import Error, warn
from bcimod.monitor.source import Source

PORT = 8555
_FIRST_ANSWER = 3.0  # seconds


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "endpoint",
        nargs="?",
        default=DEFAULT,
        metavar="ENDPOINT",
        help="where the server listens (default: %(default)s)",
    )
    parser.add_argument(
        "--port",
        type=int,
        help=f"the page's port; 0 takes any free one (default: {PORT}, or any if that is taken)",
    )
    parser.add_argument(
        "--keys", metavar="FILE", help="a client's key file, if the server has keys"
    )
    parser.add_argument("--json", action="store_true", help="report the address as a line of JSON")
    # For LocalMonitor: wait for the server, and stop when standard input ends.
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)


def run(args: argparse.Namespace) -> int:
    if args.port is not None and not 0 <= args.port <= 65535:
        raise Error("--port must be from 0 to 65535")
    _require_extra()
    endpoint = str(Endpoint.parse(args.endpoint))
    with contextlib.closing(Source(endpoint, args.keys)) as source, _listen(args.port) as listener:
        first = None if args.child else source.ask(_FIRST_ANSWER)
        # These need the extra, and the positions take a second, so mistakes are reported first.
        # None may be left for later: on Windows, a library cannot load while another thread waits
        # for standard input.
        from bcimod.monitor.session import Session
        from bcimod.monitor.web import Site
        from bcimod.recordings.positions import standard_positions

        standard_positions()
        session = Session(endpoint)
        if first:
            session.update(first)
        # Keys keep out this machine's other users, so the page must too.
        site = Site(session, listener, f"/{secrets.token_urlsafe(16)}/" if args.keys else "/")
        stopped = threading.Event()
        with stop_on_request(stopped.set):
            if args.child:
                stop_with_parent(stopped.set)
            text = f"Watching {endpoint}. Open {site.url} in a browser; Ctrl-C stops the monitor."
            report = json.dumps({"url": site.url, "pid": os.getpid()})
            print(report if args.json else text, flush=True)
            asyncio.run(site.run(source, stopped.is_set))
    return 0


def _require_extra() -> None:
    try:
        for package in ("tornado", "uplot-python"):
            version(package)
    except PackageNotFoundError:
        raise Error(f'the monitor needs {package}: pip install "bcimod[monitor]"') from None


def _listen(port: int | None) -> socket.socket:
    from bcimod.monitor.web import listen

    if port is None:
        try:
            return listen(PORT)
        except Error:
            warn(f"port {PORT} is in use, so the monitor's page has another")
    return listen(port or 0)
