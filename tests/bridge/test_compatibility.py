"""What earlier releases said and wrote."""

import json
import shutil
from pathlib import Path

import msgpack
import pytest

import bcimod
from tests.bridge.support import Offline

TESTS = Path(__file__).parents[1]
every_release = pytest.mark.parametrize(
    "folder",
    [TESTS / "bridge/version1", *sorted(TESTS.glob("compatibility/*/protocol"))],
    ids=lambda folder: folder.relative_to(TESTS).as_posix(),
)


def assert_still_says(actual, recorded, where):
    """Keys may be added, wording may change, and numbers may differ by rounding."""
    assert type(actual) is type(recorded), where
    if isinstance(recorded, dict):
        assert ("error" in actual) == ("error" in recorded), where
        for key, value in recorded.items():
            if key in ("message", "notices", "version", "data"):
                assert (type(actual[key]), bool(actual[key])) == (type(value), bool(value)), where
            else:
                assert_still_says(actual[key], value, f"{where}, {key}")
    elif isinstance(recorded, list):
        for item, value in zip(actual, recorded, strict=True):
            assert_still_says(item, value, where)
    elif where.endswith("flags"):
        assert actual.split(":")[0] == recorded.split(":")[0], where
    elif isinstance(recorded, float):
        assert actual == pytest.approx(recorded, rel=1e-6, abs=1e-9), where
    else:
        assert actual == recorded, where


@pytest.mark.filterwarnings("ignore:the server restarted")
@every_release
def test_the_transcript_and_its_log(folder, tmp_path):
    exchanges = msgpack.unpackb((folder / "transcript.msgpack").read_bytes())
    with Offline(bcimod.load(folder / "model.bcimod"), tmp_path) as server:
        for number, (request, reply) in enumerate(exchanges):
            assert_still_says(server.send(request), reply, f"exchange {number}")
    lines = (tmp_path / "trials.jsonl").read_text().splitlines()
    logged = {record["kind"]: set(record) for record in map(json.loads, lines)}
    for kind, keys in json.loads((folder / "log-keys.json").read_text()).items():
        assert logged[kind] >= set(keys)


@every_release
def test_the_checkpoint_is_resumed(folder, tmp_path):
    (checkpoint,) = folder.glob("stream-*.bcimod")
    shutil.copy(checkpoint, tmp_path)
    with Offline(bcimod.load(folder / "model.bcimod"), tmp_path) as server:
        stream = server.open(stream="s1")["stream"]
    assert (stream["resumed"], stream["next_trial"]) == (True, 4)
