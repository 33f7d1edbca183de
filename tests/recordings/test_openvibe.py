import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import bcimod
from bcimod.errors import Notice
from tests.recordings import writers

VALUES = writers.counts() / 8
NAMES = ["C3", "Cz", "C4"]
EVENTS = [(0, 32769), (7, 768), (7, 786), (21, 769)]
NAMED = [(sample, str(code)) for sample, code in EVENTS]
CSV = writers.csv(VALUES, EVENTS)
OLD_SIGNAL, OLD_EVENTS = writers.old_csv(VALUES, EVENTS)


def assert_same(rec):
    assert_array_equal(rec.data, VALUES)
    assert (rec.sfreq, rec.ch_names, rec.events) == (160, NAMES, NAMED)


def both(**options):
    yield "a.ov", writers.ov(VALUES, EVENTS, names=NAMES, sfreq=160, **options)
    yield "a.csv", writers.csv(VALUES, EVENTS, **options)


@pytest.mark.parametrize("signal", [0, 1, 2])
@pytest.mark.parametrize("delay", [0, 1234])
def test_ov_streams_in_any_order_and_from_any_time(opened, signal, delay):
    content = writers.ov(VALUES, EVENTS, names=NAMES, sfreq=160, signal=signal, delay=delay)
    assert_same(opened("a.ov", content))


def test_overlapping_epochs_are_joined(opened):
    for name, content in both(block=8, starts=range(0, 33, 2)):
        assert_same(opened(name, content))


