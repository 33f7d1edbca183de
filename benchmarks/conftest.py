"""Times bcimod and its peers in turns, and prints the tables of docs/performance.md."""

import sys
import time
from itertools import cycle, islice

import pytest
from scipy.stats import trim_mean
from threadpoolctl import threadpool_limits

import bcimod
from tests.conftest import isa, shared  # noqa: F401

SECONDS = 3  # for one row of the table
TURN = 2e-3  # seconds, unless one call takes longer
MIN_TURNS = 5

# CPU time leaves out other programs, but Windows counts it too coarsely.
clock = time.perf_counter if sys.platform == "win32" else time.process_time
rows = []


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def runs(shared):  # noqa: F811
    """Three runs of 64 channels and 15 trials to calibrate on, and a fourth."""
    return [bcimod.read(shared / f"data/eegmmidb/S007R{run:02}.edf") for run in (3, 7, 11, 4)]


class Contender:
    def __init__(self, function, inputs):
        self.function, self.source, self.times = function, cycle(inputs), []
        self.calls = 1
        while self.time(self.calls) < TURN:
            self.calls *= 2

    def time(self, calls):
        function, turn = self.function, list(islice(self.source, calls))
        start = clock()
        for arguments in turn:
            function(*arguments)
        return clock() - start

    def take_turn(self):
        self.time(self.calls // 2)  # refills the caches, and lets the processor's clock settle
        self.times.append(self.time(self.calls) / self.calls)


@pytest.fixture
def race():
    """Time `ours` and the `peers`, strongest first, which each go through `inputs` in a circle.

    A shared machine changes its speed by the second, so they take short turns. A time is the mean
    of the middle half of the turns.
    """

    def run(work, ours, peers, inputs=((),)):
        contenders = [Contender(function, inputs) for function in (ours, *peers.values())]
        end = time.perf_counter() + SECONDS
        while time.perf_counter() < end or len(contenders[0].times) < MIN_TURNS:
            for contender in contenders:
                contender.take_turn()
        own, *theirs = (1e6 * trim_mean(contender.times, 0.25) for contender in contenders)
        cells = [work, figure(own)]
        for name, taken in zip(peers, theirs, strict=True):
            cells += [name, figure(taken), figure(taken / own, 2)]
        rows.append(cells + [""] * (8 - len(cells)))

    return run


def figure(value, digits=3):
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if rounded >= 10 ** (digits - 1) else f"{rounded:#.{digits}g}"


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter, config):
    line = terminalreporter.line
    terminalreporter.section("times in µs, and each peer's time over bcimod's")
    line("| Work | bcimod | Strongest peer | Its time | Ratio | Familiar way | Its time | Ratio |")
    line("|---|--:|---|--:|--:|---|--:|--:|")
    for cells in rows:
        line(f"| {' | '.join(cells)} |")
    line("")
    for bench in filter(None, config._benchmarksession.benchmarks):
        for measure, (ours, theirs) in bench.extra_info.get("in turns", {}).items():
            line(
                f"| {bench.param}, {measure} | {ours * 1e6:.0f} | {theirs * 1e6:.0f} "
                f"| {ours / theirs:.2f} |"
            )
