"""`bcimod bench`: the latency of a model on this machine."""

import argparse
import json

import bcimod
from bcimod import _native
from bcimod.bridge.launch import LocalServer
from bcimod.common.options import integer, number
from bcimod.evaluation.latency import time_blocks

_MOST_BLOCKS = 500_000
_ROUTES = {"in_process": "in this process", "server": "through a server"}
_KINDS = {"plain": "plain", "cue": "with a cue", "trial_end": "ending a trial"}
_COLUMNS = ("median", "p99", "p99.9", "max")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("--block", type=int, default=16, metavar="N", help="samples a block (16)")
    parser.add_argument("--seconds", type=float, default=2, help="to spend on each route (2)")
    parser.add_argument("--json", action="store_true", help="report as JSON, in microseconds")


def run(args: argparse.Namespace) -> int:
    for flag, check in [("block", integer(1, 8192)), ("seconds", number(0, 3600))]:
        try:
            check(getattr(args, flag))
        except ValueError as wanted:
            raise bcimod.Error(f"--{flag} must be {wanted}") from None
    model = bcimod.load(args.model)
    load = (model, args.block, _MOST_BLOCKS, args.seconds)
    times = {"in_process": time_blocks(bcimod.Decoder(model).process, *load)}
    with LocalServer(args.model) as server, bcimod.Client(server.endpoint) as client:
        times["server"] = time_blocks(client.process, *load)

    duration = args.block / model.sfreq * 1e6
    if args.json:
        print(json.dumps({"cpu_path": _native.cpu_path(), "block_duration": duration} | times))
        return 0
    print(
        f"Blocks of {len(model.ch_names)} x {args.block} last {duration / 1e3:.1f} ms. "
        f"Times on generated signal, in us, on the {_native.cpu_path()} path:"
    )
    print(
        f"{'':34}" + "".join(f"{name:>10}" for name in _COLUMNS) + "   p99 as a share of the block"
    )
    for route, kinds in times.items():
        for kind, found in kinds.items():
            figures = "".join(f"{found[name]:10.1f}" for name in _COLUMNS)
            print(f"{_ROUTES[route]:18}{_KINDS[kind]:16}{figures}   {found['p99'] / duration:.3%}")
    return 0
