"""The control signal, supervised streams and trial numbers, through the server."""

import json

import numpy as np
import pytest

import bcimod
from bcimod.bridge.launch import LocalServer
from bcimod.bridge.numbering import Numbering
from bcimod.bridge.session import Session
from tests.bridge.support import Offline, block_request, blocks
from tests.engine.support import altered, day, model_of, stream, trials_of


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("session") / "model.bcimod"
    model_of("cmac").save(path)
    return path


def test_a_client_gets_what_a_decoder_gives_and_the_log_has_the_cues(path, tmp_path):
    given = {"supervised": True, "control_gain": 2, "control_smoothing": 0.5}
    cut_short = altered(day(2, 6), day(2, 6).data[:, :5000])
    decoder = bcimod.Decoder(model_of("cmac"), **given)
    with LocalServer(path, tmp_path) as server, bcimod.Client(server.endpoint, **given) as client:
        for recording in (cut_short, day(2, 6)):
            outputs = stream(client, recording, 160)
            assert outputs == stream(decoder, recording, 160)
            client.new_run()
            decoder.new_run()
    cued = [name for _, name in day(2, 6).events]
    assert [trial.cue for trial in trials_of(outputs)] == cued
    log = map(json.loads, (tmp_path / "trials.jsonl").read_text().splitlines())
    assert [line["cue"] for line in log if line["kind"] == "trial"] == cued[:5] + cued


@pytest.mark.filterwarnings("ignore:the server restarted")
def test_trial_ids_match_the_cues_after_an_outage(path, tmp_path):
    """The outage takes the end of trial 1 and the cue of trial 2."""
    test, trials = day(2, 6), []
    pieces = list(blocks(test, 440))
    with LocalServer(path, tmp_path) as server:
        client = bcimod.Client(server.endpoint, stream="s")
        for block, events in pieces[:3]:
            trials += client.process(block, events).trials
    client.timeout = 0.05
    for block, events in pieces[3:5]:
        with pytest.raises(bcimod.Client.Timeout):
            client.process(block, events)
    client.timeout = 10
    with LocalServer(path, tmp_path, server.endpoint), client:
        for block, events in pieces[5:]:
            trials += client.process(block, events).trials
    assert [trial.id for trial in trials] == [0, 3, 4, 5]
    assert [(t.sample - 559, t.cue) for t in trials] == [test.events[t.id] for t in trials]


def test_first_trial_skips_ids_but_never_goes_back_or_renumbers_an_open_trial():
    signal = day(2, 6).data[:, :200]
    with Offline(model_of("cmac")) as server:
        server.open()
        refused = server.ask("block", **block_request(signal, [(900, "left")]), first_trial=99)
        assert refused["error"] == "invalid"
        assert server.ask("block", **block_request(signal, [(0, "left")]), first_trial=-1)["error"]
        ids = []
        for first_trial in (0, 5, 2, None, None, None):
            request = block_request(signal, [] if first_trial is None else [(0, "left")])
            ids += [
                t["id"] for t in server.ask("block", **request, first_trial=first_trial)["trials"]
            ]
        assert ids == [0, 5, 6]
        assert server.ask("feedback", label="left", trial=3)["used"] is False
        assert server.ask("feedback", label="left", trial=6)["used"] is True


def test_only_a_trial_that_the_run_cuts_short_gives_its_id_back():
    numbering = Numbering(["a"], 100, 7)
    numbering.add_block(1000, [])
    numbering.add_block(110, [(0, "a"), (5, "other"), (10, "trial"), (50, "a")])
    assert (numbering.samples, numbering.next_trial) == (1110, 10)
    numbering.end_run()
    assert (numbering.samples, numbering.next_trial) == (0, 9)


def test_a_server_of_release_one_is_not_trusted_with_the_new_settings(path, monkeypatch):
    def old_open(session, first_open=Session.open):
        opened = first_open(session)
        return opened | {"version": "0.1.0", "stream": {"next_trial": 0}}

    monkeypatch.setattr(Session, "open", old_open)
    with LocalServer(path) as server:
        bcimod.Client(server.endpoint).close()
        for given in ({"supervised": True}, {"control_gain": 2}):
            with pytest.raises(bcimod.Error, match=r"runs bcimod 0\.1\.0.*upgrade"):
                bcimod.Client(server.endpoint, **given)


def test_an_output_without_a_control_signal_says_so():
    out = type(bcimod.Decoder(model_of("cmac")).process(np.zeros((16, 0))))
    with pytest.raises(bcimod.Error, match=r"release 0\.1"):
        _ = out(0.0, [0.5, 0.5], None, True, (), ()).control
