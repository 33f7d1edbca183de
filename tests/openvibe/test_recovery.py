"""The box when its server is missing, frozen, killed or replaced."""

import contextlib
import re
import selectors
import sys

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose

import bcimod
from bcimod.bridge.launch import LocalServer
from tests.bridge.support import kill
from tests.openvibe.host import Player, schedule
from tests.openvibe.signals import coded, decode
from tests.wine import skip_under_wine

NEUTRAL = [0.5, 0.5]
needs_freezing = skip_under_wine("psutil never sees a process as suspended")


@pytest.fixture
def waits(monkeypatch):
    """The waits for a socket that ran out, each of which would have stalled the scenario."""
    expired = []

    class Watched(selectors.DefaultSelector):
        def select(self, timeout=None):
            ready = super().select(timeout)
            if timeout != 0 and not ready:
                expired.append(timeout)
            return ready

    monkeypatch.setattr(selectors, "DefaultSelector", Watched)
    return expired


@contextlib.contextmanager
def frozen(server):
    process = psutil.Process(server.pid)
    process.suspend()
    try:
        while process.status() != psutil.STATUS_STOPPED:
            pass
        yield
    finally:
        process.resume()


def link(player):
    return player.box.classifier._link


def set_timeout(player, seconds, silence=60):
    """Tests wait long for a server that works, and briefly for one that is frozen."""
    link(player)._settings = link(player)._settings._replace(timeout=seconds)
    sys.modules[type(link(player)).__module__]._SILENCE = silence


def numbers(player):
    return [int(n) for n in re.findall(r"trial (\d+):", "\n".join(player.log))]


def between_trials(recording, number):
    """A time in seconds, a little before this cue."""
    return recording.events[number][0] / recording.sfreq - 0.2


