"""Numbering, names and the release of streams."""

import itertools

import pytest

import bcimod
from bcimod.bridge import store, streams
from bcimod.errors import Notice
from tests.bridge.support import Offline, block_request, blocks, probe


@pytest.fixture
def server(model):
    with Offline(model) as server:
        yield server


def test_a_retry_is_answered_again_and_learned_once(server, day2):
    server.open("once")
    server.open("twice")
    for block, events in blocks(day2):
        expected = server.ask("block", "once", **block_request(block, events))
        request = server.request("block", "twice", **block_request(block, events))
        assert server.repeat(request) == expected | {"seq": request["seq"]}
        server.ask("status", "twice")
        assert server.repeat(request) == expected | {"seq": request["seq"]}
    assert probe(server.state("once"), day2) == probe(server.state("twice"), day2)


def test_an_overtaken_request_is_stale(server):
    server.open()
    late = server.request("pause")
    server.ask("resume")
    assert server.repeat(late)["error"] == "stale"
    assert not server.ask("status")["stream"]["paused"]


def test_another_request_with_the_last_number_is_refused(server, day2):
    server.open()
    request = server.request("block", **block_request(day2.data[:, :8]))
    reply = server.repeat(request)
    for other in ({"op": "pause"}, block_request(day2.data[:, 8:16])):
        assert server.repeat(request | other)["error"] == "bad_request"
    assert server.repeat(dict(reversed(request.items()), attempt=2)) == reply


def test_a_reused_token_that_counts_afresh_is_told(server):
    opening = server.request("open", protocol=1)
    assert server.repeat(opening)["notices"] == server.repeat(opening)["notices"] == []
    server.ask("pause", seq=50)
    assert "refuses any seq up to 50" in server.repeat(opening)["notices"][0]


def test_a_start_that_goes_backwards_is_told_once_a_run(server, day2):
    server.open()
    for _ in range(2):
        replies = [
            server.ask("block", **block_request(day2.data[:, :8], start=start))
            for start in (0, 8, 8, 8)
        ]
        assert "starts at sample 8, though 16 came before" in replies[2]["notices"][0]
        assert ["notices" in reply for reply in replies] == [False, False, True, False]
        server.ask("new_run")


def test_a_refused_request_does_not_use_up_its_number(server, day2):
    server.open()
    request = server.request("block", **block_request(day2.data[:, :8]))
    assert server.repeat(request | {"events": [[8, "left"]]})["error"] == "invalid"
    assert "score" in server.repeat(request)


def test_opening_again_only_sets_paused(server, day2):
    server.open()
    server.until_trial(blocks(day2))
    status = server.open(paused=True)["stream"]
    assert (status["paused"], status["next_trial"]) == (True, 1)
    assert server.open(stream="other")["error"] == "invalid"


def test_streams_do_not_share_learning(server, model, day2):
    server.open("a")
    server.open("b")
    server.until_trial(blocks(day2), "a")
    assert probe(server.state("a"), day2) != probe(server.state("b"), day2) == probe(model, day2)


@pytest.mark.parametrize("name", [None, "s1"])
def test_only_a_named_stream_is_resumed(server, model, day2, name):
    server.open(stream=name)
    server.until_trial(blocks(day2))
    learned = server.state()
    server.ask("close")
    assert server.open(stream=name and name.upper())["stream"]["resumed"] == bool(name)
    assert probe(server.state(), day2) == probe(learned if name else model, day2)


def test_a_resumed_stream_resets_to_the_model(server, model, day2):
    server.open(stream="s1")
    server.until_trial(blocks(day2))
    server.ask("close")
    server.open("b", stream="s1")
    assert "error" not in server.ask("reset", "b", seq=0)
    assert probe(server.state("b"), day2) == probe(model, day2)


