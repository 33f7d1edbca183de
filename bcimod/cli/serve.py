"""`bcimod serve`: decode for clients over ZeroMQ."""

import argparse
import contextlib
import json
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from bcimod.bridge import stderr
from bcimod.bridge.curve import ServerKeys
from bcimod.bridge.endpoint import DEFAULT, Endpoint
from bcimod.bridge.folder import open_for_serving
from bcimod.bridge.server import SWITCH_INTERVAL, Server
from bcimod.bridge.service import Service
from bcimod.bridge.stopping import stop_on_request, stop_with_parent
from bcimod.bridge.store import Store
from bcimod.bridge.streams import IDLE
from bcimod.errors import Error, warn
from bcimod.model import Model, load
from bcimod.monitor.launch import LocalMonitor


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model file, which is never changed")
    parser.add_argument(
        "--bind",
        default=DEFAULT,
        metavar="ENDPOINT",
        help="where to listen; the port * takes any free one (default: %(default)s)",
    )
    parser.add_argument(
        "--state-dir",
        metavar="DIR",
        help="keep a checkpoint of each named stream here, and a record of every trial",
    )
    parser.add_argument(
        "--release-after",
        type=float,
        default=IDLE,
        metavar="SECONDS",
        help="release a stream whose client is silent for this long (default: %(default)g)",
    )
    security = parser.add_mutually_exclusive_group()
    security.add_argument(
        "--keys", metavar="DIR", help="encrypt, and admit only the clients in this key folder"
    )
    security.add_argument(
        "--insecure",
        action="store_true",
        help="listen beyond this machine without keys, open to anyone on the network",
    )
    parser.add_argument(
        "--monitor", action="store_true", help="show the streams on a page for the operator"
    )
    parser.add_argument("--json", action="store_true", help="report the endpoint as a line of JSON")
    # For LocalServer: stop when standard input ends, as it does when the parent dies.
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)


def run(args: argparse.Namespace) -> int:
    endpoint = Endpoint.parse(args.bind)
    keys = None if args.keys is None else ServerKeys.read(args.keys)
    if not endpoint.loopback and not keys:
        if not args.insecure:
            raise Error(
                f"other machines could reach {endpoint}: give --keys (see bcimod keys --help), "
                "or --insecure on a network that you trust"
            )
        warn(f"anyone who can reach {endpoint} can read the signal and change what is learned")
    if not args.release_after > 0:
        raise Error("--release-after must be a positive number of seconds")
    model = load(args.model)
    with (
        _listening(endpoint, keys, args.monitor) as (server, page),
        stop_on_request(server.stop),
    ):
        store = Store(open_for_serving(args.state_dir, model._identity, args.model))
        with (
            stderr.written_by_a_thread(),
            contextlib.closing(Service(model, store, args.release_after)) as service,
        ):
            if args.child:
                stop_with_parent(server.stop)
            sys.setswitchinterval(SWITCH_INTERVAL)
            print(_report(args, model, server, page), flush=True)
            server.run(service)
    return 0


@contextlib.contextmanager
def _listening(
    endpoint: Endpoint, keys: ServerKeys | None, monitored: bool
) -> Iterator[tuple[Server, str | None]]:
    """The server, and the address of its monitor's page if it is to have one."""
    with contextlib.ExitStack() as stack, contextlib.ExitStack() as starting:
        guest = None
        if keys and monitored:
            guest = Path(starting.enter_context(tempfile.TemporaryDirectory()), "key_secret")
            keys = keys.with_guest(guest)
        server = stack.enter_context(contextlib.closing(Server(endpoint, keys)))
        page = None
        if monitored:
            # A server that listens on every address is reached on loopback.
            address = server.endpoint.replace("//0.0.0.0:", "//127.0.0.1:").replace("[::]", "[::1]")
            page = stack.enter_context(LocalMonitor(address, guest)).url
        starting.close()
        yield server, page


def _report(args: argparse.Namespace, model: Model, server: Server, page: str | None) -> str:
    if args.json:
        report = {"endpoint": server.endpoint, "pid": os.getpid()}
        return json.dumps(report | {"monitor": page} if page else report)
    kept = f"kept in {args.state_dir}" if args.state_dir else "lost at exit (see --state-dir)"
    return (
        f"Serving {args.model} on {server.endpoint}\n"
        f"{', '.join(model.classes)}; {model.pipeline} with {model.adapt}; {model.sfreq:g} Hz\n"
        f"What named streams learn is {kept}. Ctrl-C stops the server."
    ) + (f"\nThe monitor is at {page}" if page else "")
