import socket

import pytest

import bcimod
from bcimod.bridge.launch import LocalServer
from bcimod.plugins.openvibe import folder
from tests.openvibe.signals import coded


@pytest.fixture(scope="session")
def recording():
    return coded(day=2, trials=8)


@pytest.fixture(scope="session")
def model_file(tmp_path_factory):
    """Its classes are in the other order than the Graz display's, and so are its scores."""
    path = tmp_path_factory.mktemp("model") / "user.bcimod"
    bcimod.calibrate([coded(day=1, trials=20)], {"r": "770", "l": "769"}, adapt="pmean").save(path)
    return path


@pytest.fixture(scope="session")
def three_classes(tmp_path_factory):
    """A default model whose first class is neither left nor right."""
    path = tmp_path_factory.mktemp("model") / "three.bcimod"
    classes = {"feet": "771", "left": "769", "right": "770"}
    bcimod.calibrate([coded(trials=30, classes=3)], classes).save(path)
    return path


@pytest.fixture(scope="session")
def server(model_file):
    with LocalServer(model_file) as running:
        yield running


@pytest.fixture
def nobody():
    """An endpoint that refuses connections. We hold its port, so that no one else can."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{holder.getsockname()[1]}"


@pytest.fixture
def scenario(tmp_path):
    """Gives the path of a file that `bcimod openvibe` has written for an endpoint."""

    def write(endpoint, name="replay.xml", **options):
        folder.write(tmp_path / "Zoë & co", endpoint, **options)
        return tmp_path / "Zoë & co" / name

    return write
