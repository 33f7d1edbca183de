import pytest

from bcimod.recordings.simulation import simulate
from tests.bridge.support import calibrated
from tests.monitor.support import Watched


@pytest.fixture(scope="session")
def model():
    return calibrated()


@pytest.fixture(scope="session")
def model_path(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.bcimod"
    model.save(path)
    return path


@pytest.fixture(scope="session")
def day2():
    return simulate(day=2, trials=30, channels=6)


@pytest.fixture
def watched(model):
    """A server with one stream open, and its monitor."""
    with Watched(model) as server:
        server.open()
        yield server
