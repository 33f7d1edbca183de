"""A live host's feed, on a server inside the test's own process."""

import contextlib

import pytest

import bcimod
from bcimod.bridge.embedded import EmbeddedServer
from bcimod.bridge.feed import Feed
from bcimod.errors import Notice
from tests.bridge.support import blocks


@pytest.fixture
def feed(model):
    with (
        contextlib.closing(EmbeddedServer(model, None, None)) as server,
        contextlib.closing(Feed(server.endpoint, lambda: 80, connect=server.connect)) as feed,
    ):
        yield feed


def test_an_embedded_server_answers_as_a_decoder_does(feed, model, day2):
    decoder = bcimod.Decoder(model)
    for block in blocks(day2):
        assert feed.process(*block) == decoder.process(*block)


def test_the_operator_of_an_embedded_server_is_told_each_thing_once(model, tmp_path):
    (tmp_path / f"stream-s1.{model._identity[:12]}.bcimod").write_bytes(b"damaged")
    with (
        contextlib.closing(EmbeddedServer(model, None, tmp_path)) as server,
        pytest.warns(Notice, match="unusable") as told,
    ):
        server.connect(server.endpoint, stream="s1").close()
    assert len(told) == 1


@pytest.mark.parametrize("trouble", [bcimod.Client.Timeout, bcimod.Error])
def test_a_block_that_fails_is_counted_once(feed, model, day2, monkeypatch, trouble):
    def fail(request):
        raise trouble("no server")

    expected = bcimod.Decoder(model).process(day2.data, day2.events).trials
    lost, trials = day2.events[2][0] // 80, []
    for index, block in enumerate(blocks(day2)):
        if index == lost:
            monkeypatch.setattr(feed.client, "_call", fail)
            with pytest.warns(Notice, match="no server"):
                assert feed.process(*block) is None
            monkeypatch.undo()
        elif output := feed.process(*block):
            trials += output.trials
    del expected[2]
    assert [(t.id, t.sample) for t in trials] == [(t.id, t.sample) for t in expected]


def test_a_late_cue_in_dropped_signal_only_uses_up_its_number(feed, day2):
    source = blocks(day2)
    feed.process(next(source)[0], [])
    feed.drop_backlog()
    assert [feed.process(next(source)[0], []) is None for _ in range(2)] == [True, False]
    assert [feed.late_cue("left", sample) for sample in (-1, 159, 160)] == [False, False, True]
    [trial] = feed.process(day2.data[:, 240:800], []).trials
    assert (trial.id, trial.sample) == (2, 160 + 559)
