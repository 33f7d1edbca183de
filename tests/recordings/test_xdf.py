import gzip
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bcimod
from bcimod.errors import Notice
from bcimod.recordings.reading.stamps import place_samples
from tests.recordings import writers

VALUES = writers.counts(2, 600)
TIMES = 5 + np.arange(600) / 50
EEG = {
    "name": "amp", "type": "EEG", "rate": 50, "format": "float32",
    "times": TIMES, "samples": VALUES.T,
    "channels": [("C3", "microvolts", "EEG"), ("C4", "", "EEG")],
}  # fmt: skip
CUES = {
    "name": "cues", "type": "Markers", "rate": 0, "format": "string",
    "times": [6.0, 15.0], "samples": [["left"], ["Füße"]],
}  # fmt: skip
EVENTS = [(50, "left"), (500, "Füße")]


def test_streams_in_any_order_with_an_empty_and_an_unrelated_one(opened):
    empty = {**EEG, "name": "off", "times": [], "samples": []}
    gaze = {**EEG, "name": "eyes", "type": "Gaze", "samples": np.ones((600, 9)), "channels": []}
    for streams in list(permutations([EEG, CUES, empty, gaze]))[::5]:
        rec = opened("[é] a.XDF", writers.xdf(*streams))
        assert_array_equal(rec.data, VALUES)
        assert (rec.sfreq, rec.ch_names, rec.events) == (50, ["C3", "C4"], EVENTS)


@pytest.mark.parametrize("kind", ["int16", "int32", "float32"])
def test_numeric_markers_from_another_clock(opened, kind):
    codes = {**CUES, "format": kind, "samples": [[769], [0]], "times": [106, 115], "offset": -100}
    assert opened("a.xdf", writers.xdf(codes, EEG)).events == [(50, "769"), (500, "0")]


def test_triggers_as_a_channel_and_as_a_regular_stream(opened):
    codes = np.zeros((600, 1))
    codes[70:75] = 3
    channels = [*EEG["channels"], ("DIO", "", "stim")]
    inside = {**EEG, "samples": np.hstack([VALUES.T, codes]), "channels": channels}
    beside = {**CUES, "rate": 50, "format": "int32", "times": TIMES, "samples": codes}
    for content in writers.xdf(inside), writers.xdf(beside, EEG):
        rec = opened("a.xdf", content)
        assert (rec.ch_names, rec.events) == (["C3", "C4"], [(70, "3")])


@pytest.mark.parametrize(("unit", "factor"), [("volts", 1e6), ("mV", 1e3), ("0", 1e6), ("-6", 1)])
def test_units(opened, unit, factor):
    stream = {**EEG, "channels": [("C3", unit, "EEG"), ("C4", unit, "EEG")]}
    assert_allclose(opened("a.xdf", writers.xdf(stream)).data, VALUES * factor)


def test_samples_that_come_in_bursts_are_no_gaps(opened):
    bursts = {**EEG, "times": np.repeat(TIMES[24::25], 25)}
    assert_array_equal(opened("a.xdf", writers.xdf(bursts)).data, VALUES)


def test_lost_samples_are_nan_and_shift_no_event(opened):
    kept = np.arange(600) // 20 != 10
    stream = {**EEG, "times": TIMES[kept], "samples": VALUES.T[kept]}
    with pytest.warns(Notice, match="20 of 600 samples are missing"):
        rec = opened("a.xdf", writers.xdf(stream, CUES))
    assert_array_equal(rec.data, np.where(kept, VALUES, np.nan))
    assert rec.events == EVENTS


def test_events_follow_the_time_stamps_when_the_declared_rate_is_wrong(opened):
    with pytest.warns(Notice, match="declares 55 Hz, but its time stamps give 50"):
        assert opened("a.xdf", writers.xdf({**EEG, "rate": 55}, CUES)).events == EVENTS


def test_a_cut_file_keeps_its_whole_chunks(opened):
    with pytest.warns(Notice, match="cut off"):
        rec = opened("a.xdf", writers.xdf(CUES, EEG)[:-3])
    assert_array_equal(rec.data, VALUES[:, :-1])
    assert rec.events == EVENTS


def test_the_choice_of_stream_is_said(opened):
    small = {**EEG, "name": "other", "samples": VALUES.T[:, :1], "channels": []}
    with pytest.warns(Notice, match="only the largest, amp"):
        assert_array_equal(opened("a.xdf", writers.xdf(small, EEG)).data, VALUES)
    with pytest.raises(bcimod.Error, match="no numeric stream"):
        opened("a.xdf", writers.xdf(CUES))


