import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from bcimod import Error, _native

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def pytest_configure(config):
    # xdist would leave the files with few, slow tests for last, and so for one core.
    config.option.loadscopereorder = False


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings and captures that lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{folder} is absent")
    return folder


@pytest.fixture(params=["portable", "avx2", "avx512"])
def isa(request):
    """Runs the test on each CPU path that this machine has."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BCIMOD_ISA", request.param)
        try:
            assert _native.cpu_path() == request.param
        except Error:
            pytest.skip(f"this processor has no {request.param}")
        yield request.param
    _native.cpu_path()
