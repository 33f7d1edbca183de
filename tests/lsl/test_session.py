"""A live session against `replay` of the XDF file of the same streams."""

import contextlib
import warnings
from functools import partial

import numpy as np
import pytest

import bcimod
from bcimod.bridge import feed
from bcimod.bridge.launch import LocalServer
from bcimod.errors import Notice
from tests.engine.support import SFREQ, altered, day, model_of
from tests.lsl.support import START, marker_stream, play, signal_stream, without
from tests.recordings.writers import xdf

DAY = altered(day(2, trials=8), day(2, trials=8).data.astype(np.float32))
SIGNAL, MARKERS = signal_stream(DAY), marker_stream(DAY)
CUES = [at for at, _ in DAY.events]


@pytest.fixture
def recorded(tmp_path):
    def read(*streams):
        (tmp_path / "run.xdf").write_bytes(xdf(*streams))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Notice)
            return bcimod.read(tmp_path / "run.xdf")

    return read


def assert_as_replayed(heard, recording, **how):
    expected = bcimod.replay(model_of("auto"), recording, **how)
    assert len(expected.labels) > 5
    assert [(t.cue, t.label) for t in heard.trials] == list(
        zip(expected.labels, expected.predicted, strict=True)
    )
    np.testing.assert_allclose(heard.scores, expected.scores, atol=1e-7)


def assert_same_samples(heard, recording):
    np.testing.assert_array_equal(np.hstack(heard.sent), recording.data)


@pytest.mark.parametrize("late", [-1.0, 0.0, 0.25, 0.9])
@pytest.mark.parametrize("supervised", [False, True])
def test_the_decisions_are_those_of_replay(endpoint, late, supervised):
    heard = play(endpoint, SIGNAL, MARKERS, late, supervised=supervised)
    assert_as_replayed(heard, DAY, feedback="labels" if supervised else None)
    delay = round(model_of("auto").window[1] * SFREQ)
    assert heard.trial_stamps == [SIGNAL["times"][at + delay - 1] for at in CUES]


def test_the_control_signal_does_not_wait_for_a_marker(endpoint):
    punctual, late = (play(endpoint, SIGNAL, MARKERS, seconds).blocks for seconds in (0.0, 0.25))
    assert [stamp for stamp, *_ in late] == list(SIGNAL["times"][15::16])
    controls = [[control for _, control, _ in blocks] for blocks in (punctual, late)]
    np.testing.assert_allclose(*controls, atol=1e-7)
    assert np.abs(controls[0]).max() > 1


def test_a_cue_after_its_window_is_told_of_and_keeps_its_number(endpoint):
    with pytest.warns(Notice, match=r"trial \d is lost") as told:
        heard = play(endpoint, SIGNAL, MARKERS, late=3.8)
    assert heard.trials == []
    assert [int(str(each.message).split()[1]) for each in told] == list(range(1, len(CUES) + 1))


def test_jitter_is_no_gap(endpoint, recorded):
    rng = np.random.default_rng(0)
    chunks = len(SIGNAL["times"]) // 16
    delays = rng.normal(0, 0.002, chunks) + 0.3 * (rng.random(chunks) < 0.03)
    delays[[0, -1]] = 0
    signal = SIGNAL | {"times": SIGNAL["times"] + np.repeat(delays, 16)}
    heard = play(endpoint, signal, MARKERS)
    assert_same_samples(heard, DAY)
    assert_as_replayed(heard, DAY)
    assert_as_replayed(heard, recorded(signal, MARKERS))


def test_a_gap_is_flagged_as_in_the_file(endpoint, recorded):
    signal = without(SIGNAL, slice(CUES[2] + 200, CUES[3] + 70))  # with the cue of a trial in it
    with pytest.warns(Notice, match=r"4\.69 s of signal are missing"):
        heard = play(endpoint, signal, MARKERS)
    assert_same_samples(heard, recorded(signal, MARKERS))
    assert_as_replayed(heard, recorded(signal, MARKERS))
    assert [trial.ok for trial in heard.trials] == [n not in (2, 3) for n in range(len(CUES))]
    _, control, output = next(b for b in heard.blocks if b[0] > SIGNAL["times"][CUES[3]])
    assert not output.ok
    assert not control.any()
    assert {stamp for stamp, *_ in heard.blocks} <= set(signal["times"])