def test_a_name_passes_only_from_a_silent_client(server, model, day2):
    server.open("a", stream="s1")
    server.until_trial(blocks(day2))
    server.wait(streams.TAKEOVER_IDLE - 0.1)
    assert server.open("b", stream="s1")["error"] == "busy"
    server.wait(0.2)
    assert server.open("b", stream="s1", sfreq=1)["error"] == "invalid"
    assert server.ask("status", None)["streams"] == 1
    assert server.open("b", stream="s1")["stream"]["next_trial"] == 1
    assert server.ask("pause", "a")["error"] == "unknown_client"
    server.wait(60)
    reopen = {"identity": model._identity, "next_trial": 1}
    assert server.open("a", stream="s1", reopen=reopen)["error"] == "busy"


@pytest.mark.parametrize(
    "name",
    ["", ".", "..", "../a", "a/b", "a\\b", "/a", "C:a", "a\0", "a\n", "a b", "é", "a*", "a" * 65],
)
def test_a_name_cannot_be_a_path(server, name):
    assert server.open(stream=name)["error"] == "invalid"


def test_an_abandoned_stream_is_released_and_keeps_its_learning(server, model, day2):
    server.open("gone", stream="s1")
    server.open("here")
    server.until_trial(blocks(day2), "gone")
    learned = probe(server.state("gone"), day2)
    for _ in range(2):
        server.wait(streams.IDLE * 0.6)
        status = server.ask("status", "here")
    assert (status["streams"], status["stream"]["name"]) == (1, None)
    with pytest.warns(Notice, match="learning is kept"):
        server.open("gone", stream="s1", reopen={"identity": model._identity, "next_trial": 1})
    assert probe(server.state("gone"), day2) == learned


def test_a_full_server_gives_up_only_its_most_silent_stream(server):
    for number in range(64):
        assert "error" not in server.open(str(number))
        server.wait(0.1)
    assert server.open("one more")["error"] == "limit"
    server.ask("status", "0")
    server.wait(streams.CROWDED_IDLE)
    assert server.open("one more")["streams"] == 64
    assert [n for n in range(64) if not server.ask("status", str(n))["stream"]] == [1]


def test_closed_streams_take_bounded_memory(server, monkeypatch):
    monkeypatch.setattr(store, "REMEMBERED", 2)
    for name in "abc":
        server.open(stream=name)
        server.ask("new_run")
        server.ask("close")
    assert [server.open(name, stream=name)["stream"]["resumed"] for name in "abc"] == [0, 1, 1]


def test_trials_follow_the_count_of_the_client(server, day2):
    server.open("a")
    server.open("b")
    source = zip(itertools.count(1000, 80), blocks(day2))
    for start, (block, events) in source:
        ours = server.ask("block", "a", **block_request(block, events))["trials"]
        theirs = server.ask("block", "b", **block_request(block, events, start=start))["trials"]
        if ours:
            break
    assert theirs[0]["sample"] == ours[0]["sample"] + 1000


def test_a_fault_in_the_server_is_one_error_reply(server, monkeypatch):
    server.open()
    monkeypatch.setattr(bcimod.Decoder, "new_run", lambda _: 1 / 0)
    with pytest.warns(Notice, match="ZeroDivisionError"):
        assert server.ask("new_run")["error"] == "internal"
    assert "error" not in server.ask("pause")


@pytest.mark.parametrize(("lost", "reported"), [(16, [False]), (500, [False]), (10**12, [])])
def test_a_lost_stretch_is_flagged_and_teaches_nothing(server, model, day2, lost, reported):
    server.open()
    server.ask("block", **block_request(day2.data[:, :600], [[320, "left"]], start=0))
    late = block_request(day2.data[:, 616:1000], start=600 + lost)
    assert server.ask("block", **late | {"events": [[999, "left"]]})["error"] == "invalid"
    reply = server.ask("block", **late)
    assert [trial["ok"] for trial in reply["trials"]] == reported
    assert [trial["sample"] for trial in reply["trials"]] == [879] * len(reported)
    assert [flag.split(":")[0] for flag in reply["flags"]] == ["nonfinite"] * len(reported)
    assert probe(server.state("a"), day2) == probe(model, day2)
