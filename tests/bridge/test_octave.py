"""The example in plugins/octave, run by Octave itself where it is installed."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import bcimod
import bcimod.plugins
from tests.bridge.support import PATIENCE


def octave(program, folder):
    command = ["octave-cli", "--no-init-file", "--no-history", "--eval", program]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=PATIENCE)


def test_it_gets_the_decisions_of_replay(endpoint, model, day2, tmp_path):
    if not shutil.which("octave-cli") or octave("pkg load zeromq", tmp_path).returncode:
        pytest.skip("Octave or its zeromq package is absent")
    shutil.copy(Path(bcimod.plugins.__file__).parent / "octave" / "bcimod_play.m", tmp_path)
    samples, events = zip(*day2.events, strict=True)
    texts = {"names": np.array(day2.ch_names, object), "cues": np.array(events, object)}
    savemat(tmp_path / "day2.mat", {"X": day2.data[:, :2700], "at": np.add(samples, 1.0), **texts})
    done = octave(
        f"load day2.mat; trials = bcimod_play('{endpoint}', X, 160, names, at, cues); "
        r"for t = trials, printf('%d %s %.17g\n', t.ok, t.label, t.score); end; "
        f"bcimod_play('{endpoint}', X, 250, names, at, cues)",
        tmp_path,
    )
    expected = bcimod.replay(model, [day2], block=16)
    lines = [line.split() for line in done.stdout.splitlines()]
    assert [(ok, label, float(score)) for ok, label, score in lines] == [
        ("1", label, score)
        for label, score in zip(expected.predicted[:3], expected.scores[:3], strict=True)
    ], done.stderr
    assert "bcimod: the sampling rate is 250 Hz" in done.stderr
