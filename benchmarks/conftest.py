"""Each group is one piece of work, done by bcimod and its peers. The summary gives the ratios."""

from collections import defaultdict

import pytest
from threadpoolctl import threadpool_limits

from tests.conftest import isa, shared  # noqa: F401


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


def comparisons(benchmarks):
    """For each of bcimod's results and each peer: the work, and both names and times."""
    groups = defaultdict(list)
    for bench in filter(None, benchmarks):
        groups[bench.group].append(bench)
    for group, members in groups.items():
        peers = [bench for bench in members if "bcimod" not in bench.param]
        for own in (bench for bench in members if "bcimod" in bench.param):
            turns = own.extra_info.get("in turns", {})
            for measure, (ours, theirs) in turns.items():
                yield f"{group}, {measure}", own.param, ours, "peer, in turns", theirs
            for peer in [] if turns else peers:
                yield group, own.param, own.stats.median, peer.param, peer.stats.median


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter, config):
    terminalreporter.section("medians in µs, and the peer's time over bcimod's")
    for work, own, ours, peer, theirs in comparisons(config._benchmarksession.benchmarks):
        terminalreporter.line(
            f"{work:<40} {own:<20} {ours * 1e6:9.2f}  {peer:<16} {theirs * 1e6:9.2f}"
            f"  {theirs / ours:7.2f}"
        )
