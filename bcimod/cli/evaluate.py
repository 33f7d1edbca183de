"""`bcimod evaluate`: methods compared on a user's own recordings."""

import argparse
import json
import re
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

from bcimod.calibration import PIPELINES
from bcimod.calibration.session import parse_classes
from bcimod.classifiers.rules import RULES
from bcimod.cli import arguments
from bcimod.common.options import integer
from bcimod.errors import Error, listing, warn
from bcimod.evaluation.jobs import Protocol
from bcimod.evaluation.methods import BASELINES, STATIC, Method, at_rates, make_method, require_use
from bcimod.evaluation.study import evaluate
from bcimod.evaluation.subjects import find_subjects
from bcimod.evaluation.workers import start_workers
from bcimod.report import table

_WHOLE_PIPELINES = tuple(name for name in PIPELINES if name != "csp")
USUAL = (*_WHOLE_PIPELINES, "pmean", "cmac", "supervised")
EVERY = (*_WHOLE_PIPELINES, *(name for name in RULES if name != "none"))


def configure(parser: argparse.ArgumentParser) -> None:
    def several(flag: str, metavar: str, summary: str, **more: Any) -> None:
        parser.add_argument(flag, nargs="+", action="extend", metavar=metavar, help=summary, **more)

    paths = "in order of time; a path may hold *, ? and {subject}"
    several("--train", "FILE", f"recordings to calibrate on, {paths}", required=True)
    several("--test", "FILE", f"recordings to replay in a row, {paths}", required=True)
    arguments.add_classes(parser)
    several("--subjects", "NAME", "what {subject} stands for; by default all that it matches")
    several(
        "--methods",
        "METHOD",
        f"such as ar, pmean:rate=0.1 or all; by default {' '.join(USUAL)}",
    )
    several("--rates", "RATE", "try each of these on every rule that has a rate", type=float)
    parser.add_argument(
        "--feedback",
        metavar="KIND",
        help='give the methods that can use it "labels", or an error signal such as 2.5,5',
    )
    parser.add_argument(
        "--reference", default=STATIC, metavar="METHOD", help="to test the others against (static)"
    )
    parser.add_argument(
        "--block", type=_whole(1, 10**6), default=16, metavar="N", help="samples a block (16)"
    )
    parser.add_argument(
        "--seed", type=_whole(0, 2**32 - 1), default=0, help="of all that is drawn at random (0)"
    )
    add_report(parser)
    parser.add_argument("--json", action="store_true", help="report as JSON")
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs", type=_jobs, default=1, metavar="N", help="processes; -1 for one a core (1)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="work on this Dask cluster")
    arguments.add_reading(parser)
    arguments.add_options(parser)


def add_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--report",
        nargs="?",
        const="bcimod-report.html",
        metavar="FILE",
        help="write a report with plots, as one HTML file (bcimod-report.html)",
    )


def _whole(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        try:
            return int(integer(low, high)(arguments.parse_value(text)))
        except ValueError as wanted:
            raise argparse.ArgumentTypeError(f"must be {wanted}, not {text}") from None

    return parse


def _jobs(text: str) -> int:
    return -1 if text == "-1" else _whole(1, 1024)(text)


def parse_method(text: str, shared: Mapping[str, Any]) -> Method:
    """Such as "csp:cmac:rate=0.1". A colon in a value, as in C:\\table.json, is part of it."""
    parts = [part.partition("=") for part in re.split(r":(?=[\w-]+(?:[=:]|$))", text)]
    words = [word for word, equals, _ in parts if not equals]
    try:
        own = {
            name.replace("-", "_"): (
                value.split(",") if name == "channels" else arguments.parse_value(value)
            )
            for name, equals, value in parts
            if equals
        }
        return make_method(text, words, own, shared)
    except Error as error:
        raise Error(f"method {text}: {error}") from None


def choose_methods(
    texts: Sequence[str] = USUAL,
    rates: Sequence[float] = (),
    shared: Mapping[str, Any] = MappingProxyType({}),
) -> tuple[Method, list[Method]]:
    """The static classifier behind the baselines, and the other methods."""
    if rates and "rate" in shared:
        raise Error("give either --rate or --rates")
    static = make_method(STATIC, ["none"], {}, shared)
    texts = [each for text in texts for each in (EVERY if text == "all" else [text])]
    given = [parse_method(text, shared) for text in texts if text not in BASELINES]
    methods = [each for method in given for each in at_rates(method, rates)]
    if rates and methods == given:
        raise Error("none of these methods has a use for --rates")
    require_use(shared, [static, *methods])
    return static, list({method.name: method for method in methods}.values())


def run(args: argparse.Namespace) -> int:
    shared = arguments.given_options(args)
    if args.feedback is not None:
        shared["feedback"] = arguments.parse_value(args.feedback)
    static, methods = choose_methods(args.methods or USUAL, args.rates or (), shared)
    if args.reference not in (names := [*BASELINES, *(method.name for method in methods)]):
        raise Error(f"the reference {args.reference} is not among {listing(names, len(names))}")
    protocol = Protocol(parse_classes(arguments.given_classes(args)), args.block, args.seed)
    subjects = find_subjects(args.train, args.test, args.subjects, arguments.given_reading(args))
    if args.report is not None:
        files = [str(file) for each in subjects for file in (*each.train, *each.test)]
        arguments.check_output(args.report, files)

    with start_workers(args.jobs, args.scheduler) as workers:
        document = evaluate(subjects, static, methods, protocol, workers, args.reference)
        for line in table.failure_lines(document):
            warn(line)
        print(json.dumps(document) if args.json else table.as_text(document), flush=True)
        if args.report is not None:
            from bcimod.report.study_report import write_report  # matplotlib is slow to import

            write_report(args.report, document, workers)
            if not args.json:
                print(f"Wrote {args.report}")
    return 0
