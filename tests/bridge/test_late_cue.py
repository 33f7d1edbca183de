"""The operation `cue`."""

import pytest

import bcimod
from tests.bridge.support import Offline, block_request
from tests.engine.support import day, model_of

DATA = day(2, 6).data


@pytest.fixture
def server():
    with Offline(model_of("pmean")) as server:
        server.open()
        server.ask("block", **block_request(DATA[:, :400], start=1000))
        yield server


def test_a_cue_lies_on_the_clients_sample_and_a_retry_starts_no_second_trial(server):
    request = server.request("cue", event="left", sample=1360, first_trial=7)
    assert [server.repeat(request)["used"] for _ in range(2)] == [True, True]
    [trial] = server.ask("block", **block_request(DATA[:, 400:1600], start=1400))["trials"]

    [expected] = bcimod.Decoder(model_of("pmean")).process(DATA[:, :1600], [(360, "left")]).trials
    assert (trial["id"], trial["cue"], trial["sample"]) == (7, "left", expected.sample + 1000)
    assert trial["score"] == pytest.approx(expected.score)


@pytest.mark.parametrize(
    ("event", "sample"), [("left", 999), ("left", 1401), ("left", 2**63 - 1), ("blink", 1360)]
)
def test_a_cue_outside_the_run_so_far_is_not_used(server, event, sample):
    assert server.ask("cue", event=event, sample=sample)["used"] is False
    assert server.ask("block", **block_request(DATA[:, 400:1600]))["trials"] == []


@pytest.mark.parametrize(
    "fields", [{"event": "left"}, {"sample": 5}, {"event": "left", "sample": -1}], ids=str
)
def test_a_malformed_cue_is_refused(server, fields):
    assert server.ask("cue", **fields)["error"] == "bad_request"
