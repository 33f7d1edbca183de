"""The module's windows in the Operator."""

import numpy as np
import pytest

import bcimod
from bcimod.decoding.results import Output, Trial
from bcimod.decoding.tally import Tally
from bcimod.plugins.bci2000.displays import Displays
from tests.bci2000.host import Window, frames
from tests.bci2000.trials import said_last, target_codes

TITLE, VISIBLE, AUTO_SCALE = 1, 27, 33


def test_the_operator_sees_control_cue_health_and_trials(host, model_path, second_day):
    data, codes = second_day.data.copy(), target_codes(second_day)
    data[2, 160:240] = np.nan
    host.set_config(second_day, 80, BcimodModel=model_path, VisualizeBcimod=1)
    answers = host.run(data, TargetCode=codes)

    graph, trials = host.windows["BcimodGraph"], host.windows["BcimodTrials"]
    assert graph.properties == (
        "BcimodGraph { control cue bad%20signal } 1 float32 0 1 % 0 2 0 0.5 s 0 59 {0 1 % -2 2 }"
    )
    assert graph.settings[TITLE].endswith("up is right, down is left")
    assert graph.settings[AUTO_SCALE] == "off"
    control, cue, bad = np.array(graph.samples).T
    np.testing.assert_array_equal(control, [answer.control[0] for answer in answers])
    np.testing.assert_array_equal(cue, np.array([0, -1, 1])[codes[79::80]])
    assert list(bad[1:3]) == [0, 1]
    assert not bad[-1]

    recording = bcimod.Recording(data, second_day.sfreq, second_day.ch_names, second_day.events)
    expected = bcimod.replay(bcimod.load(model_path), [recording])
    _, *lines, last = trials.lines
    pairs = enumerate(zip(expected.labels, expected.predicted, strict=True), 1)
    for line, (number, (cued, decided)) in zip(lines, pairs, strict=True):
        assert line.startswith(f"Trial {number}: cued {cued}, decided {decided}")
    total = f"{round(10 * expected.accuracy)} of 10 correct ({expected.accuracy:.0%})"
    assert all(text.endswith(total) for text in (lines[-1], last, said_last(host, "this run")))

    assert graph.settings[VISIBLE] == trials.settings[VISIBLE] == "1"
    host.set_config(second_day, 80, BcimodModel=model_path, VisualizeBcimod=0)
    host.run(data[:, :800])
    assert graph.settings[VISIBLE] == trials.settings[VISIBLE] == "0"
    assert len(graph.samples) == len(answers)


def test_three_classes_have_a_trace_each():
    displays, graph = Displays(), Window()
    displays.open(["left hand", "{right}", "feet:both"], 0.1, gain=1)
    degraded = Output(1.0, np.zeros(3), "{right}", True, ("degraded:C3",), [])
    displays.plot(degraded, np.array([-0.5, 1.0, -0.5]), "feet:both")
    displays.plot(None, np.zeros(3), None)
    for kind, payload in frames(displays.take_messages()):
        if payload.startswith(b"\xffBcimodGraph\0"):
            graph.show(kind, payload.partition(b"\0")[2])

    assert "{ left%20hand %7Bright%7D feet%20both cue bad%20signal }" in graph.properties
    full = np.sqrt(2)
    expected = [[-0.5, 1, -0.5, full, full / 2], [0, 0, 0, 0, full]]
    np.testing.assert_allclose(graph.samples, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("label", "ok", "cue", "line"),
    [
        ("a", True, "a", "Trial 5: cued a, decided a; 1 of 1 correct (100%)"),
        ("b", False, "a", "Trial 5: cued a, decided b on bad signal; 0 of 1 correct (0%)"),
        (None, False, "a", "Trial 5: cued a, no usable signal; 0 of 1 correct (0%)"),
        ("a", True, None, "Trial 5: decided a"),
    ],
)
def test_a_trial_is_described(label, ok, cue, line):
    assert Tally().add(Trial(4, 0, 0.0, np.zeros(2), label, ok, cue)) == line