@pytest.mark.parametrize(("jump", "told"), [(3600, "missing"), (-500, "jumped back")])
def test_after_a_long_break_a_new_run_begins(endpoint, jump, told):
    at = CUES[4] - 112
    signal, markers = (
        s | {"times": s["times"] + jump * (s["times"] >= START + at / SFREQ)}
        for s in (SIGNAL, MARKERS)
    )
    with pytest.warns(Notice, match=told):
        heard = play(endpoint, signal, None, chunk=50)
    assert_same_samples(heard, DAY)
    neutral = [stamp for stamp, _, output in heard.blocks if output.label is None]
    assert signal["times"][at] in neutral
    if jump > 0:
        with pytest.warns(Notice, match=told):
            heard = play(endpoint, signal, markers)
        first = altered(DAY, DAY.data[:, :at], DAY.events[:4])
        second = altered(DAY, DAY.data[:, at:], [(n - at, name) for n, name in DAY.events[4:]])
        assert_as_replayed(heard, [first, second])


def test_a_server_that_dies_is_joined_again(model_path, tmp_path, monkeypatch):
    monkeypatch.setattr(feed, "_TIMEOUT", 1.0)
    down = (CUES[3] + 208) // 16 * 16
    with contextlib.ExitStack() as stack, pytest.warns(Notice) as told:  # noqa: PT031
        server = stack.enter_context(LocalServer(model_path, tmp_path))
        successor = partial(LocalServer, model_path, tmp_path, server.endpoint)
        before = {down: server.close, down + 16: lambda: stack.enter_context(successor())}
        heard = play(server.endpoint, SIGNAL, MARKERS, before=before, stream="s")
    assert "did not answer in time" in str(told[0].message)
    assert "learning is kept" in str(told[-1].message)
    assert [trial.id for trial in heard.trials] == [0, 1, 2, 4, 5, 6, 7]
    assert [out for _, control, out in heard.blocks if not control.any()].count(None) == 1
    runs = [
        altered(DAY, DAY.data[:, :down], DAY.events[:4]),
        altered(DAY, DAY.data[:, down + 16 :], [(n - down - 16, e) for n, e in DAY.events[4:]]),
    ]
    assert_as_replayed(heard, runs)
    delay = round(model_of("auto").window[1] * SFREQ)
    assert heard.trial_stamps[-1] == SIGNAL["times"][CUES[-1] + delay - 1]


def test_units_and_trigger_channels_are_read_as_in_the_file(endpoint, recorded):
    codes = np.zeros(DAY.data.shape[1])
    for at, name in DAY.events:
        codes[at : at + 20] = {"left": 3, "right": 5}[name]
        codes[at] = 1  # one bit rises before the other
    units = [("V", 1e-6), ("mV", 1e-3), ("-6", 1.0), ("", 1.0)] * 4
    signal = SIGNAL | {
        "samples": np.c_[codes, DAY.data.T * [factor for _, factor in units]],
        "channels": [("Trig1", "", "Trigger")]
        + [(name, unit, "EEG") for name, (unit, _) in zip(DAY.ch_names, units, strict=True)],
    }
    classes = {"left": ("3",), "right": ("5",)}
    heard = play(endpoint, signal, chunk=7, classes=classes)
    assert_same_samples(heard, recorded(signal))
    assert_as_replayed(heard, recorded(signal), classes=classes)


def test_a_cue_that_comes_twice_starts_one_trial(endpoint):
    twice = altered(DAY, events=sorted([*DAY.events, *((at + 9, n) for at, n in DAY.events)]))
    assert_as_replayed(play(endpoint, SIGNAL, marker_stream(twice)), DAY)


def test_markers_pause_and_resume_learning(endpoint):
    switches = [(0, "bcimod:pause"), (CUES[4], "bcimod:resume")]
    heard = play(endpoint, SIGNAL, marker_stream(altered(DAY, events=DAY.events + switches)))
    decoder, expected = bcimod.Decoder(model_of("auto")), []
    for switch, start, stop in [(decoder.pause, 0, CUES[4]), (decoder.resume, CUES[4], 10**6)]:
        switch()
        events = [(at - start, name) for at, name in DAY.events if start <= at < stop]
        expected += decoder.process(DAY.data[:, start:stop], events).trials
    np.testing.assert_allclose(heard.scores, [trial.score for trial in expected], atol=1e-7)


@pytest.mark.parametrize(("shift", "side"), [(1.7e9, "ahead of"), (-900, "behind")])
def test_markers_on_another_clock_are_named_as_the_cause(endpoint, shift, side):
    markers = MARKERS | {"times": MARKERS["times"] + shift}
    with pytest.warns(Notice, match=f"{side} the signal; stamp both") as told:
        assert play(endpoint, SIGNAL, markers, late=-shift, chunk=80).trials == []
    assert len(told) == 1


def test_a_rate_other_than_the_declared_one_is_told_of(endpoint):
    signal, markers = (
        s | {"times": START + (s["times"] - START) * 0.95} for s in (SIGNAL, MARKERS)
    )
    with pytest.warns(Notice, match=r"should have 160 Hz, but has 168\.4 Hz"):
        assert_as_replayed(play(endpoint, signal, markers), DAY)
