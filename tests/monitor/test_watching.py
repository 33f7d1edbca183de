"""Watching changes nothing, gives nothing away, and takes bounded memory."""

import pickle

import msgpack
import pytest

import bcimod
from bcimod.bridge import watch
from bcimod.monitor import drift, session, source, timing, trace, trials
from tests.bridge.support import Offline, blocks, calibrated
from tests.monitor.support import Watched


@pytest.mark.parametrize("pipeline", ["auto", "csp", "ar"])
def test_a_watched_stream_decides_and_learns_as_a_plain_decoder_does(pipeline, day2):
    model = calibrated(pipeline=pipeline, adapt=None)
    decoder, sent = bcimod.Decoder(model), list(blocks(day2, 50))[:100]
    with Watched(model) as server:
        server.open()
        scores = [reply["score"] for reply in server.stream(sent)]
        assert server.state()._to_bytes() != model._to_bytes()
        assert scores == [decoder.process(*block).score for block in sent]
        assert server.state()._to_bytes() == decoder.state()._to_bytes()


def test_blocks_are_logged_only_while_a_monitor_asks(watched, day2):
    sent = list(blocks(day2, 16))
    watched.stream(sent[:50], watching=False)
    assert watched.ask("watch")["blocks"]["entries"] == []
    watched.stream(sent[50:55], watching=False)
    assert len(watched.ask("watch")["blocks"]["entries"]) == 5
    watched.stream(sent[55:100], watching=False)
    assert watched.ask("watch")["blocks"]["entries"] == []


def test_a_watcher_cannot_act_as_a_host_or_keep_its_stream_open(model, day2):
    token = "9f2c41d07be3a655"
    with Offline(model, idle=10) as server:
        server.open(token)
        server.ask("watch", token)
        server.until_trial(blocks(day2), token)
        server.wait(0.5)
        reply = server.ask("watch", token)
        assert reply["records"]["entries"]
        assert reply["blocks"]["entries"]
        assert token[:8].encode() not in msgpack.packb(reply)
        for _ in range(12):
            server.wait(1)
            reply = server.ask("watch", token)
        assert reply["streams"] == []


def test_a_long_log_is_read_in_parts_and_its_oldest_trials_are_dropped(model, day2, monkeypatch):
    monkeypatch.setattr(watch, "MAX_RECORDS", 25)
    monkeypatch.setattr(watch, "MAX_PER_REPLY", 10)
    with Watched(model) as server:
        server.open()
        server.stream(blocks(day2), watching=False)
        assert len(server.ask("watch")["records"]["entries"]) == 10
        shown = server.look()["history"]["trials"]
    expected = bcimod.replay(model, day2)
    right = [a == b for a, b in zip(expected.labels, expected.predicted, strict=True)]
    assert (shown["count"], shown["recent"]) == (25, right[-20:])


def test_what_is_kept_stops_growing(model, day2, monkeypatch):
    for module in (drift, timing, trials):
        monkeypatch.setattr(module, "_KEPT", 30)
    for module, name in [(watch, "MAX_RECORDS"), (watch, "MAX_BLOCKS"), (trace, "_MOST_TRIALS")]:
        monkeypatch.setattr(module, name, 30)
    monkeypatch.setattr(trace, "_STEP", 1)
    monkeypatch.setattr(source, "_THOROUGH_PERIOD", 0)  # so that every reply holds as much
    sent, sizes = list(blocks(day2, 160)), []
    with Watched(model) as server:
        server.open()
        for lap in range(4):
            server.stream(sent)
            for visitor in range(session.MAX_CLOSED):
                server.open(f"{lap}.{visitor}")
                server.stream(sent[:1], f"{lap}.{visitor}")
                server.ask("close", f"{lap}.{visitor}")
            assert len(server.look()["streams"]) == 1 + session.MAX_CLOSED
            logs = server.service._watch._records, server.service._watch._blocks
            sizes.append(len(pickle.dumps((logs, server.session._streams))))
    assert sizes[-1] - sizes[1] < 120  # which is under two bytes for each trial between them


def test_a_server_of_another_release_is_named_as_such(watched):
    del watched.service._repeatable["watch"]
    with pytest.raises(bcimod.Error, match="another release of bcimod"):
        watched.look()
