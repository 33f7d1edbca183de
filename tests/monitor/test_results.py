"""The trials, the control signal and the drift that the page shows, against replay."""

from collections import Counter

import numpy as np
import pytest

import bcimod
from bcimod.monitor.drift import Drift
from bcimod.recordings.simulation import simulate
from tests.bridge.support import blocks, calibrated
from tests.monitor.support import Watched


def history(model, recording, size=80, **settings):
    """As a monitor sees it that starts only after the recording has been streamed."""
    with Watched(model) as server:
        server.open(**settings)
        server.stream(blocks(recording, size), watching=False)
        return server.look()["history"]


def test_a_monitor_that_comes_late_shows_the_trials_of_replay():
    classes = ["left", "right", "feet"]
    first, second = (simulate(day=day, trials=30, channels=6, classes=3) for day in (1, 2))
    model = bcimod.calibrate(first, {name: name for name in classes}, pipeline="csp")
    trials, expected = history(model, second, 80)["trials"], bcimod.replay(model, second)
    pairs = Counter(zip(expected.labels, expected.predicted, strict=True))
    assert trials["confusion"] == [[pairs[c, d] for d in [*classes, None]] for c in classes]
    assert trials["correct"] / trials["cued"] == expected.accuracy < 1
    right = np.equal(expected.labels, expected.predicted)
    assert trials["course"][-1][0] == pytest.approx(right[-20:].mean())


@pytest.mark.filterwarnings("ignore:.*went to one class")
@pytest.mark.parametrize(
    ("pipeline", "adapt"), [("auto", None), ("csp", "pmean"), ("csp", "iwlda"), ("ar", "pmean")]
)
def test_drift_and_the_gain_from_learning_are_seen_in_each_pipeline(pipeline, adapt, day2):
    model = calibrated(pipeline=pipeline, adapt=adapt)
    shifted = history(model, day2)
    assert shifted["drift"]["word"] == "large"
    assert shifted["drift"]["towards"] == 0  # as the simulation promises
    assert history(model, simulate(day=1, trials=20, channels=6))["drift"]["word"] == "small"

    paused = history(model, day2, paused=True)["trials"]
    assert shifted["trials"]["unadapted_correct"] == paused["correct"]
    assert shifted["trials"]["correct"] / 30 == bcimod.replay(model, day2).accuracy


@pytest.mark.filterwarnings("ignore:.*went to one class")
def test_a_starters_drift_is_measured_from_its_first_trials(day2):
    day1 = simulate(day=1, trials=30, channels=6)
    model = bcimod.starter({"left": "left", "right": "right"}, sfreq=160, ch_names=day1.ch_names)
    with Watched(model) as server:
        server.open()
        assert server.look()["model"]["origin"] == "the start"
        server.stream(list(blocks(day1))[:4])
        assert server.look()["headline"]["level"] == "good"  # while it measures its levels
        server.stream(list(blocks(day1))[4:], watching=False)
        steady = server.look()["history"]["drift"]
        server.ask("new_run")
        server.stream(blocks(day2), watching=False)
        shifted = server.look()["history"]
    assert steady["count"] >= 19
    assert steady["size"] < 1 < shifted["drift"]["size"]
    assert shifted["trials"]["correct"] > shifted["trials"]["unadapted_correct"]


def test_a_block_that_ends_after_the_trial_gives_nearly_the_same_drift(model, day2):
    exact, later = (history(model, day2, size)["drift"] for size in (16, 50))
    assert later["count"] == 30
    assert later["size"] == pytest.approx(exact["size"], rel=0.15)


def test_drift_is_in_standard_deviations_and_a_run_of_one_class_is_none():
    drift = Drift(2)
    for cue, value in [(0, -3 + noise) for noise in (-1, 1) * 8] + [(1, 2), (1, 4)] * 2:
        drift.add([-value, value], cue)
    assert drift.view()["size"] == 0
    for cue, value in [(0, -2), (0, 0), (1, 4), (1, 6)] * 5:
        drift.add([-value, value], cue)
    assert drift.view()["size"] == pytest.approx(2, rel=0.1)
    assert drift.view()["towards"] == 1


def test_a_self_paced_stream_without_cues_has_a_drift(model, day2):
    with Watched(model) as server:
        server.open(clock="self-paced")
        server.stream((block, []) for block, _ in blocks(day2, 150))
        view = server.look()
    assert view["history"]["trials"]["count"] == 0
    assert view["history"]["drift"]["towards"] == 0
    assert view["history"]["drift"]["size"] > 0.6
    assert view["present"]["learning"]["title"] == "On"


def test_the_trace_has_the_hosts_control_signal_under_its_cues(watched, model, day2):
    sent = list(blocks(day2, 16))[:260]  # 26 s: cues at 2, 7.5, 13, 18.5 and 24 s
    replies = watched.stream(sent)
    trace = watched.look()["present"]["trace"]
    np.testing.assert_allclose(trace["values"], [reply["control"] for reply in replies], atol=1e-3)
    np.testing.assert_allclose(trace["times"], np.arange(-259, 1) / 10, atol=1e-3)
    cues = day2.events[:5]
    starts = [trial["start"] for trial in trace["trials"]]
    np.testing.assert_allclose(starts, [at / 160 - 26 for at, _ in cues], atol=1e-6)
    assert [model.classes[trial["cue"]] for trial in trace["trials"]] == [name for _, name in cues]
    decided = [trial["label"] for reply in replies for trial in reply["trials"]]
    assert [model.classes[trial["label"]] for trial in trace["trials"][:4]] == decided
    assert "decided" not in trace["trials"][4]


def test_a_cue_that_comes_late_is_drawn_on_its_sample(watched, day2):
    watched.stream((block, []) for block, _ in list(blocks(day2, 16))[:30])
    assert watched.ask("cue", event="right", sample=3 * 160 - 40)["used"]
    (trial,) = watched.look()["present"]["trace"]["trials"]
    assert (trial["cue"], trial["start"]) == (1, pytest.approx(-0.25))


def test_a_signal_that_opposes_the_cues_is_seen_to(model):
    recording = simulate(day=1, trials=8, channels=6)
    swap = {"left": "right", "right": "left"}
    with Watched(model) as server:
        server.open("a", stream="true")
        server.open("b", stream="swapped")
        for block, events in blocks(recording, 32):
            server.stream([(block, events)], "a")
            server.stream([(block, [(at, swap[name]) for at, name in events])], "b")
        true, swapped = (server.look(name)["present"]["trace"] for name in ("true", "swapped"))
    assert true["agreement"] > 0.75
    assert swapped["agreement"] == pytest.approx(1 - true["agreement"])


def test_trials_without_a_class_are_counted_and_not_scored(watched, day2):
    watched.stream((block, [(at, "trial") for at, _ in events]) for block, events in blocks(day2))
    shown = watched.look()["history"]
    assert (shown["trials"]["count"], shown["trials"]["cued"]) == (30, 0)
    assert shown["drift"]["size"] > 0


def test_a_reset_begins_the_count_again(watched, day2):
    watched.stream(blocks(day2), watching=False)
    watched.ask("reset")
    watched.until_trial(blocks(day2))
    assert watched.look()["history"]["trials"]["count"] == 1
