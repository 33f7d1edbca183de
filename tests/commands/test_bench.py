import json

import pytest

from bcimod.cli import main
from tests.engine.support import model_of


@pytest.fixture
def model(tmp_path):
    model_of("cmac").save(tmp_path / "model.bcimod")
    return str(tmp_path / "model.bcimod")


def test_it_times_every_kind_of_block_on_both_routes(model, capsys):
    assert main(["bench", model, "--block=32", "--seconds=1", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["block_duration"] == pytest.approx(200_000)
    for route in ("in_process", "server"):
        for kind in ("plain", "trial_end"):
            found = report[route][kind]
            assert 0 < found["median"] <= found["p99"] <= found["p99.9"] <= found["max"]
        assert report[route]["plain"]["count"] > 10 * report[route]["trial_end"]["count"]


def test_it_gives_the_share_of_the_block(model, capsys):
    assert main(["bench", model, "--seconds=0"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert "16 x 16 last 100.0 ms" in lines[0]
    assert all(line.endswith("%") for line in lines[2:])
    assert len(lines) >= 6


def test_a_block_of_nothing_is_refused(model, capsys):
    assert main(["bench", model, "--block=0"]) == 2
    assert "--block must be" in capsys.readouterr().err
