import numpy as np
import pytest
from numpy.testing import assert_allclose

import bcimod
from bcimod.errors import Notice
from tests.recordings import writers

VALUES = writers.counts()
NAMES = ["C3..", "EEG Cz", "C4"]
SIGNALS = [(name, "uV", row) for name, row in zip(NAMES, VALUES, strict=True)]
TYPED = [(name, row.astype("i2")) for name, row in zip(NAMES, VALUES, strict=True)]


def notes(starts=(0, 1, 2, 3), **texts):
    """Each record's time stamp, with the annotations in the first."""
    lines = [b"+%g\x14\x14\0" % start for start in starts]
    lines[0] += b"".join(b"+%g\x14%s\x14\0" % pair for pair in texts.values())
    return lines


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])  # the content decides which it is
@pytest.mark.parametrize("bdf", [False, True])
def test_samples_names_and_annotations(opened, name, bdf):
    texts = notes(a=(0.7, b"T1"), b=(2, "Füße".encode()), c=(3.9, "Füße".encode("cp1252")))
    rec = opened(name, writers.edf(SIGNALS, bdf=bdf, notes=texts))
    assert_allclose(rec.data, VALUES / 2)
    assert (rec.sfreq, rec.ch_names) == (10, NAMES)
    assert rec.events == [(7, "T1"), (20, "Füße"), (39, "Füße")]


@pytest.mark.parametrize(
    ("unit", "factor"),
    [
        ("µV", 1), ("µV".encode(), 1), ("μV".encode(), 1), (b"\x83\xcaV", 1), ("UV", 1),
        ("mV", 1e3), ("mv", 1e3), ("V", 1e6), ("nV", 1e-3), ("", 1), ("fT", 1),
    ],
)  # fmt: skip
def test_voltages_become_microvolts_and_the_rest_stay(opened, unit, factor):
    rec = opened("a.edf", writers.edf([("C3", unit, VALUES[0])]))
    assert_allclose(rec.data[0], VALUES[0] / 2 * factor)


@pytest.mark.parametrize(("duration", "sfreq"), [("0.04", 250), ("0,04", 250), ("4", 2.5)])
def test_the_rate_comes_from_the_record_duration(opened, duration, sfreq):
    assert opened("a.edf", writers.edf(SIGNALS, duration=duration)).sfreq == sfreq


@pytest.mark.parametrize("bdf", [False, True])
def test_a_cut_file_keeps_its_whole_records(opened, bdf):
    content = writers.edf(SIGNALS, bdf=bdf, notes=notes(a=(1, b"T1")))
    with pytest.warns(Notice, match=r"cut off.* 3\.0 s"):
        rec = opened("a.edf", content[:-7])
    assert_allclose(rec.data, VALUES[:, :30] / 2)
    assert rec.events == [(10, "T1")]
    with pytest.raises(bcimod.Error, match="within its header"):
        opened("a.edf", content[:700])


@pytest.mark.parametrize("declared", [-1, 0, 2])
def test_a_record_count_that_was_never_updated(opened, declared):
    with pytest.warns(Notice, match="not closed"):
        rec = opened("a.edf", writers.edf(SIGNALS, declared=declared))
    assert_allclose(rec.data, VALUES / 2)


def test_a_status_channel_becomes_events_without_the_amplifiers_bits(opened):
    status = np.full(40, -0x700000)
    status[5:8] += 1
    status[8:9] += 200
    status[20:] += 0x10000
    status[30:32] += 1
    rec = opened("a.bdf", writers.edf([*SIGNALS, ("Status", "Boolean", status)], bdf=True))
    assert rec.ch_names == NAMES
    assert rec.events == [(5, "1"), (8, "200"), (30, "1")]


def test_triggers_at_another_rate_beside_annotations(opened):
    first, second = np.zeros(80), np.zeros(40)
    first[[10, 11, 40]], second[9] = 2 * 769, 2 * 3
    signals = [("TRIGGER", "", first), *SIGNALS, ("Marker 2", "", second)]
    rec = opened("a.edf", writers.edf(signals, notes=notes(a=(2, b"769"))))
    assert (rec.sfreq, rec.ch_names) == (10, NAMES)
    assert rec.events == [(5, "769"), (9, "Marker 2:3"), (20, "769")]


def test_a_noisy_trigger_channel_is_neither_events_nor_signal(opened):
    noise = writers.counts(2, 400)
    with pytest.warns(Notice, match="Trigger changes all the time"):
        rec = opened("a.edf", writers.edf([("C3", "uV", noise[0]), ("Trigger", "uV", noise[1])]))
    assert (rec.ch_names, rec.events) == (["C3"], [])


