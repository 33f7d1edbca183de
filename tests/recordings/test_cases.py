"""Files as labs have them. Each stands for a kind of fault, and must give its right result."""

import json
from collections import Counter

import numpy as np
import pytest

import bcimod
from bcimod.recordings.cues import spell_out
from tests.evaluation.support import command, evaluate

pytestmark = pytest.mark.filterwarnings("ignore::bcimod.errors.Notice")
EEG = ["C3", "C4", "Cz", "Pz"]


@pytest.fixture
def cases(shared):
    return shared / "cases" / "recordings"


@pytest.fixture
def calibrate(cases, tmp_path):
    """Run the command, and give the model and the warnings."""

    def run(name, left="L", right="R", *more):
        flags = "--classes", f"l={left}", "--classes", f"r={right}", "-o", tmp_path / "m"
        status, _, notices = command("calibrate", cases / name, *flags, *more)
        assert status == 0, notices
        return bcimod.load(tmp_path / "m"), " ".join(notices)

    return run


def trials(model):
    return tuple(model.calibration["trials"].values())


def counts(recording):
    return Counter(name for _, name in recording.events)


def test_one_set_of_files_counts_once(calibrate, cases, tmp_path):
    model, notices = calibrate("read_twice/noise.*", 1, 2)
    assert (trials(model), model.calibration["at_chance"]) == ((10, 10), True)
    assert notices.count("counts once") == 2
    _, out, notices = command("replay", tmp_path / "m", cases / "read_twice/noise.*")
    assert "of 20 trials" in out
    assert "20 trials of recording 1 were also in the calibration" in notices[-1]


@pytest.mark.parametrize(
    ("name", "left", "right", "channels"),
    [
        ("trigger_settles.bdf", 1, 3, EEG),
        ("int_markers_with_rate.xdf", 1, 2, EEG[:3]),
        ("markers_three_columns.xdf", "Class:1", "Class:2", EEG[:3]),
        ("sample_counter.edf", "L", "R", EEG),
        (
            "duplicate_names.gdf",
            769,
            770,
            ["EEG-Fz", "EEG-0", "EEG-C3", "EEG-1", "EEG-C4", "EEG-2"],
        ),
        ("bids/sub-01_task-mi_eeg.edf", "L", "R", EEG),
        ("bids/*", "L", "R", EEG),
        ("late_not_lost.xdf", "L", "R", EEG[:3]),
        ("markers_with_commas.xdf", "cue,left", "cue,right", EEG[:3]),
        ("markers_numbered.xdf", "left*", "right*", EEG[:3]),
        ("marker_value_channel.edf", 1, 2, EEG),
        ("stream_restarted.xdf", "L", "R", EEG[:3]),
        ("eeg_without_nominal_rate.xdf", "L", "R", EEG[:3]),
        ("cnt_mrk.mat", 1, 2, EEG),
        ("cued.set", "L", "R", EEG),
        ("compressed.xdfz", "left*", "right*", EEG[:3]),
        ("cued-epo.fif", "L", "R", EEG),
    ],
)
def test_ten_trials_of_each_class(calibrate, name, left, right, channels):
    model, _ = calibrate(name, left, right)
    assert (trials(model), list(model._needed), model.sfreq) == ((10, 10), channels, 100)


@pytest.mark.parametrize(
    "name",
    [
        "trigger_settles.bdf", "int_markers_with_rate.xdf", "bids/sub-01_task-mi_eeg.edf",
        "late_not_lost.xdf", "marker_value_channel.edf", "stream_restarted.xdf",
        "eeg_without_nominal_rate.xdf", "cnt_mrk.mat", "cued.set", "compressed.xdfz",
    ],
)  # fmt: skip
def test_every_sample_and_cue_is_in_its_place(cases, name):
    recording = bcimod.read(cases / name)
    assert [sample for sample, _ in recording.events] == list(range(200, 9000, 450))
    assert recording.data.shape[1] == 9300
    assert np.isfinite(recording.data).all()
    assert 5 < recording.data[recording.ch_names.index("C3")].std() < 20  # µV


@pytest.mark.parametrize(
    ("name", "bad"), [("marked_bad_raw.fif", "T7"), ("typed_emg_raw.fif", "EMG")]
)
def test_a_marked_channel_is_left_out_unless_it_is_wanted(calibrate, cases, name, bad):
    recording = bcimod.read(cases / name)
    assert (recording.bad_channels, recording.ch_names) == ([bad], [*EEG, bad])
    model, notices = calibrate(name)
    assert (list(model._needed), model.calibration["at_chance"]) == (EEG, True)
    assert bad in notices
    for flags in (["--keep-bad"], ["--channels", f"C3,C4,{bad}"]):
        assert calibrate(name, "L", "R", *flags)[0].calibration["accuracy"] > 0.9


def test_a_counter_is_named(calibrate):
    assert "non-signal: COUNTER" in calibrate("sample_counter.edf")[1]


