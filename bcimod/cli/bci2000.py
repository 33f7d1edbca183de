"""`bcimod bci2000`: take BCI2000's signal-processing slot."""

import argparse
import signal
import sys

from bcimod.plugins.bci2000 import network
from bcimod.plugins.bci2000.install import install


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "operator",
        nargs="?",
        default=network.LOOPBACK,
        metavar="HOST[:PORT]",
        help=f"the Operator (default: {network.LOOPBACK}:{network.OPERATOR_PORT})",
    )
    parser.add_argument(
        "--local", action="store_true", help=f"listen for the source on {network.LOOPBACK} only"
    )
    parser.add_argument(
        "--install",
        metavar="DIR",
        help="only write the launchers and parameter fragments, for calibration and for feedback, "
        "into BCI2000's folder",
    )


def run(args: argparse.Namespace) -> int:
    if args.install is not None:
        for path in install(args.install):
            print(path)
        return 0
    operator = network.parse_address(args.operator, network.OPERATOR_PORT)
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        network.run(operator, local=args.local)
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 0
