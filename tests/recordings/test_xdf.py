from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bcimod
from bcimod.errors import Notice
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
