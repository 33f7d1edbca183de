"""What the page says of the electrodes, the learning, the timing and the server."""

from itertools import islice

import numpy as np
import pytest

import bcimod
from bcimod.monitor.electrodes import REMEMBERED, locate_on_head
from bcimod.recordings.simulation import simulate
from tests.bridge.support import block_request, blocks, calibrated
from tests.monitor.support import Watched


@pytest.fixture
def seconds(day2):
    """Gives the next so many seconds of signal, in blocks of 0.1 s, after `spoil` has had each."""
    source = blocks(day2, 16)

    def take(count, spoil=lambda block: None):
        for block, events in islice(source, round(10 * count)):
            block = block.copy()
            spoil(block)
            yield block, events

    return take


def set_rows(rows, value):
    return lambda block: block.__setitem__(rows, value(block[rows]))


def title(server):
    return server.look()["headline"]["title"]


@pytest.mark.parametrize(
    ("spoil", "expected", "cause"),
    [
        (set_rows(1, lambda x: 0), "C4 is flat", "unplugged"),
        (set_rows([0, 2], lambda x: np.nan), "C3 and Cz are missing samples", "NaN"),
        (set_rows(3, lambda x: 50 * x), "Fz is very noisy", "loose"),
        (set_rows(slice(None), lambda x: 0), "All 6 channels are flat", "amplifier is on"),
        (set_rows(slice(None), lambda x: 1e6 * x), "The signal has the wrong scale", "volts"),
    ],
)
def test_a_fault_is_named_with_its_cause(watched, seconds, spoil, expected, cause):
    watched.stream(seconds(3))
    assert title(watched) == "The signal is good"
    watched.stream(seconds(1.8, spoil))
    view = watched.look()
    assert (view["headline"]["level"], view["headline"]["title"]) == ("bad", expected)
    assert cause in view["headline"]["detail"]
    assert view["present"]["learning"]["title"] == "Held"
    assert view["present"]["trace"]["gaps"] == [pytest.approx([-1.8, 0], abs=0.15)]


def test_a_dead_channel_is_followed_until_it_is_well_again(watched, seconds):
    watched.stream(seconds(3))
    watched.stream(seconds(6, set_rows(1, lambda x: 0)))
    view = watched.look()
    assert view["headline"]["title"] == "C4 is flat"  # the flag says only "degraded" by now
    assert "estimate" in view["headline"]["detail"]
    assert view["present"]["electrodes"]["levels"] == ["good", "bad", *["good"] * 4]
    assert view["present"]["learning"]["title"] == "On"
    watched.stream(seconds(3))
    assert title(watched) == "C4 is recovering"
    watched.stream(seconds(10))
    assert title(watched).startswith("C4 was flat")
    watched.stream(seconds(REMEMBERED))
    assert title(watched) == "The signal is good"


def test_a_channel_too_noisy_for_comfort_but_not_for_a_flag_stands_out(watched, seconds):
    replies = watched.stream(seconds(25, set_rows(4, lambda x: 5 * x)))
    assert replies[-1]["flags"] == []
    assert title(watched) == "FC3 is much noisier than at calibration"


@pytest.mark.parametrize(
    ("rows", "finding", "headline"),
    [
        (1, "C4 picks up mains hum", "C4 picks up mains hum"),
        (slice(None), "Most channels pick up mains hum", "The signal is good"),
    ],
)
def test_hum_is_named_but_is_not_taken_for_signal(watched, seconds, rows, finding, headline):
    hum = 500 * np.sin(2 * np.pi * 50 * np.arange(16) / 160)
    assert watched.stream(seconds(22, set_rows(rows, lambda x: x + hum)))[-1]["ok"]
    view = watched.look()
    assert [each["title"] for each in view["present"]["electrodes"]["findings"]] == [finding]
    assert view["headline"]["title"] == headline
    assert view["present"]["amplitude"] == pytest.approx(1, abs=0.3)


def test_decisions_that_all_go_one_way_are_pointed_out(watched, day2):
    watched.ask("pause")
    with pytest.warns(UserWarning, match="went to one class"):
        watched.stream(blocks(day2, 160))
    assert title(watched) == "The decisions are one-sided"
    assert "to left" in watched.look()["headline"]["detail"]


@pytest.mark.parametrize("starter", [False, True])
def test_the_amplitude_is_that_of_the_median_channel(model, starter):
    if starter:
        model = bcimod.starter(model.cues, sfreq=160, ch_names=model.ch_names)
    sent = list(blocks(simulate(trials=6, channels=6)))
    with Watched(model) as server:
        server.open()
        server.stream(sent)
        server.stream((2 * block, []) for block, _ in sent)
        assert server.look()["present"]["amplitude"] == pytest.approx(2, rel=0.15)