@pytest.mark.parametrize(
    ("name", "left", "right", "lost"),
    [("rejected_1023.gdf", 769, 770, 4), ("paused.vhdr", 1, 2, 1)],
)
def test_marked_trials_are_left_out(calibrate, name, left, right, lost):
    model, notices = calibrate(name, left, right)
    assert sum(trials(model)) == 20 - lost
    assert sum(model.calibration["trials_left_out"].values()) == lost
    assert f"leaving out {lost} trials" in notices
    assert trials(calibrate(name, left, right, "--keep-bad")[0]) == (10, 10)


def test_cues_of_unknown_class_give_decisions_and_with_labels_accuracy(calibrate, cases, tmp_path):
    calibrate("rejected_1023.gdf", 769, 770)
    replay = "replay", tmp_path / "m", cases / "unknown_cues.gdf"
    assert "Decisions in 20 trials of unknown class: " in command(*replay)[1]
    blind = json.loads(command(*replay, "--json")[1])
    assert (blind["labels"], blind["accuracy"]) == ([None] * 20, None)
    told = json.loads(command(*replay, "--json", "--labels", cases / "{stem}_labels.mat")[1])
    assert "".join(told["labels"]) == "rrllrlllrlrrrlrrlrll"
    assert told["predicted"] == blind["predicted"]
    assert told["accuracy"] == np.mean(np.array(told["labels"]) == told["predicted"])


def test_evaluate_gives_one_file_of_labels_to_the_test(cases):
    files = cases / "rejected_1023.gdf", cases / "unknown_cues.gdf"
    more = "--labels", cases / "unknown_cues_labels.mat", "--methods", "pmean"
    status, out, _ = evaluate(*files, *more, classes="l=769,r=770")
    assert (status, out.splitlines()[0]) == (0, "1 subject, 20 test trials")


def test_info_passes_over_the_files_that_describe_a_recording(cases):
    status, out, _ = command("info", cases / "bids/*", "--json")
    assert (status, json.loads(out)["events"]) == (0, {"L": 10, "R": 10})


def test_other_spellings_of_an_event():
    events = [(0, "1.000000000000000"), (1, "Stimulus/S  2")]
    recording = bcimod.Recording(np.zeros((1, 9)), 100, ["C3"], events)
    cues = spell_out({"l": ("1",), "r": ("Stimulus/S 2",)}, [recording])
    assert [own[-1] for own in cues.values()] == [name for _, name in events]
    assert spell_out({"r": ("2",)}, [recording]) == {"r": ("2", "Stimulus/S  2")}


def test_mains_hum_costs_no_accuracy(calibrate, cases):
    for pipeline in ("csp", "auto"):
        model, _ = calibrate("hum_day1.edf", "L", "R", "--pipeline", pipeline)
        assert bcimod.replay(model, bcimod.read(cases / "hum_day2.edf")).accuracy == 1


def test_a_pause_in_edf_is_nan(cases):
    recording = bcimod.read(cases / "paused.edf")
    assert np.flatnonzero(np.isnan(recording.data[0])).tolist() == list(range(4600, 7600))
    assert recording.bad_spans == [(4600, 7600)]
    assert counts(recording) == {"L": 10, "R": 10}
    assert (7700, "L") in recording.events


def test_a_comment_with_a_comma(cases):
    events = bcimod.read(cases / "comment_with_comma.vhdr").events
    assert events == [(200, "1"), (499, "eyes shut, then open"), (650, "2")]


@pytest.mark.parametrize(("name", "sfreq"), [("openbci_gui.txt", 200), ("plain_table.csv", 100)])
def test_tables(cases, name, sfreq):
    recording = bcimod.read(cases / name)
    assert (recording.data.shape, recording.sfreq) == ((4, 600), sfreq)
    assert recording.events == [(100, "1"), (400, "2")]
    assert recording.data[:, 0].tolist() == [0.88, 13.41, 10.79, 7.04]


@pytest.mark.parametrize(
    ("name", "scale", "names"),
    [
        ("path_shadow", 1, ["C3", "C4"]),
        ("gain_fT", 2e-9, ["C3", "C4"]),
        ("state_0_bits", 1, ["C3", "C4"]),
        ("state_line_4_fields", 1, ["C3", "C4"]),
        ("names_short_list", 1, ["C3", "Ch2"]),
        ("offset_auto", 1, ["C3", "C4"]),
        ("header_space_padding", 1, ["C3", "C4"]),
        ("unknown_version", 1, ["C3", "C4"]),
    ],
)
def test_headers_that_bci2000_accepts(shared, name, scale, names):
    recording = bcimod.read(shared / "cases" / "bci2000" / f"{name}.dat")
    assert (recording.sfreq, recording.ch_names) == (160, names)
    assert counts(recording)["StimulusCode:1"] == 1
    np.testing.assert_allclose(recording.data[:, 0], np.array([3, 10]) * scale)
