"""The `bcimod` command.

Each subcommand is a module of this package with `configure(parser)` and `run(args) -> int`.
Only the one that is asked for is imported.
"""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

import bcimod
from bcimod.cli.output import checked_output, say

COMMANDS = {
    "demo": "run the whole job on a simulated user, through a real server",
    "info": "show what a recording or a model holds",
    "starter": "make a model that needs no calibration",
    "calibrate": "make a model from recordings",
    "serve": "serve a model over ZeroMQ",
    "monitor": "show a server's streams on a page for the operator",
    "replay": "play recordings to a model, as a host would",
    "evaluate": "compare methods on your own recordings",
    "bench": "measure the latency of a model on this machine",
    "bci2000": "take BCI2000's signal-processing slot",
    "lsl": "decode a Lab Streaming Layer stream, and publish the feedback",
    "openvibe": "write the OpenViBE box and scenarios into a folder",
    "config": "print the flags for a C or C++ host",
    "keys": "make the keys for serving beyond this machine",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise bcimod.Error(f"{message} (see {self.prog} --help)")


def _dispatch(argv: Sequence[str]) -> int:
    parser = _Parser(prog="bcimod", description="Adaptive EEG and MEG decoding.")
    parser.add_argument("--version", action="version", version=f"bcimod {bcimod.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        # No abbreviations: a flag added later would change what an old script means.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if argv and argv[0] == name:
            module = import_module(f"bcimod.cli.{name}")
            module.configure(command)
            command.set_defaults(run=module.run)
    args = parser.parse_args(argv)
    return int(args.run(args))


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. A user's mistake gives one line and exit status 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Windows pipes use a narrow code page
    with warnings.catch_warnings():
        warnings.simplefilter("always", bcimod.errors.Notice)
        warnings.showwarning = lambda message, *_, **__: say("warning", message)
        try:
            with checked_output():
                return _dispatch(sys.argv[1:] if argv is None else argv)
        except bcimod.Error as error:
            say("error", error)
            return 2
        except BrokenPipeError:
            return 1
        except KeyboardInterrupt:
            return 130
