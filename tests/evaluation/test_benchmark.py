"""The accuracy benchmark is fair to its peers, and keeps to the development subjects."""

import numpy as np
import pytest

import bcimod
from bcimod.evaluation.trace import follow
from benchmarks import accuracy
from tests.evaluation.support import small


def test_peers_get_the_engines_trials_blocks_and_filter():
    run = small(trials=10)
    run.events = [(cue, accuracy.CLASSES[name]) for cue, name in run.events]
    model = bcimod.calibrate(run, accuracy.CLASSES, adapt="none")
    trace = follow(model, [run], accuracy.BLOCK)
    labels, _, cues, trials, blocks = zip(*accuracy.windows([run]), strict=True)
    assert (list(labels), list(cues)) == (trace.labels.tolist(), trace.cues.tolist())
    assert [len(each) for each in blocks] == np.bincount(trace.owners).tolist()

    decoder = bcimod.Decoder(model)
    decoder.process(run.data, run.events)
    filters = model._entries["bank.filters"].reshape(-1, len(run.data))
    features = np.log(np.var(filters @ trials[-1], axis=1))
    np.testing.assert_allclose(features, decoder._last_trial(), atol=1e-3)


def test_other_subjects_are_refused(tmp_path, capsys):
    with pytest.raises(SystemExit):
        accuracy.main([str(tmp_path), "--sets", "2b", "--subjects", "6"])
    assert "not a development subject" in capsys.readouterr().err


def test_a_missing_subject_gives_no_mean(tmp_path, capsys):
    assert accuracy.main([str(tmp_path), "--sets", "2b", "--rows", "auto", "--jobs", "1"]) == 1
    assert "| `auto` | nothing | failed | failed |" in capsys.readouterr().out
