"""Blocks in either layout, and noticing a host that names the wrong one."""

import itertools

import numpy as np
import pytest

import bcimod
from bcimod.bridge.layout import LayoutCheck
from bcimod.errors import Notice
from tests.bridge.support import Offline, block_request, blocks


@pytest.fixture(scope="module")
def subject(shared):
    """Subject 7's runs of movement, and then those of imagery."""
    folder = shared / "data" / "eegmmidb"
    return [bcimod.read(folder / f"S007R{run:02}.edf") for run in (3, 4)]


@pytest.fixture(scope="module")
def real_model(subject):
    return bcimod.calibrate(subject[:1], {"left": "T1", "right": "T2"}, pipeline="csp")


def play(server, source, order, **more):
    """Send each block in NumPy's `order`, of which "F" is what MATLAB's X(:) gives."""
    return [
        server.ask("block", **block_request(block, events, data=block.tobytes(order), **more))
        for block, events in source
    ]


def blocks_until_alarm(signal, size, sent, named, most=100):
    """How many it takes, or None. The check is never let rest."""
    check = LayoutCheck()
    for index in range(min(most, signal.shape[1] // size)):
        block = signal[:, index * size : (index + 1) * size]
        check.add(block.ravel(sent).reshape(block.shape, order=named))
        check.add(block[:, :0])  # as from a host that polls its amplifier
        if check.transposed:
            return index + 1
    return None


def test_the_two_layouts_give_the_same_replies(model, day2):
    replies = []
    for order, layout in (("C", None), ("C", "channel-major"), ("F", "interleaved")):
        with Offline(model) as server:
            server.open()
            replies.append(play(server, blocks(day2), order, layout=layout))
    assert replies[0] == replies[1] == replies[2]
    assert all(reply["ok"] for reply in replies[0])


@pytest.mark.parametrize(("order", "layout"), [("F", None), ("C", "interleaved")])
def test_transposed_eeg_is_flagged_before_the_first_trial_and_teaches_nothing(
    real_model, subject, order, layout
):
    source = blocks(subject[1], 16)
    with Offline(real_model) as server:
        server.open()
        with pytest.warns(Notice, match="looks transposed"):
            replies = play(server, itertools.islice(source, 400), order, layout=layout)
        flagged = replies[40:]  # after 4 s
        assert all(not reply["ok"] and reply["flags"][0].startswith("layout:") for reply in flagged)
        assert [trial["ok"] for reply in replies for trial in reply["trials"]] == [False] * 4
        assert sum("notices" in reply for reply in replies) == 1
        assert server.ask("state")["data"] == server.ask("state", initial=True)["data"]
        assert not server.ask("status")["stream"]["paused"]

        mended = play(server, itertools.islice(source, 400), "C")[200:]
        assert {trial["ok"] for reply in mended for trial in reply["trials"]} == {True}
        assert server.ask("state")["data"] != server.ask("state", initial=True)["data"]


@pytest.mark.parametrize("size", [1, 2, 3, 8, 16, 64, 160])
@pytest.mark.parametrize("rows", [slice(None), slice(8, 14, 2)], ids=["64 channels", "3 channels"])
def test_real_eeg_raises_the_alarm_only_if_it_is_transposed(subject, size, rows):
    signal = subject[1].data[rows]
    assert blocks_until_alarm(signal, size, "C", "C") is None
    assert blocks_until_alarm(signal, size, "F", "F") is None
    if size >= 8:
        assert blocks_until_alarm(signal, size, "F", "C", most=400)


def _signals(channels):
    rng, time = np.random.default_rng(0), np.arange(1600)
    noise, hum = rng.normal(size=(channels, len(time))), np.sin(2 * np.pi * 60 / 160 * time)
    drifting = noise.cumsum(axis=1)
    return {
        "noise": noise,
        "the same noise on all": np.tile(noise[0], (channels, 1)),
        "hum": noise + 100 * hum,
        "a generated sine": np.tile(hum, (channels, 1)).astype("f4"),
        "a ramp": 0.1 * np.arange(noise.size).reshape(-1, channels).T,
        "a counter and an idle trigger": np.vstack([time % 256, drifting, 0 * time]),
        "one block over and over": np.tile(noise[:, :16], 100),
        "spikes": drifting + 1e6 * (rng.random(noise.shape) < 0.01),
        "zeros": 0 * noise,
        "nan": np.where(noise > 1, np.nan, noise),
        "huge": np.sign(noise) * np.finfo(float).max,
    }


@pytest.mark.parametrize("kind", _signals(2))
def test_other_signals_raise_no_alarm(kind):
    for channels, size, order in itertools.product((3, 16, 64), (4, 16), "CF"):
        assert blocks_until_alarm(_signals(channels)[kind], size, order, order) is None


def test_few_blocks_of_a_long_stream_are_examined(model, day2, monkeypatch):
    examined, add = [], LayoutCheck.add
    monkeypatch.setattr(LayoutCheck, "add", lambda *given: examined.append(add(*given)))
    with Offline(model) as server:
        server.open()
        sent = len(play(server, blocks(day2, 4), "C"))
    assert 0 < len(examined) < sent / 10
