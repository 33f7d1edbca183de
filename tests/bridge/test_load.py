"""Small versions of benchmarks/server_load.py."""

from bcimod.bridge.launch import LocalServer
from tests.bridge import load


def test_memory_is_flat(model_path, day2, tmp_path):
    with LocalServer(model_path, tmp_path) as server:
        megabytes = load.soak(server, day2, hours=1, size=160, readings=3)
    assert megabytes[-1] - megabytes[0] < 2
    assert megabytes[-1] < 100


def test_eight_streams_each_get_their_own_results(model_path, model, day2, tmp_path):
    with LocalServer(model_path, tmp_path) as server:
        delays = load.side_by_side(server, model, day2, streams=8, count=100, size=40, paced=False)
    assert delays.shape == (8, 100)
    assert len(list(tmp_path.glob("*.bcimod"))) == 8
