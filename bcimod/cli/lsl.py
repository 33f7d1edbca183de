"""`bcimod lsl`: from a Lab Streaming Layer stream to feedback."""

import argparse
import contextlib
import threading
from dataclasses import fields

from bcimod.bridge.stopping import stop_on_request
from bcimod.cli import arguments
from bcimod.decoding.decoder import CLOCKS, CONTROL_GAIN, CONTROL_SMOOTHING
from bcimod.errors import Error
from bcimod.plugins.lsl.host import DEFAULT_STREAM, Host, Settings
from bcimod.plugins.lsl.session import RESUME
from bcimod.recordings.cues import parse_cues


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model",
        nargs="?",
        metavar="MODEL",
        help="a model file; without one, --classes makes a starter for the stream",
    )
    arguments.add_classes(parser, required=False)
    parser.add_argument(
        "--window",
        type=window,
        metavar="START,END",
        help="of a starter's trials, in seconds after the cue (0.5,3.5)",
    )
    parser.add_argument(
        "--monitor", action="store_true", help="show the session on a page for the operator"
    )
    parser.add_argument("--json", action="store_true", help="report as lines of JSON")

    streams = parser.add_argument_group("LSL streams")
    streams.add_argument("--signal", metavar="NAME", help="the EEG, by its name or source id")
    streams.add_argument("--markers", metavar="NAME", help="the markers, likewise")
    streams.add_argument(
        "--wait",
        type=float,
        default=5.0,
        metavar="SECONDS",
        help="for the signal to appear (%(default)g)",
    )
    streams.add_argument(
        "--name",
        default="bcimod",
        help="publish the streams NAME and NAME-decisions (%(default)s)",
    )
    streams.add_argument(
        "--control-gain",
        type=float,
        default=CONTROL_GAIN,
        metavar="GAIN",
        help="multiplies the control signal (%(default)g)",
    )
    streams.add_argument(
        "--control-smoothing",
        type=float,
        default=CONTROL_SMOOTHING,
        metavar="SECONDS",
        help="the control signal's time constant (%(default)g)",
    )

    learning = parser.add_argument_group("learning")
    learning.add_argument(
        "--supervised", action="store_true", help="teach each cue's class once its trial is decided"
    )
    learning.add_argument("--clock", choices=CLOCKS, default="trial", help="when to learn (trial)")
    learning.add_argument(
        "--paused", action="store_true", help=f"learn nothing until the marker {RESUME}"
    )
    learning.add_argument(
        "--stream", metavar="NAME", help=f"the name under which learning is kept ({DEFAULT_STREAM})"
    )
    learning.add_argument("--reset", action="store_true", help="forget what that name has learned")
    server = learning.add_mutually_exclusive_group()
    server.add_argument("--state-dir", metavar="DIR", help="keep learning and a trial log here")
    server.add_argument("--connect", metavar="ENDPOINT", help="join a running bcimod serve")
    learning.add_argument("--keys", metavar="FILE", help="this client's keys, if that has any")


def window(text: str) -> tuple[float, float]:
    start, end = map(float, text.split(","))
    return start, end


def run(args: argparse.Namespace) -> int:
    if not (args.model or args.connect or args.classes):
        raise Error("give a MODEL, or --classes for a starter, as in left=left,right=right")
    if args.window and (args.model or args.connect):
        raise Error("--window is for a starter; a model has its own")
    if args.keys and not args.connect:
        raise Error("--keys is for the server of --connect")
    if not args.wait >= 0:
        raise Error("--wait must be a number of seconds from 0 up")
    if not args.name.strip():
        raise Error("--name must not be empty")
    given = {each.name: getattr(args, each.name) for each in fields(Settings)}
    given["classes"] = args.classes and parse_cues(arguments.given_classes(args))
    stop = threading.Event()
    with contextlib.ExitStack() as stack:
        host = Host(Settings(**given), stack)
        with stop_on_request(stop.set), stack:  # on Windows, a closed console waits for the saving
            host.run(stop.is_set)
    return 0
