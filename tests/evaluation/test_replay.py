"""What is scored is what the live engine said, when it said it."""

import numpy as np
import pytest

import bcimod
from bcimod.calibration import PIPELINES
from bcimod.cli.evaluate import choose_methods
from bcimod.evaluation import jobs
from bcimod.evaluation.diagnostics import ArDiagnostics, CspDiagnostics
from bcimod.evaluation.removal import with_only
from bcimod.evaluation.trace import follow
from tests.evaluation.support import CLASSES, small

CUES = {name: (event,) for name, event in CLASSES.items()}


def changed(recording, data=None, events=None):
    data = recording.data if data is None else data
    return bcimod.Recording(data, recording.sfreq, recording.ch_names, events or recording.events)


@pytest.fixture(scope="module")
def supervised():
    return bcimod.calibrate(small(), CLASSES, adapt="supervised", rate=0.5)


@pytest.mark.parametrize("pipeline", PIPELINES)
def test_trials_are_those_of_replay(pipeline):
    model = bcimod.calibrate(small(channels=16), CLASSES, pipeline=pipeline)
    test = [small(day=2, trials=6, channels=16), small(day=3, trials=5, channels=16)]
    trace, replay = follow(model, test, 16), bcimod.replay(model, test)
    np.testing.assert_allclose(np.diff(trace.trials.logits).ravel(), replay.scores)
    assert [model.classes[k] for k in trace.trials.predicted] == replay.predicted
    assert trace.cues.tolist() == [sample for run in test for sample, _ in run.events]
    assert trace.runs.tolist() == [0] * 6 + [1] * 5


def test_blocks_are_those_within_the_window(supervised):
    test = small(day=2, trials=1)  # the window is samples 250 to 550
    decoder = bcimod.Decoder(supervised)
    scores = {at: decoder.process(test.data[:, at - 10 : at]).score for at in range(10, 700, 10)}
    found = np.diff(follow(supervised, [test], 10).blocks.logits).ravel()
    np.testing.assert_allclose(found, [scores[at] for at in range(350, 550, 10)])


@pytest.mark.parametrize("block", [10, 16, 300])
def test_no_score_knows_its_own_trials_label(supervised, block):
    test = small(day=2, trials=6)
    sample, name = test.events[3]
    events = [*test.events[:3], (sample, "left" if name == "right" else "right"), *test.events[4:]]
    first, second = (
        follow(supervised, [each], block) for each in (test, changed(test, None, events))
    )
    same = np.all(first.blocks.logits == second.blocks.logits, axis=1)
    assert 3 in first.owners
    assert same.tolist() == (first.owners <= 3).tolist()


def test_feedback_adds_no_blocks(supervised):
    test = [small(day=2, trials=6)]
    plain, told = follow(supervised, test, 16), follow(supervised, test, 16, feedback="labels")
    assert plain.owners.tolist() == told.owners.tolist()


def test_leaving_cues_out_equals_leaving_trials_out_when_nothing_learns():
    model, test = bcimod.calibrate(small(), CLASSES, adapt="none"), [small(day=d) for d in (2, 3)]
    whole = follow(model, test, 16)
    kept = np.random.default_rng(0).random(48) < 0.5
    replayed, cut = follow(model, with_only(test, whole, kept), 16), whole.keeping(kept)
    assert replayed.labels.tolist() == cut.labels.tolist()
    assert replayed.owners.tolist() == cut.owners.tolist()
    np.testing.assert_allclose(replayed.blocks.logits, cut.blocks.logits)


def test_removal_shows_that_pmean_needs_balance():
    whole = small(trials=160)
    halves = [[changed(whole, None, events)] for events in (whole.events[:40], whole.events[40:])]
    static, (pmean,) = choose_methods(["pmean:rate=0.2"])
    curves = [
        jobs.score(halves, method, jobs.Protocol(CUES, 50)).methods[method.name]["removal"]
        for method in (static, pmean)
    ]
    fixed, adaptive = (np.array(curve["accuracy"]) for curve in curves)
    assert np.ptp(fixed) < 0.05
    assert adaptive[-1] < adaptive[0] - 0.1


def test_noise_scores_at_chance():
    rng = np.random.default_rng(0)
    train, test = (
        [changed(each, rng.standard_normal(each.data.shape))]
        for each in (small(trials=40), small(day=2, trials=200))
    )
    static, methods = choose_methods(["supervised:rate=0.5"])
    found = {}
    for method in (static, *methods):
        found |= jobs.score((train, test), method, jobs.Protocol(CUES, 50)).methods
    assert found.pop("optimal-bias")["p_value"] is None
    for each in found.values():
        assert [each["accuracy"], each["block_accuracy"]] == pytest.approx([0.5, 0.5], abs=0.1)
        assert each["mutual_information"] < 0.03
    pooled = CspDiagnostics(train, test, CUES, {}, 0).cross_validation()
    assert pooled["csp"] == pytest.approx(0.5, abs=0.1)


@pytest.fixture(scope="module")
def planted():
    """Channel 1 has 12 Hz in right trials, and channel 4 has 21 Hz that grows in the test."""
    rng, days = np.random.default_rng(0), []
    for day in (1, 2):
        base = small(day=day, trials=30, channels=6)
        data = rng.standard_normal(base.data.shape)
        seconds = np.arange(data.shape[1]) / base.sfreq
        for cue, name in base.events:
            trial = slice(cue, cue + 400)
            data[1, trial] += 0.7 * (name == "right") * np.sin(2 * np.pi * 12 * seconds[trial])
            data[4, trial] += day * rng.lognormal(0, 0.7) * np.sin(2 * np.pi * 21 * seconds[trial])
        days.append([changed(base, data)])
    return days


def test_the_maps_find_what_was_planted(planted):
    examination = CspDiagnostics(*planted, CUES, {"reject": False}, 0)
    spatial, r_squared = examination.spatial(), examination.r_squared()
    assert np.argmax(spatial["patterns"][0]) == 1
    assert np.argmax(spatial["change"]) == 4
    assert spatial["change_db"] > 1
    for part in ("train", "test"):
        channel, frequency = np.unravel_index(r_squared[part].argmax(), r_squared[part].shape)
        assert (channel, r_squared["frequencies"][frequency]) == (1, 12)


def test_the_plane_shows_the_static_decisions(planted):
    examination = CspDiagnostics(*planted, CUES, {}, 0)
    found = examination.features()
    scores = bcimod.replay(examination.model, planted[0]).scores
    ratios = scores / found["plane"][~found["is_test"], 0]
    np.testing.assert_allclose(ratios, abs(ratios[0]))


def test_the_components_find_what_was_planted(planted):
    found = ArDiagnostics(*planted, CUES, {"laplacian": False}, 0).components()
    channels = np.abs(found["maps"][:2]).argmax(axis=1).tolist()
    assert found["map_frequencies"][channels.index(4)] == 21
    assert found["map_frequencies"][channels.index(1)] in (11, 13)
