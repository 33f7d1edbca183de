"""Parameters, cues, error signals and steering, without a server."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bcimod import Error
from bcimod.bridge.client import ModelInfo
from bcimod.bridge.streams import stream_name
from bcimod.errors import Notice
from bcimod.plugins.bci2000.settings import System, read_settings
from bcimod.plugins.bci2000.task import Steering, Trials, find_cues
from bcimod.recordings.cues import find_owners
from tests.bci2000.host import parameter

CURSOR = ("TargetCode", "ResultCode", "Feedback", "ErrP")
MODEL = ModelInfo(("a", "b"), {}, 160.0, (), (), "csp", "pmean", (0.5, 3.5), 2.0, "")


def model_with(**cues):
    return replace(MODEL, classes=tuple(cues), cues={k: tuple(v.split()) for k, v in cues.items()})


def configured(states=CURSOR, **parameters):
    """The settings and the system, in which each state takes one byte."""
    system = System()
    for byte, name in enumerate(states):
        system.add_state(f"{name} 8 0 {byte} 0".encode())
    for name, value in ({"BcimodModel": "model"} | parameters).items():
        system.add_parameter(parameter(name, value))
    return read_settings(system, 0.1), system


def trials_for(**parameters):
    settings, system = configured(**parameters)
    return Trials(find_cues(settings, system, model_with(a="T1", b="T2")), settings, system)


def read(trials, size, **states):
    """The events, and each error with the start of the block that it precedes."""
    length = len(states["TargetCode"])
    records = np.array([list(states.get(name, "0" * length)) for name in CURSOR]).astype(np.uint8).T
    events, errors = [], []
    for start in range(0, length, size):
        found, error = trials.read(records[start : start + size])
        events += [(start + offset, name) for offset, name in found]
        errors += [(start, error)] * (error is not None)
    return events, errors


def steering_for(model, targets=None, **parameters):
    if targets:
        values = " ".join(f"{position} 8 8 8" for position in targets)
        parameters.setdefault("CursorPos", ("floatlist", "3 50 50 50"))
        parameters["Targets"] = ("matrix", f"{len(targets)} 6 {values}")
    settings, system = configured(**parameters)
    return Steering(find_cues(settings, system, model), system, model)


def toward(label, model):
    """A control signal of size 1 that points straight at one class."""
    control = np.array([name == label for name in model.classes]) - 1 / len(model.classes)
    return control / control.std()


@pytest.mark.parametrize(("text", "seconds"), [("0.5", 0.05), ("20ms", 0.02), ("1/4s", 0.25)])
def test_a_timeout_counts_blocks_unless_it_has_a_unit(text, seconds):
    assert configured(BcimodTimeout=text)[0].timeout == pytest.approx(seconds)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("BcimodStream", "${Absent}"),
        ("BcimodLearning", "yes"),
        ("BcimodLearning", "3"),
        ("BcimodReset", "2"),
        ("BcimodGain", "-1"),
        ("BcimodGain", "1001"),
        ("BcimodSmoothing", "-1s"),
        ("BcimodSmoothing", "2Hz"),
        ("VisualizeBcimod", "on"),
        ("BcimodTrialStart", "2"),
        ("BcimodErrorScale", "0"),
        ("BcimodTimeout", "3Hz"),
        ("BcimodTimeout", "-1"),
        ("BcimodErrorState", "Absent"),
        ("BcimodCues", ("list", "1 TargetCode:1")),
        ("BcimodCues", ("list", "2 TargetCode:1 Absent:2")),
        ("BcimodCues", ("list", "2 TargetCode:1 TargetCode:256")),
        ("BcimodCues", ("list", "2 TargetCode:1 targetcode:01")),
        ("BcimodCues", ("list", "3 TargetCode:1")),
    ],
)
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(Error, match=name):
        trials_for(**{name: value})


def test_supervised_learning_takes_no_error_state():
    with pytest.raises(Error, match="clear BcimodErrorState"):
        configured(BcimodLearning=2, BcimodErrorState="ErrP")


def test_another_modules_broken_parameter_does_no_harm():
    assert configured(Broken=("matrix", "{ a"))[0].model == "model"


def test_each_participant_and_session_has_a_stream_of_its_own():
    subjects = ["Ann", "Ann B", "AnnB", "李", "王", "", "../x", "x" * 99, "x" * 100]
    names = {
        stream_name(configured(SubjectName=subject, SubjectSession=session)[0].stream)
        for subject in subjects
        for session in ("001", "002")
    }
    assert len(names) == 2 * len(subjects)
    assert "ann-001" in names


@pytest.mark.parametrize("subject", ["Ann", "Zoë B"])
def test_a_stream_can_be_named_after_the_participant_alone(subject):
    def stream(name, session):
        parameters = {"SubjectName": name, "SubjectSession": session}
        return stream_name(configured(BcimodStream="${SubjectName}", **parameters)[0].stream)

    assert stream(subject, "001") == stream(subject, "002") != stream(subject + "é", "001")


@pytest.mark.parametrize(
    ("model", "states", "given_cues", "expected"),
    [
        ({"a": "TargetCode:2 T1", "b": "TargetCode:1"}, CURSOR, "0", "TargetCode:2 TargetCode:1"),
        ({"a": "StimulusCode:3", "b": "StimulusCode:4"}, CURSOR, "0", "TargetCode:1 TargetCode:2"),
        ({"a": "769", "b": "770"}, ["StimulusCode"], "0", "StimulusCode:1 StimulusCode:2"),
        ({"a": "TargetCode:1", "b": "TargetCode:2"}, CURSOR, "2 errp:5 ErrP:7", "ErrP:5 ErrP:7"),
    ],
)
def test_cues_are_the_users_or_the_models_or_numbered_from_1(model, states, given_cues, expected):
    cues = find_cues(*configured(states, BcimodCues=("list", given_cues)), model_with(**model))
    assert " ".join(map(str, cues)) == expected
    assert [cue.event for cue in cues] == [events.split()[0] for events in model.values()]


@pytest.mark.parametrize(
    "cues",
    [
        {"a": "TargetCode:1?", "b": "TargetCode:2?"},
        {"a": "TargetCode:*2 TargetCode:12", "b": "TargetCode:22"},
        {"a": "*etCode:4 StimulusCode:4", "b": "*etCode:3 StimulusCode:3"},
        {"a": "ErrP:1* ErrP:10", "b": "ErrP:2* ErrP:20"},
    ],
)
def test_patterns_cue_what_they_do_in_replay(cues):
    model = model_with(**cues)
    found = find_cues(*configured(), model)
    recorded = [f"{state}:{value}" for state in CURSOR for value in range(256)]
    assert {str(cue): cue.label for cue in found} == find_owners(model.cues, recorded)
    assert all(cue.event in model.cues[cue.label] for cue in found)


@pytest.mark.parametrize("state", ["TargetCode", "StimulusCode"])
@pytest.mark.parametrize(
    ("cues", "expected"),
    [
        ({"a": "Other:2", "b": "Other:1"}, "ba"),
        ({"a": "T2", "b": "T1"}, "ba"),
        ({"a": "771", "b": "769", "c": "770"}, "bca"),
        ({"a": "10", "b": "9"}, "ba"),
        ({"a": "0x30A", "b": "0x309"}, "ba"),
        ({"a": "770.0", "b": "769.0"}, "ba"),
        ({"a": "OVTK_GDF_Right", "b": "OVTK_GDF_Left"}, "ba"),
        ({"a": "T2 T3", "b": "T4 T1"}, "ba"),
        ({"a": "T2", "b": "rest"}, "ab"),
        ({"a": "b1", "b": "a1"}, "ab"),
    ],
)
def test_classes_are_numbered_by_their_codes_in_calibration(state, cues, expected):
    found = find_cues(*configured([state]), model_with(**cues))
    assert {cue.label: cue.value for cue in found} == {c: n for n, c in enumerate(expected, 1)}


def test_a_system_without_cues_gets_a_warning():
    with pytest.warns(Notice, match="nothing is learned"):
        assert find_cues(*configured(["Running"]), model_with(a="T1", b="T2")) == []


@given(st.integers(1, 20))
def test_cues_keep_their_sample_in_blocks_of_any_size(size):
    events, _ = read(trials_for(), size, TargetCode="110022100330222")
    assert events == [(0, "T1"), (4, "T2"), (6, "T1"), (12, "T2")]


def test_a_code_that_outlasts_a_run_is_a_cue_in_the_next():
    trials = trials_for()
    read(trials, 2, TargetCode="01")
    trials.end_run()
    assert read(trials, 2, TargetCode="11")[0] == [(0, "T1")]


def test_the_cue_that_is_showing_is_known():
    trials, showing = trials_for(), []
    for code in "01032":
        read(trials, 1, TargetCode=code)
        showing.append(trials.cued)
    assert showing == [None, "a", None, None, "b"]


def test_trials_can_begin_with_feedback():
    events, _ = read(trials_for(BcimodTrialStart=1), 4, TargetCode="11102222", Feedback="01000011")
    assert events == [(1, "T1"), (6, "T2")]


def test_an_error_is_the_states_peak_up_to_the_next_code():
    trials = trials_for(BcimodErrorState="errp", BcimodErrorScale=4)
    _, errors = read(trials, 2, TargetCode="0110022003300110", ErrP="9001200000400009")
    assert errors == [(4, 0.5), (8, 0.0)]
    assert trials.end_run() == 1.0


def test_result_code_tells_of_a_miss():
    trials = trials_for(BcimodErrorState="ResultCode")
    _, errors = read(trials, 1, TargetCode="11022011022", ResultCode="01000002000")
    assert errors == [(3, 0.0), (6, 1.0), (9, 1.0)]
    assert trials.end_run() is None  # it was stopped within a trial


@pytest.mark.parametrize(
    ("codes", "targets", "expected"),
    [
        ("12", ["50 4 50", "50 96 50"], [[0, -1], [0, 1]]),
        ("21", ["50 4 50", "50 96 50"], [[0, 1], [0, -1]]),
        ("12", ["80 90 50", "50 50 0"], [[0.6, 0.8, 0], [0, 0, -1]]),
        ("132", ["50 96 50", "96 50 50", "50 4 50"], [[0, 1], [0, -1], [1, 0]]),
        ("12", None, [[-1], [1]]),
        ("123", None, np.eye(3)),
    ],
)
def test_a_control_of_size_1_moves_toward_its_target_at_unit_speed(codes, targets, expected):
    model = model_with(**{f"class{code}": f"TargetCode:{code}" for code in codes})
    steering = steering_for(model, targets)
    velocities = [steering.velocity(toward(label, model)) for label in model.classes]
    np.testing.assert_allclose(velocities, expected)
    assert not steering.velocity(np.zeros(len(codes))).any()


@pytest.mark.parametrize("targets", [["4 50 50", "96 50 50"], None])
@pytest.mark.parametrize("states", [CURSOR, (*CURSOR, "StimulusCode")], ids=["live", "playback"])
@pytest.mark.parametrize("order", ["ab", "ba"])
def test_the_lower_code_steers_to_the_first_target(order, states, targets):
    codes = {"a": "StimulusCode:1", "b": "StimulusCode:2"}
    model = model_with(**{label: codes[label] for label in order})
    steering = steering_for(model, targets, states=states)
    # With neither targets nor TargetCode to go by, the second class is positive.
    negative = order[0] if targets is None and "StimulusCode" in states else "a"
    assert steering.velocity(toward(negative, model))[0] == pytest.approx(-1)


@pytest.mark.parametrize(
    "cues",
    [
        {"left": "T1", "right": "T2"},
        {"right": "T2", "left": "T1"},
        {"Left_hand": "T2", "Right_hand": "T1"},
    ],
)
def test_left_goes_left(cues):
    model = model_with(**cues)
    steering = steering_for(model, ["4 50 50", "96 50 50"])
    [left] = [label for label in cues if "eft" in label]
    np.testing.assert_allclose(steering.velocity(toward(left, model)), [-1, 0])


def test_a_class_whose_target_is_on_the_other_side_gets_a_warning():
    with pytest.warns(Notice, match="class right has target 1, on the other side"):
        steering_for(model_with(right="T1", left="T2"), ["4 50 50", "96 50 50"])


@pytest.mark.parametrize(
    ("targets", "cause"),
    [
        (["4 50 50"], "class b needs target 2, but Targets has 1 rows"),
        (["4 50 50", "50 50 50"], "target 2 lies at CursorPos"),
        (["4 50 50", "x 50 50"], "row 2 of Targets"),
    ],
)
def test_targets_that_cannot_be_steered_to_are_refused(targets, cause):
    with pytest.raises(Error, match=cause):
        steering_for(model_with(a="T1", b="T2"), targets)


def test_a_target_without_a_class_gets_a_warning():
    with pytest.warns(Notice, match="NumberTargets is 3"):
        steering_for(model_with(a="T1", b="T2"), ["4 0 0", "9 0 0", "0 0 0"], NumberTargets=3)
