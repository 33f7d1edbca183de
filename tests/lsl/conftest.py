import pytest

from bcimod.bridge.launch import LocalServer
from tests.engine.support import model_of


@pytest.fixture(scope="session")
def model_path(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "user.bcimod"
    model_of("auto").save(path)
    return path


@pytest.fixture(scope="session")
def endpoint(model_path):
    with LocalServer(model_path) as server:
        yield server.endpoint