@pytest.mark.parametrize(("every", "catching_up"), [(13, 6), (8, 8), (40, 20)])
@pytest.mark.parametrize("drift", [0, 1e-4, -1e-4])
def test_stamps_that_run_late_and_catch_up_are_no_gap(every, catching_up, drift):
    time = np.arange(12000) / 100
    late = np.maximum(0.3 * (1 - (time - 3) % every / catching_up), 0) * (time >= 3)
    stamps = time * (1 + drift) + late + np.random.default_rng(0).uniform(0, 0.004, len(time))
    assert_array_equal(place_samples(Path(), stamps, 100)[0], np.arange(12000))


@pytest.mark.parametrize("drift", [0, 0.01, -0.01])
def test_a_loss_is_found_under_jitter_and_a_drifting_clock(drift):
    kept = np.delete(np.arange(12000), np.s_[5000:5025])
    stamps = kept / 100 * (1 + drift) + np.random.default_rng(0).uniform(0, 0.02, len(kept))
    assert np.abs(place_samples(Path(), stamps, 100)[0] - kept).max() <= 2


def test_a_stream_that_was_started_again_is_joined(opened):
    first, second = (
        {**EEG, "times": TIMES[part], "samples": VALUES.T[part]} for part in np.s_[:200, 350:]
    )
    with pytest.warns(Notice, match="started 2 times"), pytest.warns(Notice, match="150 of 600"):
        rec = opened("a.xdf", writers.xdf(second, CUES, first))
    assert_array_equal(rec.data[:, 350:], VALUES[:, 350:])
    assert rec.events == EVENTS


def test_a_stream_is_chosen_by_name(tmp_path):
    (tmp_path / "a.xdf").write_bytes(writers.xdf(EEG, {**EEG, "name": "b", "samples": -VALUES.T}))
    assert_array_equal(bcimod.read(tmp_path / "a.xdf", signal="b").data, -VALUES)
    with pytest.raises(bcimod.Error, match="no signal 'c', only amp, b"):
        bcimod.read(tmp_path / "a.xdf", signal="c")


@pytest.mark.parametrize("name", ["cues", "backup"])
def test_markers_that_were_recorded_twice_count_once(opened, name):
    again = {**CUES, "name": name, "times": [6.03, 15.03]}
    with pytest.warns(Notice, match="2 markers of .* repeat"):
        assert opened("a.xdf", writers.xdf(again, EEG, CUES)).events == EVENTS


def test_streams_that_use_one_name_for_different_things_are_kept_apart(opened):
    keys = {**CUES, "name": "keys", "times": [7.0, 8.0], "samples": [["left"], ["space"]]}
    with pytest.warns(Notice, match="cues and keys both send left"):
        events = opened("a.xdf", writers.xdf(keys, EEG, CUES)).events
    assert events == [(50, "cues:left"), (100, "keys:left"), (150, "space"), (500, "Füße")]


def test_a_column_keeps_its_plain_values_unless_another_shares_them(opened):
    labels = [(label, "", "") for label in ("Cue", "Trial", "Block")]
    stream = {**CUES, "times": [6], "samples": [["left", "1", "1"]], "channels": labels}
    names = [name for _, name in opened("a.xdf", writers.xdf(stream, EEG)).events]
    assert names == ["left", "Cue:left", "Trial:1", "Block:1"]


def test_annotations_of_mne_lsl_are_named_by_their_column(opened):
    columns = [(label, "", "") for label in ("left", "Füße")]
    stream = {**CUES, "type": "annotations", "channels": columns}
    stream |= {"times": [6, 15], "samples": [[4.1, 0], [0, -1]], "format": "float32"}
    assert opened("a.xdf", writers.xdf(stream, EEG)).events == EVENTS


def test_our_own_outlets_are_neither_signal_nor_cues(opened):
    decisions = {**CUES, "name": "bcimod-decisions", "source": "bcimod@lab"}
    scores = {**EEG, "name": "bcimod", "source": "bcimod@lab"}
    events = opened("a.xdf", writers.xdf(decisions, scores, EEG, CUES)).events
    assert sorted(events) == sorted(EVENTS + [(at, f"bcimod-decisions:{e}") for at, e in EVENTS])


def test_channels_of_another_type_are_marked(opened):
    stream = {**EEG, "channels": [("C3", "", "EEG"), ("A1", "", "AUX")]}
    assert opened("a.xdf", writers.xdf(stream)).bad_channels == ["A1"]


def test_a_packed_file_that_is_cut_keeps_its_beginning(opened):
    with pytest.warns(Notice, match="cut off"):
        rec = opened("a.xdf.gz", gzip.compress(writers.xdf(EEG))[:-200])
    assert 400 < rec.data.shape[1] < 600
