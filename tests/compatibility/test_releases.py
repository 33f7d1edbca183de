"""Every later release must pass these for every earlier one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import bcimod
from bcimod.bridge.launch import LocalServer
from tests.compatibility.release import probe_signal, public_names, scores

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.txt"))


def files(pattern):
    found = [path for release in RELEASES for path in sorted(release.glob(pattern))]
    return pytest.mark.parametrize("path", found, ids=lambda p: f"{p.parent.name}/{p.name}")


def expected(path):
    return json.loads((path.parent / "scores.json").read_text())[path.name]


def test_the_public_names_are_those_that_were_recorded():
    """A name that is missing breaks a promise. One that is new needs a new release's record."""
    recorded = {name for each in RELEASES for name in (each / "names.txt").read_text().splitlines()}
    assert set(public_names()) == recorded


@files("*.bcimod")
def test_a_stored_model_opens_whole_and_decides_as_it_did(path):
    model = bcimod.load(path)
    assert (model.classes, model.window) == (("left", "right"), (0.5, 3.5))
    assert sum(model.calibration["trials"].values()) == (0 if "starter" in path.name else 16)
    found = scores(bcimod.Decoder(model), probe_signal(path.parent))
    np.testing.assert_allclose(found, expected(path), rtol=1e-6, atol=1e-6)


@files("stream-*.bcimod")
def test_the_server_resumes_a_stored_checkpoint(path, tmp_path):
    name = path.name.removeprefix("stream-").split(".")[0]
    shutil.copy(path, tmp_path)
    with (
        LocalServer(path.parent / f"{name}.bcimod", tmp_path) as server,
        bcimod.Client(server.endpoint, stream=name) as client,
    ):
        found = scores(client, probe_signal(path.parent))
    np.testing.assert_allclose(found, expected(path), rtol=1e-6, atol=1e-6)
    assert not np.allclose(found, expected(path.parent / f"{name}.bcimod"))
