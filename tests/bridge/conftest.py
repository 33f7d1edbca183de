import pytest

import bcimod
from bcimod.bridge.launch import LocalServer
from bcimod.recordings.simulation import simulate
from tests.bridge.support import calibrated


@pytest.fixture(scope="session")
def model():
    return calibrated()


@pytest.fixture(scope="session")
def other_model():
    return calibrated(seed=1)


@pytest.fixture(scope="session")
def model_path(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "s1 [é].bcimod"
    model.save(path)
    return path


@pytest.fixture(scope="session")
def day2():
    return simulate(day=2, trials=10, channels=6)


@pytest.fixture(scope="session")
def endpoint(model_path):
    """A server for the tests that do it no harm."""
    with LocalServer(model_path) as server:
        yield server.endpoint


@pytest.fixture
def client(endpoint):
    with bcimod.Client(endpoint, timeout=60) as client:
        yield client
