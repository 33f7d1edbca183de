"""A server that stalls or dies in mid-run."""

import contextlib
import itertools
import time
from concurrent import futures

import numpy as np
import psutil
import pytest

import bcimod
from bcimod.bridge import feed
from bcimod.bridge.launch import LocalServer
from bcimod.decoding.results import Output
from bcimod.plugins.bci2000 import link
from bcimod.plugins.bci2000.settings import System, read_settings
from bcimod.plugins.bci2000.wire import Layout
from tests.bci2000.host import PATIENCE, parameter
from tests.bci2000.trials import decisions, logged_trials, target_codes
from tests.bridge.support import kill
from tests.wine import skip_under_wine

NO_ANSWER = 128


def endless(host, recording):
    codes = target_codes(recording)
    while True:
        yield from host.blocks(recording.data, TargetCode=codes)


def until(condition, answers):
    """Play blocks until one meets the condition."""
    deadline = time.perf_counter() + PATIENCE
    while not condition(answer := next(answers)):
        assert time.perf_counter() < deadline
    return answer


def decided(answer):
    return answer.states["BcimodDecision"] and answer.states["BcimodFlags"] != NO_ANSWER


def test_the_users_server_is_killed_and_restarted(host, model_path, second_day, tmp_path):
    with LocalServer(model_path, tmp_path) as server:
        host.set_config(second_day, 80, BcimodServer=server.endpoint, BcimodTimeout="1.5s")
        answers = endless(host, second_day)
        until(decided, answers)
        kill(server)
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
    [server] = host.servers()
    server.kill()
    until(lambda answer: answer.states["BcimodFlags"] != NO_ANSWER, host.blocks(second_day.data))
    host.stop()
    _, scores = decisions(host.run(second_day.data, TargetCode=codes))

    expected = bcimod.replay(bcimod.load(model_path), [second_day, second_day]).scores
    np.testing.assert_allclose(scores, expected[len(expected) // 2 :], rtol=1e-6)
    assert any("learning is kept" in text for _, text in host.statuses)


def test_the_server_does_not_outlive_a_terminated_module(host, model_path, second_day):
    host.set_config(second_day, BcimodModel=model_path)
    [server] = host.servers()
    host.process.terminate()
    host.process.wait(PATIENCE)
    server.wait(PATIENCE)


def open_link(server, recording, name, memory=None, block=16, **parameters):
    system = System()
    for item in {"BcimodServer": server.endpoint, "BcimodStream": name, **parameters}.items():
        system.add_parameter(parameter(*item))
    layout = Layout(tuple(recording.ch_names), block, recording.sfreq)
    settings = read_settings(system, layout.duration)
    return contextlib.closing(link.Link(settings, layout, memory or link.Memory("")))


@skip_under_wine("psutil never sees a process as suspended")
@pytest.mark.parametrize(("stall", "decodable"), [(50, True), (150, False)])
def test_a_short_stall_loses_no_trial_and_a_long_one_drops_its_blocks(
    stall, decodable, server, model_path, second_day, monkeypatch
):
    monkeypatch.setattr(feed, "_TIMEOUT", PATIENCE)
    data = second_day.data[:, : 16 * stall]
    with open_link(server, second_day, f"stall{stall}") as stream:
        process = psutil.Process(server.pid)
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
    late = [trial.score for trial in stream.take_decided()]
    assert late == pytest.approx([trial.score] * decodable)


@pytest.mark.filterwarnings("ignore::bcimod.errors.Notice")
@pytest.mark.parametrize("lost", [range(2, 5), range(7, 10)], ids=["mid-run", "to the run's end"])
def test_trial_numbers_match_the_cues_after_an_outage(lost, model_path, second_day, tmp_path):
    cues, memory = second_day.events, link.Memory("")
    # From within the first lost trial to just after the cue of the last.
    outage = range(cues[lost[0]][0] + 160, cues[lost[-1]][0] + 80)

    def play(server, outage):
        settings = {"BcimodTimeout": f"{PATIENCE}s"}
        with open_link(server, second_day, "numbers", memory, 80, **settings) as stream:
            call = stream._client._call
            for start in range(0, second_day.data.shape[1] - 79, 80):
                stream._client._call = unreachable if start in outage else call
                events = [(at - start, name) for at, name in cues if 0 <= at - start < 80]
                stream.decode(second_day.data[:, start : start + 80], events, None)
            stream.end_run(None)

    def unreachable(request):
        raise bcimod.Error("no server")

    with LocalServer(model_path, tmp_path) as server:
        play(server, outage)
        play(server, ())

    trials = {trial["id"]: trial["cue"] for trial in logged_trials(tmp_path)}
    assert trials == {n: name for n, (_, name) in enumerate([*cues, *cues]) if n not in lost}


def test_a_wait_that_ends_early_does_not_cut_the_timeout_short(server, second_day, monkeypatch):
    monkeypatch.setattr(link, "wait", lambda pending, _: futures.wait(pending, 1e-6))
    with open_link(server, second_day, "early", BcimodTimeout=f"{PATIENCE}s") as stream:
        process = stream._client.process
        stream._client.process = lambda *args: time.sleep(0.05) or process(*args)
        assert stream.decode(second_day.data[:, :16], [], None) is not None


def test_a_server_without_a_control_signal_steers_by_the_score(server, second_day):
    with open_link(server, second_day, "old") as stream:
        stream._client._sends_control = False
        scale = stream.model.score_scale
        outputs = [
            Output(score * scale, np.zeros(2), label, ok, (), [])
            for score, label, ok in [(-0.5, "left", True), (9, "right", True), (1, "right", False)]
        ]
        controls = [stream.control(output) for output in outputs]
    np.testing.assert_allclose(controls, [[0.5, -0.5], [-3, 3], [0, 0]])