def test_a_missing_server_gives_one_message_and_neutral_output(nobody, scenario, recording):
    with Player(scenario(nobody, "graz-3.xml")) as player:
        player.load(schedule(recording)).play(until=1)
        player.idle_until(lambda: player.said("no server answers"))
        player.play()
    assert player.said(f"'bcimod serve MODEL --bind {nobody}'") == 1
    assert player.vectors == [NEUTRAL] * (recording.data.shape[1] // 16)
    assert player.stimulations == []
    assert player.said(f"{len(player.vectors)} of {len(player.vectors)} blocks had no answer")


def test_a_killed_server_stalls_nothing_and_a_new_one_is_found(
    model_file, scenario, recording, tmp_path, waits
):
    first = LocalServer(model_file, tmp_path / "state")
    with first, Player(scenario(first.endpoint, "graz-3.xml"), {"Timeout (s)": "60"}) as player:
        player.load(schedule(recording)).play(until=between_trials(recording, 3))
        before = len(player.vectors)
        kill(first)
        player.play(until=between_trials(recording, 5))
        assert player.vectors[before:] == [NEUTRAL] * (len(player.vectors) - before)
        with LocalServer(model_file, tmp_path / "state", first.endpoint):
            player.idle_until(lambda: player.said("decoding from here on"))
            player.play()
    assert waits == []
    assert player.said("no server answers") == 1
    assert len(player.vectors) == recording.data.shape[1] // 16
    assert player.vectors[-1] != NEUTRAL
    assert len(player.stimulations) == 6
    assert numbers(player) == [0, 1, 2, 5, 6, 7]
    assert player.said("2 of 8 cues had no decision") == 1


def test_cues_from_before_the_server_started_use_up_their_numbers(model_file, scenario, recording):
    with LocalServer(model_file) as stopped:
        endpoint = stopped.endpoint
    with Player(scenario(endpoint), {"Timeout (s)": "60"}) as player:
        player.load(schedule(recording)).play(until=between_trials(recording, 2))
        with LocalServer(model_file, bind=endpoint):
            player.idle_until(lambda: player.said("decoding from here on"))
            player.play()
    assert numbers(player) == [2, 3, 4, 5, 6, 7]


def test_starting_afresh_is_not_repeated_after_an_outage(model_file, scenario, recording, tmp_path):
    first, changes = LocalServer(model_file, tmp_path / "state"), {"Start afresh": "true"}
    path = scenario(first.endpoint, "graz-3.xml")
    with first, Player(path, {"Timeout (s)": "60"} | changes) as player:
        player.load(schedule(recording)).play(until=between_trials(recording, 3))
        kill(first)
        player.play(until=between_trials(recording, 4))
        with LocalServer(model_file, tmp_path / "state", first.endpoint):
            player.idle_until(lambda: player.said("decoding from here on"))
            player.play()
    assert player.said("has forgotten") == 1
    assert numbers(player) == [0, 1, 2, 4, 5, 6, 7]


def test_a_server_with_another_model_is_not_used(model_file, scenario, recording, tmp_path):
    other = bcimod.calibrate([coded(seed=1, trials=20)], {"left": "769", "right": "770"})
    other.save(tmp_path / "other.bcimod")
    first = LocalServer(model_file)
    with first, Player(scenario(first.endpoint), {"Timeout (s)": "60"}) as player:
        player.load(schedule(recording)).play(until=3)
        kill(first)
        with LocalServer(tmp_path / "other.bcimod", bind=first.endpoint):
            player.play(until=4).idle_until(lambda: player.said("another model"))
            player.play(until=8)
    assert player.vectors[-40:] == [NEUTRAL] * 40


@needs_freezing
def test_a_slow_server_is_waited_for_once_and_loses_nothing(
    server, model_file, scenario, recording, waits
):
    proba, trials = decode(bcimod.Decoder(bcimod.load(model_file)), recording)
    decided = trials[1].sample / recording.sfreq
    with Player(scenario(server.endpoint), {"Timeout (s)": "60"}) as player:
        player.load(schedule(recording)).play(until=decided - 1)
        start = len(player.vectors)
        set_timeout(player, 0.02)
        with frozen(server):
            player.play(until=decided + 1)
        assert len(waits) == 1
        set_timeout(player, 60)
        player.idle_until(lambda: link(player).current)
        stop = len(player.vectors)
        player.play()
    expected = proba[:, ::-1].copy()
    expected[start:stop] = NEUTRAL
    assert stop - start == 20
    assert_allclose(player.vectors, expected, atol=1e-12)
    assert [s.identifier for s in player.stimulations] == [769 + (t.label == "r") for t in trials]
    assert player.said("the server is late") == 1


@needs_freezing
def test_a_server_that_stays_frozen_is_given_up_and_found_again(server, scenario, recording, waits):
    with Player(scenario(server.endpoint), {"Timeout (s)": "60"}) as player:
        player.load(schedule(recording)).play(until=2)
        set_timeout(player, 0.02)
        with frozen(server):
            player.play(until=20)
        assert len(waits) == 1
        assert player.said("output is neutral: ") == 1
        set_timeout(player, 60)
        player.idle_until(lambda: player.said("decoding from here on"))
        resumed = len(player.vectors)
        player.play()
    # A new run has begun, so no window joins the signal on both sides of the gap.
    assert player.vectors[20 : resumed + 5] == [NEUTRAL] * (resumed - 15)
    assert np.ptp(player.vectors[resumed:]) > 0.5
    assert numbers(player) == [n for n, (at, _) in enumerate(recording.events) if at > 20 * 160]


@needs_freezing
def test_a_silent_connection_is_replaced(server, scenario, recording):
    with Player(scenario(server.endpoint), {"Timeout (s)": "60"}) as player:
        player.load(schedule(recording)).play(until=2)
        set_timeout(player, 0.02, silence=0.02)
        with frozen(server):
            player.play(until=2.2).idle_until(lambda: player.said("no server answers"))
        set_timeout(player, 60)
        player.idle_until(lambda: player.said("decoding from here on"))
        player.play(until=4)
    assert player.vectors[-1] != NEUTRAL


def test_a_stream_that_the_server_has_released_is_opened_again(server, scenario, recording):
    with Player(scenario(server.endpoint), {"Timeout (s)": "60"}) as player:
        player.load(schedule(recording)).play(until=between_trials(recording, 2))
        link(player).submit("close")  # as the server does after an hour of silence
        player.play()
    assert len(player.stimulations) == 8
    assert player.said("trial 7:") == 1
    assert not player.said("neutral")


def test_each_loss_of_the_stream_is_told(server, scenario, recording):
    with Player(scenario(server.endpoint), {"Timeout (s)": "60"}) as player:
        player.load(schedule(recording))
        for trial in (1, 2):
            player.play(until=between_trials(recording, trial))
            link(player).submit("close")
        player.play(until=between_trials(recording, 3))
    assert player.said("bcimod: the server restarted") == 2  # the server adds its own warnings


def test_a_trial_that_a_release_cuts_short_uses_up_its_number(server, scenario, recording):
    with Player(scenario(server.endpoint), {"Timeout (s)": "60"}) as player:
        player.load(schedule(recording)).play(until=between_trials(recording, 2) + 1)
        link(player).submit("close")
        player.play()
    assert numbers(player) == [0, 1, 3, 4, 5, 6, 7]
