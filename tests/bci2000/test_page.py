"""BcimodMonitor."""

from types import SimpleNamespace

import psutil
import pytest

from bcimod.errors import Error
from bcimod.plugins.bci2000 import page
from tests.bci2000.trials import said_last, target_codes
from tests.bridge.support import wait_for
from tests.monitor.support import state


def test_the_page_counts_on_across_configurations_until_it_is_unticked(
    host, model_path, second_day
):
    def cued():
        return state(url).get("history", {}).get("trials", {}).get("cued")

    urls = set()
    for trials in (10, 20):
        assert host.set_config(second_day, 80, BcimodModel=model_path, BcimodMonitor=1) is None
        urls.add(url := said_last(host, "the monitor is at").split()[-1])
        host.run(second_day.data, TargetCode=target_codes(second_day))
        wait_for(lambda trials=trials: cued() == trials)
    assert len(urls) == 1

    family = psutil.Process(host.process.pid).children(recursive=True)
    monitors = [process for process in family if "monitor" in process.cmdline()]
    assert host.set_config(second_day, 80, BcimodModel=model_path, BcimodMonitor=0) is None
    assert monitors
    assert not any(process.is_running() for process in monitors)
    assert host.quit() == (0, "")


def test_a_monitor_that_cannot_start_does_not_stop_the_run(monkeypatch):
    def fail(*_):
        raise Error("the monitor needs tornado")

    monkeypatch.setattr(page, "LocalMonitor", fail)
    shown = page.Page()
    with pytest.warns(UserWarning, match="BcimodMonitor: the monitor needs tornado"):
        shown.follow(SimpleNamespace(monitor=True, server="", keys=""), "tcp://127.0.0.1:5555")
    assert (shown.url, shown.take_endpoint()) == (None, None)
