"""Each group is one piece of work, done by bcimod and its peers. The summary gives the ratios."""

from collections import defaultdict

import pytest
from threadpoolctl import threadpool_limits

from tests.conftest import isa, shared  # noqa: F401


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter, config):
    groups = defaultdict(dict)
    for bench in config._benchmarksession.benchmarks:
        if bench and bench.group and bench.param:
            groups[bench.group][bench.param] = bench.stats.median
            if "p99" in bench.extra_info:
                groups[f"{bench.group}, p99"][bench.param] = bench.extra_info["p99"]
    terminalreporter.section("medians in µs, and the peer's time over bcimod's")
    for group, medians in groups.items():
        ours = [name for name in medians if "bcimod" in name]
        for own in ours:
            for peer in medians.keys() - ours:
                terminalreporter.line(
                    f"{group:<44} {own} {medians[own] * 1e6:9.2f}   "
                    f"{peer:<16} {medians[peer] * 1e6:9.2f}   {medians[peer] / medians[own]:7.2f}"
                )
