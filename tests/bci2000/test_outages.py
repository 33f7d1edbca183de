"""A server that stalls or dies in mid-run."""

import contextlib
import itertools
import time
from concurrent import futures

import numpy as np
import psutil
import pytest

import bcimod
from bcimod.bridge.launch import LocalServer
from bcimod.plugins.bci2000 import link
from bcimod.plugins.bci2000.settings import System, read_settings
from bcimod.plugins.bci2000.wire import Layout
from tests.bci2000.host import PATIENCE, parameter
from tests.bci2000.trials import decisions, target_codes

NO_ANSWER = 128


def endless(host, recording):
    codes = target_codes(recording)
    while True:
        yield from host.blocks(recording.data, TargetCode=codes)


def until(condition, answers):
    """Play blocks until one meets the condition."""
    deadline = time.monotonic() + PATIENCE
    while not condition(answer := next(answers)):
        assert time.monotonic() < deadline
    return answer


def decided(answer):
    return answer.states["BcimodDecision"] and answer.states["BcimodFlags"] != NO_ANSWER


def test_the_users_server_is_killed_and_restarted(host, model_path, second_day, tmp_path):
    with LocalServer(model_path, tmp_path) as server:
        host.set_config(second_day, 80, BcimodServer=server.endpoint, BcimodTimeout="1.5s")
        answers = endless(host, second_day)
        until(decided, answers)
        psutil.Process(server.pid).kill()
    for answer in itertools.islice(answers, 50):
        assert answer.states["BcimodFlags"] == NO_ANSWER
        assert not answer.control.any()
    with LocalServer(model_path, tmp_path, server.endpoint):
        until(decided, answers)
        until(lambda answer: answer.control.any(), answers)
        host.stop()
    assert [text for text in host.said(301) if "bad signal" not in text] == [
        "bcimod: the server is late or gone; output is 0 until it is back"
    ]
    assert "bcimod: the server is back" in host.said(100)
    assert any("restarted" in text for text in host.said(100))


def test_the_modules_own_server_is_restarted_with_its_learning(host, model_path, second_day):
    codes = target_codes(second_day)
    host.set_config(second_day, 80, BcimodModel=model_path)
    host.run(second_day.data, TargetCode=codes)
    host.set_config(second_day, 80, BcimodModel=model_path)  # this waits for the last checkpoint
    [server] = psutil.Process(host.process.pid).children()
    server.kill()
    until(lambda answer: answer.states["BcimodFlags"] != NO_ANSWER, host.blocks(second_day.data))
    host.stop()
    _, scores = decisions(host.run(second_day.data, TargetCode=codes))

    expected = bcimod.replay(bcimod.load(model_path), [second_day, second_day]).scores
    np.testing.assert_allclose(scores, expected[len(expected) // 2 :], rtol=1e-6)
    assert any("learning is kept" in text for _, text in host.statuses)


def test_the_server_does_not_outlive_a_terminated_module(host, model_path, second_day):
    host.set_config(second_day, BcimodModel=model_path)
    [server] = psutil.Process(host.process.pid).children()
    host.process.terminate()
    host.process.wait(PATIENCE)
    server.wait(PATIENCE)


@pytest.mark.parametrize(("stall", "decodable"), [(50, True), (150, False)])
def test_a_short_stall_loses_no_trial_and_a_long_one_drops_its_blocks(
    stall, decodable, server, model_path, second_day, monkeypatch
):
    monkeypatch.setattr(link, "_TIMEOUT", PATIENCE)
    system = System()
    for name, value in (("BcimodServer", server.endpoint), ("BcimodStream", f"stall{stall}")):
        system.add_parameter(parameter(name, value))
    layout = Layout(tuple(second_day.ch_names), 16, second_day.sfreq)
    data = second_day.data[:, : 16 * stall]
    process = psutil.Process(server.pid)
    with contextlib.closing(link.Link(read_settings(system, 0.1), layout, "")) as stream:
        process.suspend()
        try:
            until(lambda status: status == psutil.STATUS_STOPPED, iter(process.status, None))
            for index, block in enumerate(np.hsplit(data, stall)):
                assert stream.decode(block, [(3, "left")] * (index == 10), None) is None
        finally:
            process.resume()
        futures.wait(stream._pending)
        until(bool, (stream.decode(block, [], None) for _ in itertools.count()))

    [trial] = bcimod.Decoder(bcimod.load(model_path)).process(data, [(163, "left")]).trials
    assert [late.score for late in stream.decided] == pytest.approx([trial.score] * decodable)
