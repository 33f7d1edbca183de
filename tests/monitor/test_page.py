"""The page in a real browser, with real EEG."""

import os
import sys
import time
from itertools import islice

import pytest

import bcimod
from bcimod.bridge.launch import LocalServer
from bcimod.monitor.launch import LocalMonitor
from tests.bridge.support import PATIENCE, blocks, kill, until_trial, wait_for
from tests.monitor.support import CHROMIUM, DRIVER, chromium, text_of

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    if not (CHROMIUM and DRIVER):
        required = os.environ.get("CI") and sys.platform == "linux"
        (pytest.fail if required else pytest.skip)("chromium and chromedriver are not installed")
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def runs(shared):
    """Two runs of 64 channels, the last of which has markup for a name."""
    read = [bcimod.read(next(shared.glob(f"data/eegmmidb/**/S007R0{n}.edf"))) for n in (3, 4)]
    return [bcimod.Recording(r.data, r.sfreq, [*r.ch_names[:-1], MARKUP], r.events) for r in read]


def test_an_operator_follows_a_session(browser, runs, tmp_path):
    def see(selector, text):
        wait_for(lambda: text in text_of(browser, selector))

    def play_until(selector, text, flat=()):
        """Stream in real time. Returns the seconds that the text took to appear."""
        start = time.perf_counter()
        for count, (block, events) in enumerate(islice(source, 10 * PATIENCE), 1):
            block = block.copy()
            block[list(flat)] = 0
            time.sleep(max(0, start + count / 10 - time.perf_counter()))
            client.process(block, events)
            if text in text_of(browser, selector):
                return time.perf_counter() - start
        pytest.fail(f"{selector} has {text_of(browser, selector)!r}, not {text!r}")

    path = tmp_path / "model.bcimod"
    bcimod.calibrate(runs[0], {"left": "T1", "<b>right</b>": "T2"}, pipeline="csp").save(path)
    source = blocks(runs[1], 16)
    with (
        LocalServer(path) as server,
        bcimod.Client(server.endpoint, stream="s7", timeout=PATIENCE) as client,
    ):
        trials = until_trial(client, source, 6)
        with LocalMonitor(server.endpoint) as monitor:
            browser.get(monitor.url)
            see("#accuracy-of", f"{sum(trial.cue == trial.label for trial in trials)} of 6 trials")
            assert sum(map(int, text_of(browser, "#matrix td").split())) == 6
            play_until("#electrode-count", "64 of 64 good")

            c3 = [name.strip(".") for name in runs[1].ch_names].index("C3")
            assert play_until("#headline", "C3 is flat", flat=[c3]) < 2
            assert text_of(browser, "#head .bad text") == "C3"
            mark, head = (browser.find_element("css selector", s).rect for s in ("g.bad", "#head"))
            assert mark["x"] + mark["width"] < head["x"] + head["width"] / 2  # on the left

            play_until("#headline", f"C3 and {MARKUP} are flat", flat=[c3, 63])
            assert text_of(browser, "#tiles .bad") == MARKUP
            assert "<b>right</b>" in text_of(browser, "#matrix th")
            assert browser.find_elements("css selector", "img, b") == []

            with bcimod.Client(server.endpoint, stream="other", timeout=PATIENCE):
                see("#streams", "other")
                browser.execute_script("document.querySelector('nav a:last-child').click()")
                see("#accuracy-of", "no trial yet")

            for width in (1366, 360):
                metrics = {"width": width, "height": 700, "deviceScaleFactor": 1, "mobile": False}
                browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
                overflow = (
                    "const e = document.documentElement; return e.scrollWidth - e.clientWidth"
                )
                wait_for(lambda overflow=overflow: browser.execute_script(overflow) == 0)

            loaded = "return performance.getEntriesByType('resource').map((entry) => entry.name)"
            assert all(name.startswith(monitor.url) for name in browser.execute_script(loaded))
            assert browser.get_log("browser") == []

            kill(server)
            see("#headline", "The server is not answering")
            with LocalServer(path, bind=server.endpoint):
                see("#notice", "The server restarted")
            client.timeout = 0.01
        see("#headline", "The server and its monitor have stopped")
