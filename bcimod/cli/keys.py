"""`bcimod keys`: make the CURVE keys for a server and its clients."""

import argparse
import json

from bcimod.bridge.curve import make_keys


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="DIR", help="the server's key folder; keys that it has are kept"
    )
    parser.add_argument(
        "clients",
        nargs="*",
        default=["host"],
        metavar="CLIENT",
        help="a name for each client to allow (default: host)",
    )
    parser.add_argument("--json", action="store_true", help="report the files as JSON")


def run(args: argparse.Namespace) -> int:
    files = make_keys(args.folder, args.clients)
    if args.json:
        clients = dict(zip(args.clients, map(str, files), strict=True))
        print(json.dumps({"folder": args.folder, "clients": clients}))
        return 0
    print(f"Start the server with --keys {args.folder}, and restart it if it is running.")
    print("Move each client's file to its machine, and pass it as Client(..., keys=FILE):")
    for file in files:
        print(f"  {file}")
    return 0
