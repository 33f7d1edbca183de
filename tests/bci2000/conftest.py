import numpy as np
import pytest

import bcimod
from bcimod.bridge.launch import LocalServer
from bcimod.recordings.simulation import simulate
from tests.bci2000.host import Host
from tests.bci2000.trials import CLASSES


@pytest.fixture(scope="session")
def first_day():
    return simulate(trials=30, channels=8)


@pytest.fixture(scope="session")
def second_day():
    """Ten trials, in the precision in which BCI2000 sends them."""
    day = simulate(day=2, trials=10, channels=8)
    return bcimod.Recording(day.data.astype(np.float32), day.sfreq, day.ch_names, day.events)


@pytest.fixture(scope="session")
def model_path(first_day, tmp_path_factory):
    path = tmp_path_factory.mktemp("bci2000") / "día 1.bcimod"
    bcimod.calibrate([first_day], CLASSES, pipeline="csp", adapt="pmean").save(path)
    return path


@pytest.fixture(scope="module")
def server(model_path):
    with LocalServer(model_path) as server:
        yield server


@pytest.fixture
def host():
    with Host() as host:
        yield host
