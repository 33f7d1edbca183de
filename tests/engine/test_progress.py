"""What a calibration does while a participant waits."""

import io
import re
import time
from contextlib import nullcontext

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import bcimod
from bcimod import calibration
from bcimod.calibration import progress
from bcimod.recordings.simulation import simulate
from tests.wine import WINE


class Terminal(io.StringIO):
    def isatty(self):
        return True


def calibrate_with(monkeypatch, meanwhile):
    """Calls `meanwhile` just before the cross-validation."""
    cross_validate = calibration.cross_validate

    def watched(*arguments):
        meanwhile()
        return cross_validate(*arguments)

    monkeypatch.setattr(calibration, "cross_validate", watched)
    bcimod.calibrate(simulate(), {"left": "left", "right": "right"}, pipeline="csp")


def test_a_slow_calibration_shows_its_step_and_then_clears_the_line(monkeypatch):
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    monkeypatch.setattr(progress, "DELAY", 0.01)

    def wait_for_the_line():
        deadline = time.perf_counter() + 30
        while "cross" not in terminal.getvalue() and time.perf_counter() < deadline:
            time.sleep(0.01)

    calibrate_with(monkeypatch, wait_for_the_line)
    assert re.search(r"Calibrating, step 3 of 4: cross-validating \(\d+ s\)", terminal.getvalue())
    assert terminal.getvalue().endswith("\r" + " " * progress.WIDTH + "\r")


@pytest.mark.parametrize(
    ("stream", "delay", "context"),
    [
        (io.StringIO, 0.001, nullcontext),
        (Terminal, 600, nullcontext),
        (Terminal, 0.001, progress.hiding_progress),
    ],
    ids=["a file", "quick", "hidden"],
)
def test_otherwise_nothing_is_shown(monkeypatch, stream, delay, context):
    monkeypatch.setattr("sys.stderr", stderr := stream())
    monkeypatch.setattr(progress, "DELAY", delay)
    with context(), progress.showing_progress(1) as begin:
        begin("waiting")
        time.sleep(0.05)
    assert stderr.getvalue() == ""


def test_blas_has_one_thread_during_calibration_and_its_own_number_after(monkeypatch):
    def threads():
        # Wine's own OpenMP library reports the number of cores, whatever its limit.
        pools = [pool for pool in threadpool_info() if not (WINE and pool["prefix"] == "vcomp")]
        return {pool["num_threads"] for pool in pools}

    during = []
    with threadpool_limits(2):
        before = threads()
        calibrate_with(monkeypatch, lambda: during.extend(threads()))
        assert during == [1]
        assert threads() == before != {1}