def test_standard_names_are_placed_however_they_are_written():
    left, right, front, old, other = locate_on_head(["C3..", "EEG c4-A1", "EEG:Fpz", "T3", "EMG"])
    assert left == pytest.approx([-0.5, 0], abs=0.06)
    assert right == pytest.approx([0.5, 0], abs=0.06)
    assert front == pytest.approx([0, 1], abs=0.06)
    assert old == pytest.approx([-1, 0], abs=0.06)
    assert other is None
    assert locate_on_head(["EEG_C3-Cz"]) == [left]
    numbered = [f"{bank}{number}" for bank in "ABCD" for number in range(1, 33)]
    assert not any(locate_on_head(numbered))


@pytest.mark.parametrize(
    ("adapt", "settings", "expected"),
    [
        ("none", {}, "Off: The model has no rule"),
        ("pmean", {}, "On: Without labels. 1 of 1 trial usable"),
        ("pmean", {"supervised": True}, "On: Without labels"),
        ("cmac", {"supervised": True}, "On: With labels"),
        ("supervised", {}, "On: With labels"),
        ("pmean", {"paused": True}, "Paused: By the host. 0 of 1 trial usable"),
    ],
)
def test_it_says_whether_and_how_the_stream_learns(seconds, adapt, settings, expected):
    with Watched(calibrated(adapt=adapt)) as server:
        server.open(**settings)
        server.stream(seconds(7))
        assert "{title}: {detail}".format(**server.look()["present"]["learning"]).startswith(
            expected
        )


def test_learning_that_the_wrong_layout_holds_up_is_not_put_down_to_a_pause(watched, seconds):
    transposed = ((block.ravel("F").reshape(block.shape), []) for block, _ in seconds(10))
    with pytest.warns(UserWarning, match="looks transposed"):
        watched.stream(transposed)
    view = watched.look()
    assert view["present"]["learning"]["title"] == "Held"
    assert "looks transposed" in view["headline"]["detail"]


def test_late_and_lost_blocks_are_counted_but_not_the_break_between_runs(watched, seconds):
    watched.stream(seconds(2))
    watched.ask("new_run")
    watched.wait(0.5)
    watched.stream(seconds(2))
    assert watched.look()["present"]["timing"]["late"] == "0 of 40 blocks late."
    watched.wait(0.15)
    watched.stream(seconds(1))
    assert title(watched) == "Blocks are coming late"
    watched.ask("block", **block_request(*next(seconds(1)), start=(3 + 2) * 160))
    assert watched.look()["present"]["timing"]["late"] == "1 of 51 blocks late; 2.0 s lost."


def test_a_stall_of_the_monitor_is_not_blamed_on_the_host(watched, seconds):
    watched.stream(seconds(1))
    watched.stream(seconds(0.9), watching=False)
    watched.look()
    watched.wait(1.1)
    watched.stream(seconds(2), watching=False)
    watched.stream(seconds(1))
    assert watched.look()["present"]["timing"]["late"] == "0 of 29 blocks late."


def test_a_stream_that_falls_silent_or_closes_is_not_shown_as_good(watched, seconds):
    watched.stream(seconds(7))
    watched.wait(12)
    assert title(watched) == "No signal for 12 s"
    assert not watched.look()["present"]["live"]
    watched.ask("close")
    assert title(watched) == "The stream is closed"
    assert watched.look()["history"]["trials"]["count"] == 1


def test_a_fault_in_another_stream_shows_in_its_tab(watched, day2):
    watched.open("b", stream="Booth2")
    for block, events in islice(blocks(day2, 16), 30):
        watched.stream([(block * (np.arange(6) != 2)[:, None], events)], "a")
        watched.stream([(block, events)], "b")
    view = watched.look()
    assert view["shown"] == "booth2"
    tabs = {each["title"]: each["status"]["title"] for each in view["streams"]}
    assert tabs["Unnamed 1"] == "Cz is flat"
    assert watched.look(view["streams"][0]["key"])["headline"]["title"] == "Cz is flat"


def test_the_trials_outlast_a_restart_unless_the_model_is_another(watched, model, seconds):
    watched.stream(seconds(7))
    watched.look()
    watched.session.lose()
    down = watched.session.view()
    assert down["headline"]["title"] == "The server is not answering"
    assert not down["present"]["live"]

    watched.restart(model)
    watched.open()
    watched.stream(seconds(5))
    view = watched.look()
    assert view["notice"].startswith("The server restarted")
    assert view["history"]["trials"]["count"] == 2
    assert view["present"]["timing"]["late"].startswith("0 of")

    watched.restart(calibrated(seed=1))
    other = watched.look()
    assert "another model" in other["notice"]
    assert (other["streams"], other["headline"]["title"]) == ([], "Waiting for a host")
    assert other["edition"] != view["edition"]