def test_missing_chunks_are_nan_and_shift_no_event(opened):
    expected = np.where(np.arange(40) // 4 == 3, np.nan, VALUES)
    for name, content in both(starts=[0, 4, 8, 16, 20, 24, 28, 32, 36]):
        with pytest.warns(Notice, match=r"4 of 40 samples are missing, the first at 0\.075 s"):
            rec = opened(name, content)
        assert_array_equal(rec.data, expected)
        assert rec.events == NAMED


def test_a_cut_file_keeps_what_is_whole(opened):
    (_, ov), _ = both()
    for name, content, kept in [
        ("a.ov", ov[:-5], 36),
        ("a.ov", ov + bytes(100), 40),
        ("a.csv", CSV[:-12], 39),
        ("a.csv", CSV[:-12] + "\0" * 100, 39),
        ("a.csv", CSV.encode("utf-16")[:-25], 39),
    ]:
        with pytest.warns(Notice, match="cut off"):
            assert_array_equal(opened(name, content).data, VALUES[:, :kept])


def test_events_outside_the_signal(opened):
    assert opened("a.ov", writers.ov(VALUES, [(39, 800), (40, 32770)])).events == [(39, "800")]
    with pytest.warns(Notice, match="left out 1 of the events.*769"):
        assert opened("a.ov", writers.ov(VALUES, [(100, 769)])).events == []


def test_ov_without_names_or_samples(opened):
    assert opened("a.ov", writers.ov(VALUES)).ch_names == ["Channel 1", "Channel 2", "Channel 3"]
    with pytest.raises(bcimod.Error, match="no signal stream with samples"):
        opened("a.ov", writers.ov(VALUES, EVENTS, starts=[]))


def european(text):
    return text.replace(",", ";").replace(".", ",")


def quoted(text):
    return re.sub(r"[^,;\n]+", lambda cell: f'"{cell[0].replace(".", ",")}"', text)


RESAVED = {
    "as written": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "old Mac lines": lambda text: text.replace("\n", "\r"),
    "no last newline": lambda text: text.rstrip(),
    "decimal commas": european,
    "quoted decimal commas": quoted,
    "tabs": lambda text: re.sub("[,;]", "\t", text),
    "spaces": lambda text: re.sub("([,;])", r" \1 ", text),
    "title": lambda text: ("sep=;\nSéance 1, sujet 7;;\n\n" + text).encode("cp1252"),
    "empty rows": lambda text: european(text).replace("\n", "\n;;;;\n\n"),
    "empty columns": lambda text: re.sub("(?m)^(.+)$", r";\1;;", european(text)),
    "short rows": lambda text: re.sub("(?m)[,;]+$", "", text),
    "no trailing zeros": lambda text: re.sub(r"(\.\d*?)0+\b", r"\g<1>0", text),
    "lower case": lambda text: re.sub("Time|Hz|Event|Rate", lambda word: word[0].lower(), text),
}


@pytest.mark.parametrize("resave", RESAVED.values(), ids=RESAVED)
def test_a_csv_saved_again_reads_the_same(opened, tmp_path, resave):
    assert_same(opened("new.csv", resave(CSV)))
    events = resave(OLD_EVENTS)
    (tmp_path / "old_stim.csv").write_bytes(events.encode() if isinstance(events, str) else events)
    assert_same(opened("old.csv", resave(OLD_SIGNAL)))


def test_times_rounded_by_a_spreadsheet(opened):
    assert_same(opened("a.csv", re.sub(r"(?m)^\d\.\d+", lambda t: f"{float(t[0]):.2f}", CSV)))


def test_a_column_of_notes_is_left_out(opened):
    noted = CSV.replace("\n", ",blinked\n").replace("blinked", "Notes", 1)
    with pytest.warns(Notice, match="columns after Event Duration: Notes"):
        assert_same(opened("a.csv", noted))


def with_cell(line, column, text, source=CSV, separator=","):
    rows = [row.split(separator) for row in source.split("\n")]
    rows[line - 1][column : column + 1] = [] if text is None else [text]
    return "\n".join(map(separator.join, rows))


def test_nan_in_its_spellings(opened):
    for text in ["nan", "NaN", "-nan(ind)", "1.#QNAN"]:
        assert np.argwhere(np.isnan(opened("a.csv", with_cell(5, 3, text)).data)).tolist() == [
            [1, 3]
        ]


HEADER, *ROWS = CSV.splitlines(keepends=True)
AMBIGUOUS = {
    "line 5 has '#VALUE!'": with_cell(5, 3, "#VALUE!"),
    "line 5 has '1_000'": with_cell(5, 3, "1_000"),
    "line 5 has an empty cell": with_cell(5, 3, ""),
    "line 5 has 7 cells": with_cell(5, 3, None),
    "holds the separator": CSV.replace("Cz", "Cz,ref"),
    "decimal marks commas": CSV.replace(".", ","),
    "thousands separator": with_cell(5, 3, "123.456.789", european(CSV), ";"),
    "1.234 in line 5": with_cell(5, 3, "1.234", european(CSV), ";"),
    "1,234 in line 5": with_cell(5, 3, '"1,234"'),
    "times of day": CSV.replace("768:786", "781:06:00"),
    "'32.769' at": european(CSV).replace("32769", "32.769"),
    "rows were sorted": "".join([HEADER, *reversed(ROWS)]),
    "does not fit 320 Hz": CSV.replace("160Hz", "320Hz"),
    "more than one run": CSV + writers.csv(-VALUES).partition("\n")[2],
    "line 42 has 'Time:160Hz'": CSV + CSV,
    "no OpenViBE header": "".join(ROWS),
    "out of order": CSV.replace("Time:160Hz,Epoch", "Epoch,Time:160Hz"),
    "no samples": HEADER,
    "must have Epoch": CSV.replace("Epoch,", ""),
    "matrix stream": "Time:2,End Time,1,2,Event Id,Event Date,Event Duration\n0,1,2,3,,,\n",
    "only events": "Event Id,Event Date,Event Duration\n769,1.0,0.0\n",
    "Sampling Rate column": OLD_SIGNAL.replace(";160\n", ";\n"),
    "workbook": b"PK\x03\x04 and so on",
}


@pytest.mark.parametrize(("cause", "content"), AMBIGUOUS.items(), ids=AMBIGUOUS)
def test_a_csv_that_could_be_misread_names_the_cause(opened, cause, content):
    with pytest.raises(bcimod.Error, match=cause):
        opened("a.csv", content)


@pytest.mark.parametrize(
    ("signal", "events"),
    [
        ("s1_signal.csv", "s1_stimulation.csv"),
        ("s1.CSV", "S1-Stimulations.csv"),
        ("signal-[10.00.00].csv", "events-[10.00.00].csv"),
    ],
)
def test_either_file_of_an_old_pair_opens_both(opened, tmp_path, signal, events):
    (tmp_path / "s2_stimulation.csv").write_text(OLD_EVENTS.replace("769", "770"))
    with pytest.warns(Notice, match="has no events"):
        assert opened(signal, OLD_SIGNAL).events == []
    assert_same(opened(events, OLD_EVENTS))
    assert_same(bcimod.read(tmp_path / signal))


def test_an_old_pair_is_never_guessed(opened, tmp_path):
    with pytest.raises(bcimod.Error, match="only events"):
        opened("s1_stim.csv", OLD_EVENTS)
    (tmp_path / "s1_events.csv").write_text(OLD_EVENTS)
    with pytest.raises(bcimod.Error, match=r"both s1_events\.csv and s1_stim\.csv"):
        opened("s1.csv", OLD_SIGNAL)
