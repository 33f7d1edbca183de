"""The round trip to one server, with the monitor's page open in headless Chromium and without.

    python -m benchmarks.monitor

The two take turns, since a machine's speed wanders. For a turn without, the monitor and the browser
are suspended, and the server is given the time to see that nobody is watching. The exit status is 1
if the median with the page is over 10% above that without.
"""

import contextlib
import itertools
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

import bcimod
from bcimod.bridge.launch import LocalServer
from bcimod.bridge.watch import LAPSE
from bcimod.monitor.launch import LocalMonitor
from bcimod.recordings.simulation import simulate
from tests.bridge.support import PATIENCE, blocks, calibrated, wait_for
from tests.monitor.support import CHROMIUM, DRIVER, chromium, text_of

ROUNDS = 7
TURN = 1.4  # seconds, as are the following
SETTLING = 0.4
PERIOD = 0.005  # between blocks, which is faster than most amplifiers send them
LIMIT = 1.1


@contextlib.contextmanager
def suspended(processes: list[psutil.Process]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.suppress(psutil.NoSuchProcess))
        for process in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.suspend()
                stack.callback(process.resume)
        yield


def measure(path: Path) -> tuple[list[list[float]], list[list[float]]]:
    """The round trips of each turn with the page, and of each without."""
    script = blocks(simulate(day=2, channels=64), 16)
    source = itertools.cycle([(np.ascontiguousarray(b, np.float32), e) for b, e in script])

    def stream(seconds: float) -> list[float]:
        times, end = [], time.perf_counter() + seconds
        while time.perf_counter() < end:
            time.sleep(PERIOD)
            block, start = next(source), time.perf_counter()
            client.process(*block)
            times.append(time.perf_counter() - start)
        return times

    with (
        LocalServer(path) as server,
        LocalMonitor(server.endpoint) as monitor,
        chromium() as browser,
        bcimod.Client(server.endpoint, timeout=PATIENCE) as client,
    ):
        browser.get(monitor.url)
        wait_for(lambda: stream(SETTLING) and "64 good" in text_of(browser, "#electrode-count"))
        driver = psutil.Process(browser.service.process.pid)
        with_page, without = [], []
        for _ in range(ROUNDS):
            stream(SETTLING)
            before = text_of(browser, "#late")
            with_page.append(stream(TURN))
            if text_of(browser, "#late") == before:
                sys.exit("the page did not follow the stream")
            with suspended([psutil.Process(monitor.pid), *driver.children(recursive=True)]):
                stream(LAPSE + 0.1)
                without.append(stream(TURN))
    return with_page, without


def main() -> int:
    if not (CHROMIUM and DRIVER):
        sys.exit("this needs chromium and chromedriver")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.bcimod")
        calibrated(channels=64).save(path)
        turns = measure(path)
    print("| A 64 x 16 `csp` block, µs | Blocks | Median | p99 |\n|---|--:|--:|--:|")
    pooled = [1e6 * np.concatenate(each) for each in turns]
    for name, times in zip(("With the page open", "With no monitor"), pooled, strict=True):
        median, p99 = np.percentile(times, [50, 99])
        print(f"| {name} | {len(times)} | {median:.0f} | {p99:.0f} |")
    ratio = np.median(pooled[0]) / np.median(pooled[1])
    by_round = [np.median(a) / np.median(b) for a, b in zip(*turns, strict=True)]
    spread = f"{min(by_round):.2f} to {max(by_round):.2f}"
    print(f"\nRatio of the medians: {ratio:.2f} (by round, {spread})")
    return int(ratio > LIMIT)


if __name__ == "__main__":
    sys.exit(main())