@pytest.mark.parametrize("length", [4, 80])
def test_channels_at_another_rate_are_left_out(opened, length):
    other = np.ones(length, "i2")
    for name, content in [
        ("a.edf", writers.edf([("Pulse", "", other), *SIGNALS])),
        ("a.gdf", writers.gdf([("Pulse", other), *TYPED])),
    ]:
        with pytest.warns(Notice, match="another sampling rate: Pulse"):
            assert_allclose(opened(name, content).data, VALUES / 2)


def test_the_digital_minimum_on_every_channel_is_a_gap(opened):
    values = VALUES.copy()
    values[:, 12:17] = values[:, 20] = values[0, 30:] = -32768
    expected = values / 2
    expected[:, 12:17] = expected[:, 20] = np.nan
    edf = writers.edf([(str(n), "uV", row) for n, row in enumerate(values)])
    gdf = writers.gdf([(str(n), row.astype("i2")) for n, row in enumerate(values)])
    assert_allclose(opened("a.edf", edf).data, expected)
    assert_allclose(opened("a.gdf", gdf).data, expected)
    alone = opened("b.edf", writers.edf([("Cz", "uV", values[1])]))
    assert list(np.flatnonzero(np.isnan(alone.data[0]))) == [12, 13, 14, 15, 16]


def test_a_pause_is_never_closed_up(opened):
    content = writers.edf(SIGNALS, kind="EDF+D", notes=notes([0.5, 1.5, 2.5, 3.5], a=(1, b"T1")))
    assert opened("a.edf", content).events == [(5, "T1")]
    codes = np.zeros(80)
    codes[50:54] = 2 * 3
    texts = notes([0, 1, 7, 8], a=(8.5, b"T1"))
    with pytest.warns(Notice, match="50 of 90 samples are missing"):
        rec = opened(
            "a.edf", writers.edf([*SIGNALS, ("TRG", "", codes)], kind="EDF+D", notes=texts)
        )
    assert_allclose(rec.data, np.insert(VALUES / 2, [20] * 50, np.nan, axis=1))
    assert (rec.events, rec.bad_spans) == ([(75, "3"), (85, "T1")], [(20, 70)])
    for starts, cause in ([0, 1, 1, 2], "overlap"), ([0, 1, 2, 999999], "jump too far"):
        with pytest.raises(bcimod.Error, match=cause):
            opened("a.edf", writers.edf(SIGNALS, kind="EDF+D", notes=notes(starts)))


@pytest.mark.parametrize(("version", "extension"), [(1.25, 0), (2.11, 0), (2.2, 1), (2.22, 2)])
def test_gdf_versions_with_many_events(opened, version, extension):
    events = [(n // 8, 769 + n % 2) for n in range(300)]
    rec = opened("a.gdf", writers.gdf(TYPED, events, version=version, extension=extension))
    assert_allclose(rec.data, VALUES / 2)
    assert (rec.sfreq, rec.ch_names) == (20, NAMES)
    assert rec.events == [(sample, str(code)) for sample, code in events]


def test_gdf_with_several_sample_types(opened):
    typed = [(t, row.astype(t)) for t, row in zip(["i4", "f4", "f8"], VALUES, strict=True)]
    assert_allclose(opened("a.gdf", writers.gdf(typed)).data, VALUES / 2)


@pytest.mark.parametrize("version", [1.25, 2.11])
def test_gdf_events_have_their_own_rate(opened, version):
    content = writers.gdf(TYPED, [(100, 769)], version=version, event_rate=200)
    assert opened("a.gdf", content).events == [(10, "769")]


def test_gdf_with_no_record_count_keeps_its_events_out_of_the_signal(opened):
    rec = opened("a.gdf", writers.gdf(TYPED, [(n, 769) for n in range(30)], declared=-1))
    assert_allclose(rec.data, VALUES / 2)
    assert len(rec.events) == 30


def test_a_cut_gdf_says_what_is_lost(opened):
    content = writers.gdf(TYPED, [(3, 769), (9, 770)])
    with pytest.warns(Notice, match="kept 1 of 2 events"):
        assert opened("a.gdf", content[:-1]).events == [(3, "769")]
    with pytest.warns(Notice, match="cut off"), pytest.warns(Notice, match="lost its events"):
        assert_allclose(opened("a.gdf", content[:-25]).data, VALUES[:, :30] / 2)
    with pytest.warns(Notice, match="damaged event table"):
        assert_allclose(opened("a.gdf", content[:-15]).data, VALUES / 2)
    assert opened("a.gdf", content[:-20]).events == []  # a file without events needs no table
