"""Tables of samples, events and labels, as programs write them and spreadsheets save them."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bcimod
from bcimod.errors import Notice
from bcimod.recordings.paths import expand
from bcimod.recordings.runs import read_once
from tests.recordings import text_writers as texts
from tests.recordings import writers

VALUES = writers.counts(4, 300) / 4
EVENTS = [(20, "1"), (150, "2"), (200, "2")]
quietly = pytest.mark.filterwarnings("ignore::bcimod.errors.Notice")


def european(text):
    if "\t" not in text:
        text = text.replace(",", ";")
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text)


def with_separator(change):
    return lambda text: change(text, "\t" if "\t" in text else ",")


RESAVED = {
    "as written": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons and decimal commas": european,
    "title and empty rows": with_separator(
        lambda text, s: f"Day 1{s}{s}\n{s}{s}\n" + text.replace("\n", f"\n{s}{s}\n")
    ),
    "quotes": lambda text: re.sub(r"([^,\t\n]+)", r'"\1"', text),
    "no last line break": str.rstrip,
}


@quietly
@pytest.mark.parametrize("resaved", RESAVED)
@pytest.mark.parametrize("writer", texts.WRITERS)
def test_each_format_reads_the_same_as_a_spreadsheet_saves_it(opened, writer, resaved):
    rec = opened("a.csv", RESAVED[resaved](texts.WRITERS[writer](VALUES, EVENTS, 256)))
    assert_array_equal(rec.data, VALUES)
    assert (rec.sfreq, rec.events) == (256, [] if writer == "old OpenBCI" else EVENTS)


@quietly
@pytest.mark.parametrize("seed", range(12))
def test_what_was_written_is_read_back(tmp_path, seed):
    rng = np.random.default_rng(seed)
    sfreq, values = rng.choice([125, 200, 250, 256]), rng.integers(-9999, 9999, (4, 150 + seed)) / 4
    samples = np.unique(3 * rng.integers(0, 50, seed)).tolist()
    events = [(at, str(rng.integers(1, 999))) for at in samples]
    path = tmp_path / "a.txt"
    for name, write in texts.WRITERS.items():
        path.write_text(write(values, events, sfreq))
        rec = bcimod.read(path)
        assert_array_equal(rec.data, values)
        assert (rec.sfreq, rec.events) == (sfreq, [] if name == "old OpenBCI" else events)


def table(header, *columns, separator=","):
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows]).lstrip("\n") + "\n"


ROWS = np.arange(300)


@pytest.mark.parametrize(
    ("content", "options", "names", "scale"),
    [
        (table("Time (ms),C3,C4", 4 * ROWS, *VALUES[:2]), {}, ["C3", "C4"], 1),
        (table("t,C3 (mV),C4_mV", ROWS / 250, *VALUES[:2]), {}, ["C3", "C4"], 1e3),
        (table("time,C3,C4\nms,V,V", 4 * ROWS, *VALUES[:2]), {}, ["C3", "C4"], 1e6),
        (table("time,C3,C4\n-,-,-", ROWS / 250, *VALUES[:2]), {}, ["C3", "C4"], 1),
        (table("time,1,2", 1.7e12 + 4 * ROWS, *VALUES[:2]), {}, ["1", "2"], 1),
        (table("# time C3 C4", ROWS / 250, *VALUES[:2], separator=" "), {}, ["C3", "C4"], 1),
        (table(",C3,C4", ROWS, *VALUES[:2]), {"sfreq": 250, "unit": "V"}, ["C3", "C4"], 1e6),
        (table("0,1,2,3", *VALUES), {"sfreq": 250}, ["0", "1", "2", "3"], 1),
        (table("", *VALUES[:2]), {"sfreq": 250}, ["Channel 1", "Channel 2"], 1),
        (table("", ROWS / 250, *VALUES[:3]), {"ch_names": ["time", "A", "B", "-"]}, ["A", "B"], 1),
        (table("", ROWS / 250, *VALUES[:2]), {"ch_names": ["t", " A", " B"]}, ["A", "B"], 1),
        (table("", 4 * ROWS, VALUES[0]), {"ch_names": ["t (ms)", "A (mV)"]}, ["A"], 1e3),
        (table("", VALUES[0]), {"sfreq": 250, "ch_names": ["A (mV)"]}, ["A"], 1e3),
        (table("t,1,2", ROWS / 250, *VALUES[:2]), {"ch_names": ["A", " B"]}, ["A", "B"], 1),
        (table("", "AB", *VALUES[:2].T), {"sfreq": 250, "axes": "channels,samples"}, ["A", "B"], 1),
    ],
)
def test_headings_and_options(opened, content, options, names, scale):
    rec = opened("a.csv", content, **options)
    assert (rec.sfreq, rec.ch_names) == (250, names)
    assert_allclose(rec.data, VALUES[: len(names)] * scale)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (table("C3,C4", *VALUES[:2]), "--sfreq"),
        (table("time,C3", 4 * ROWS, VALUES[0]), "--sfreq"),  # in which unit?
        (table("time,C3", ["9.47E+08"] * 300, VALUES[0]), "--sfreq"),
        (table("", *writers.counts(600, 3)), "--axes channels,samples"),
        (table("time,C3", ROWS[::-1] / 250, VALUES[0]), "line 3: its rows were sorted"),
        (table("time,C3", ROWS % 150 / 250, VALUES[0]), "line 152.*more than one run"),
        (table("time,C3", ROWS / 250, [*VALUES[0, 1:], "x"]), "line 301 has 'x'"),
        (table("time;C3", ROWS / 250, ["1,234"] * 300, separator=";"), "one decimal mark"),
        (table("time,C3", ["#N/A", *ROWS[1:] / 250], VALUES[0]), "line 2 has '#N/A' in place"),
        (table("C3;C4", ["#DIV/0!", *ROWS[1:]], ROWS, separator=";"), "line 2 has '#DIV/0!'"),
        (table("C3;C4", ["1.234.567,5"] * 300, ROWS, separator=";"), "thousands separator"),
        ("onset\tduration\ttrial_type\n1\t2\tleft\n", "--events"),
    ],
)
def test_a_refusal_names_what_is_missing(opened, content, cause):
    with pytest.raises(bcimod.Error, match=cause):
        opened("a.csv", content)


def test_lost_rows_and_empty_cells_are_nan(opened):
    lines = texts.plain(VALUES, EVENTS, 250).splitlines(keepends=True)
    lines[5] = re.sub(",[^,]*", ",", lines[5], count=1)
    with pytest.warns(Notice, match="2 of 300"), pytest.warns(Notice, match="from line 6"):
        rec = opened("a.csv", "".join(lines[:101] + lines[103:]))
    assert np.flatnonzero(np.isnan(rec.data[0])).tolist() == [4, 100, 101]
    assert rec.events == EVENTS


def test_stamps_taken_on_arrival_give_the_usual_rate_and_no_gaps(opened):
    stamps = (np.arange(3000) // 12 * 12 + 12) / 256.7
    with pytest.warns(Notice, match=r"give 256\.7.* taken to be 256 Hz"):
        rec = opened("a.csv", table("timestamps,TP9", stamps, writers.counts(1, 3000)[0]))
    assert (rec.sfreq, rec.data.shape) == (256, (1, 3000))


def test_a_label_on_every_row_is_a_block_that_can_be_cut(opened):
    content = table("C3,counter,label", VALUES[0], ROWS, np.repeat([0, 1, 0], [130, 100, 70]))
    with pytest.warns(Notice, match="no signal: counter"):
        whole, cut = (opened("a.csv", content, sfreq=10, cut=each).events for each in (None, 4))
    assert whole == [(0, "0"), (130, "1"), (230, "0")]
    assert cut == [(0, "0"), (40, "0"), (80, "0"), (130, "1"), (170, "1"), (230, "0")]


@pytest.fixture
def run(tmp_path):
    """Read a run of 30 s at 10 Hz, with a table as one of its options."""

    def read(option, content, events=(), **more):
        (tmp_path / "run.ov").write_bytes(writers.ov(VALUES, events))
        (tmp_path / "run.txt").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return bcimod.read(tmp_path / "run.ov", **{option: tmp_path / "{stem}.txt"}, **more).events

    return read


def test_a_last_block_is_cut_no_longer_than_the_others(run):
    events = run("events", "onset,label\n0,a\n9,b\n12,a\n", cut=4)
    assert events == [(0, "a"), (40, "a"), (90, "b"), (120, "a"), (160, "a")]


@pytest.mark.parametrize("resaved", RESAVED)
@pytest.mark.parametrize(
    "content",
    [
        "onset\tduration\ttrial_type\tvalue\n2.0\tn/a\tleft\t1\n15.5\t4\tn/a\t2\n",
        "Label,Time (ms)\nleft,2000\n2.0,15500\n",
        "sample,class\n20,left\n155,2\n",
        "type,latency\nleft,21\n2,156\n",
    ],
)
def test_events_from_a_table(run, content, resaved):
    assert run("events", RESAVED[resaved](content)) == [(20, "left"), (155, "2")]


@pytest.mark.parametrize(
    "content", ["2\n1\n", "2,1\n", "2.0 1.0", "truth\n2\n1\n", "trial;class\n1;2\n2;1\n"]
)
def test_labels_from_a_table(run, content):
    assert run("labels", content, [(5, 783), (50, 783)])[1::2] == [(5, "770"), (50, "769")]
    cues = [(1, 768), (5, 800), (46, 768), (50, 800)]
    assert run("labels", content, cues, labels_at=800)[2::3] == [(5, "2"), (50, "1")]


@pytest.mark.parametrize(
    ("option", "content", "events", "cause"),
    [
        ("events", "left\nright\n", [], "--labels"),
        ("events", "onset,label\nsoon,left\n", [], r"in run\.txt, line 2 has 'soon'"),
        ("labels", "1\n2\n1\n", [(5, 783), (9, 783)], "3 labels for 2 cues"),
        ("labels", "1\n2\n", [(1, 7), (2, 7), (3, 8), (4, 8)], "--labels-at"),
    ],
)
def test_events_and_labels_that_do_not_fit_are_refused(run, option, content, events, cause):
    with pytest.raises(bcimod.Error, match=cause):
        run(option, content, events)


def test_bids_gives_events_once_and_marks_channels(opened, tmp_path):
    (tmp_path / "sub-1_events.tsv").write_text("onset\ttrial_type\n0.56\t769\n2\tleft\n")
    rows = "name\ttype\tstatus", "A\tEEG\tgood", "B\tEEG\tbad", "C\tMISC\tgood", "D\tEEG\tn/a"
    (tmp_path / "sub-1_channels.tsv").write_text("\n".join(rows))
    rec = opened("sub-1_eeg.ov", writers.ov(VALUES, [(5, 769)], names="ABCD"))
    assert (rec.events, rec.bad_channels) == ([(5, "769"), (20, "left")], ["B", "C"])


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        ("onset,label\nn/a,left\n1,right\n", "left out 1 events that have no time"),
        ("onset,label\n", "holds no events"),
        ("onset,label\n1,левая\n".encode("cp1251"), "save it as UTF-8"),
    ],
)
def test_events_are_not_lost_in_silence(run, content, notice):
    with pytest.warns(Notice, match=notice):
        run("events", content)


def test_bids_tells_apart_the_values_of_one_type(run):
    content = "onset\ttrial_type\tvalue\n1\tcue\t1\n2\tcue\t2\n3\trest\t9\n"
    expected = [(10, "cue"), (10, "cue/1"), (20, "cue"), (20, "cue/2"), (30, "rest")]
    assert run("events", content) == expected


@pytest.mark.parametrize("scale", [1, 1000])
def test_events_may_be_stamps_of_the_recordings_clock(opened, tmp_path, scale):
    stamps = [scale * (texts.UNIX_TIME + at / 250) for at, _ in EVENTS]
    (tmp_path / "e.csv").write_text(table("timestamp,marker", stamps, [1, 2, 2]))
    assert opened("a.csv", texts.plain(VALUES, [], 250), events=tmp_path / "e.csv").events == EVENTS


def test_any_channel_or_column_can_be_the_trigger(opened):
    codes = np.repeat([0, 4, 0], 100)
    for name, content in [
        ("a.csv", table("C3,Port", VALUES[0], codes)),
        ("a.ov", writers.ov(np.array([VALUES[0], codes]), names=["C3", "Port"])),
    ]:
        rec = opened(name, content, sfreq=10, trigger="port")
        assert (rec.ch_names, rec.events) == (["C3"], [(100, "Port:4")])


def test_a_trigger_may_hold_no_code_as_in_a_run_of_rest(opened):
    rec = opened("a.csv", table("C3,Port", VALUES[0], 0 * ROWS), sfreq=10, trigger="Port")
    assert (rec.ch_names, rec.events) == (["C3"], [])


def test_two_columns_of_markers_are_kept_apart(opened):
    content = table("C3,label,Marker", VALUES[0], np.repeat([1, 2], 150), np.repeat([0, 1, 0], 100))
    assert opened("a.csv", content, sfreq=10).events == [(0, "1"), (100, "Marker:1"), (150, "2")]


@pytest.mark.parametrize(
    "header", ["TimeStamp,RAW_TP9,AUX,Marker", "Timestamp,EEG.TP9,EEG.Counter,MarkerValueInt"]
)
@quietly
def test_a_headsets_file_keeps_its_markers(opened, header):
    rec = opened("a.csv", table(header, ROWS / 256, VALUES[0], ROWS, np.repeat([0, 4, 0], 100)))
    assert (rec.ch_names, rec.events) == (["TP9"], [(100, "4")])


def test_a_unit_is_given_only_to_channels_that_have_none(opened):
    rec = opened("a.csv", table("t,C3 (uV),C4", ROWS / 250, *VALUES[:2]), unit="mV")
    assert_allclose(rec.data, VALUES[:2] * [[1], [1000]])
    with pytest.warns(Notice, match="states its own units"):
        rec = opened("a.edf", writers.edf([("C3", "uV", 4 * VALUES[0])]), unit="V")
    assert_allclose(rec.data[0], 2 * VALUES[0])


@pytest.mark.parametrize(
    "option", [{"axes": "channels,samples"}, {"signal": "x"}, {"labels_at": 1}]
)
def test_an_option_that_a_file_has_no_use_for_gives_a_warning(opened, option):
    with pytest.warns(Notice, match=f"^{min(option)} has no effect with"):
        opened("a.ov", writers.ov(VALUES), **option)


def test_a_dash_skips_a_channel_in_any_format(opened):
    content = table("t,1,EOG,3 (uV),4", ROWS / 250, *VALUES)
    rec = opened("a.csv", content, ch_names=["-", "A", "B", "C"], unit="mV")
    assert (rec.ch_names, rec.bad_channels) == (["A", "B", "C"], ["A"])
    assert_allclose(rec.data, VALUES[1:] * [[1000], [1], [1000]])
    codes = np.repeat([0, 4, 0], 100)
    content = writers.ov(np.array([*VALUES[:3], codes]), names=["1", "2", "3", "Status"])
    rec = opened("a.ov", content, ch_names=["-", "C3", "-", "Status"])
    assert (rec.ch_names, rec.events) == (["C3"], [(100, "4")])
    assert_array_equal(rec.data, VALUES[1:2])


def test_unreadable_letters_give_one_warning(opened):
    with pytest.warns(Notice, match="save it as UTF-8") as caught:
        opened("a.csv", table("t,левая", ROWS / 250, VALUES[0]).encode("cp1251"))
    assert len(caught) == 1


def test_a_wildcard_may_catch_the_files_of_labels(tmp_path):
    (tmp_path / "a.ov").write_bytes(writers.ov(VALUES, [(5, 783)]))
    (tmp_path / "a.txt").write_text("2")
    found = read_once(expand([f"{tmp_path}/a.*"]), {"labels": f"{tmp_path}/{{stem}}.txt"})
    assert [each.events for each in found.values()] == [[(5, "783"), (5, "770")]]


def test_options_that_contradict_a_file_are_refused(opened):
    for options, cause in [
        ({"sfreq": 20}, "states a rate of 10 Hz"),
        ({"ch_names": ["C3"]}, "1 names were given for its 4 channels"),
        ({"ch_names": ["-"] * 4}, "no signal channel"),
        ({"trigger": "DC1"}, "missing channel DC1"),
        ({"unit": "furlong"}, "unit must be a voltage"),
        ({"axes": "time,space"}, "axes must be"),
    ]:
        with pytest.raises(bcimod.Error, match=cause):
            opened("a.ov", writers.ov(VALUES), **options)
