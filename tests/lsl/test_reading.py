"""Samples and markers, taken as they come, against what `read` makes of the whole file."""

import warnings

import numpy as np
import pytest
import pyxdf

import bcimod
from bcimod.errors import Notice
from bcimod.plugins.lsl.cues import CueNames
from bcimod.plugins.lsl.markers import Markers
from bcimod.plugins.lsl.timeline import Timeline
from bcimod.recordings.formats.xdf_streams import as_stream
from tests.lsl.support import START, header_of, values_of
from tests.recordings.writers import xdf

CUES = {"left": ("769", "l*"), "right": ("770",)}


def laid_out(stamps, chunk=10, sfreq=100):
    """The number of the sample in each place, or NaN; and the longest wait of one, in samples."""
    timeline, places, longest = Timeline(sfreq), [], 0
    numbers = np.arange(len(stamps), dtype=float)[:, None]
    for at in range(0, len(stamps), chunk):
        for block in timeline.add(numbers[at : at + chunk], stamps[at : at + chunk]):
            lost = block.values is None
            places += [np.nan] * len(block.stamps) if lost else list(block.values[:, 0])
            longest = max(longest, 0 if lost else at - block.values[0, 0])
    return np.array(places), longest


@pytest.mark.parametrize(
    "name",
    [
        "int_markers_with_rate",
        "late_not_lost",
        "markers_numbered",
        "markers_three_columns",
        "markers_with_commas",
        "stream_restarted",
    ],
)
def test_awkward_files_give_the_same_live(shared, name):
    path = shared / "cases" / "recordings" / f"{name}.xdf"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        expected = bcimod.read(path)
    streams = [as_stream(s) for s in pyxdf.load_xdf(path, dejitter_timestamps=False)[0]]
    [markers] = [stream for stream in streams if stream.is_markers]
    names = Markers(markers)
    waiting = [
        event
        for at in range(len(markers.stamps))
        for event in names.add(markers.values[at : at + 1], markers.stamps[at : at + 1])
    ]
    timeline, blocks, events = Timeline(expected.sfreq), [], []
    for part in sorted((s for s in streams if s.is_signal), key=lambda s: s.stamps[0]):
        timeline.restart()
        for at in range(0, len(part.stamps), 10):
            for block in timeline.add(part.values[at : at + 10], part.stamps[at : at + 10]):
                blocks.append(block.values)
                while waiting and waiting[0][0] < block.stamps[-1] - 0.25:
                    time, event = waiting.pop(0)
                    events.append((timeline.place(time), event))
    np.testing.assert_array_equal(np.vstack(blocks).T * 1.0, expected.data)
    # One marker cannot show that its columns will share values, so it gives a bare value too.
    early = [(200, "2")] if name == "markers_three_columns" else []
    assert sorted(events) == sorted(expected.events + early)


def test_a_stall_and_its_burst_are_no_gap():
    due = START + np.arange(3000) / 100
    stamps = np.where((due > START + 10) & (due < START + 14), START + 14, due)
    np.testing.assert_array_equal(laid_out(stamps)[0], np.arange(3000))


def test_what_late_samples_never_catch_up_is_a_gap():
    stamps = START + np.arange(3000) / 100
    stamps[1000:] += np.maximum(np.linspace(0.8, -1.2, 2000), 0.5)
    with pytest.warns(Notice, match=r"0\.50 s of signal are missing"):
        assert np.isnan(laid_out(stamps)[0]).sum() == 50


def test_samples_that_catch_up_slowly_are_not_held_for_long():
    stamps = START + np.arange(3000) / 100
    stamps[1000:1600] += np.linspace(0.3, 0, 600)
    places, longest = laid_out(stamps)
    np.testing.assert_array_equal(places, np.arange(3000))
    assert longest <= 30


@pytest.mark.parametrize("chunk", [1, 10, 3000])
@pytest.mark.parametrize("gaps", [[(1003, 1020)], [(1000, 1200), (1230, 1300)]], ids=str)
def test_gaps_are_filled_in_their_places(chunk, gaps):
    present = np.ones(3000, bool)
    for start, stop in gaps:
        present[start:stop] = False
    with pytest.warns(Notice, match="missing") as told:
        places, _ = laid_out(START + np.flatnonzero(present) / 100, chunk)
    np.testing.assert_array_equal(np.isfinite(places), present)
    assert len(told) == len(gaps)


@pytest.mark.parametrize("seed", range(5))
def test_a_gap_is_found_among_jitter_and_drift(seed):
    rng = np.random.default_rng(seed)
    stamps = START + np.arange(20000) / 100.5 + np.repeat(rng.exponential(0.01, 2000), 10)
    stamps[15000:] += 0.5
    with pytest.warns(Notice, match="missing"):
        lost = np.flatnonzero(np.isnan(laid_out(stamps)[0]))
    assert lost[0] == 15000
    assert 48 <= len(lost) <= 52


def test_a_restarted_sender_that_overlaps_gives_no_time_twice():
    timeline, stamps = Timeline(100), START + np.arange(100) / 100
    list(timeline.add(np.zeros((60, 1)), stamps[:60]))
    timeline.restart()
    blocks = [
        b for at in range(30, 100, 10) for b in timeline.add(np.ones((10, 1)), stamps[at:][:10])
    ]
    np.testing.assert_array_equal(np.concatenate([b.stamps for b in blocks]), stamps[60:])


LEVELS = np.repeat([0, 1, 0, 2, 2, 0, 1, 3, 0], 50)[:, None]
ONE_HOT = [("T0", "", ""), ("T1", "", "")]


@pytest.mark.parametrize("chunk", [1, 7])
@pytest.mark.parametrize(
    "changes",
    [
        {"rate": 100, "format": "int32", "samples": LEVELS},
        {"rate": 100, "samples": [[["", "a", "b", "a"][level]] for level in LEVELS[:, 0]]},
        {"format": "float32", "samples": [[769.0], [769.0], [0.5]]},
        {"type": "annotations", "format": "float32", "channels": ONE_HOT}
        | {"samples": [[4.2, 0], [0, -1], [0, 4.1]]},
    ],
    ids=["lasting codes", "lasting text", "numbers", "one-hot"],
)
def test_markers_have_the_names_that_they_have_in_a_file(tmp_path, changes, chunk):
    stream = {"name": "cues", "type": "Markers", "rate": 0, "format": "string"} | changes
    stream["times"] = START + np.arange(len(stream["samples"])) / (stream["rate"] or 1)
    signal = {"name": "amp", "type": "EEG", "rate": 100, "format": "float32"}
    signal |= {"times": START + np.arange(500) / 100, "samples": np.zeros((500, 2))}
    (tmp_path / "run.xdf").write_bytes(xdf(signal, stream))
    names, values, found = Markers(header_of(stream)), values_of(stream), []
    for at in range(0, len(values), chunk):
        found += names.add(values[at : at + chunk], stream["times"][at : at + chunk])
    assert len(found) >= 3
    events = [(round((time - START) * 100), name) for time, name in found]
    assert sorted(events) == sorted(bcimod.read(tmp_path / "run.xdf").events)


def test_cues_match_by_pattern_and_spelling():
    names = CueNames(CUES, None)
    markers = ["769.0", "left_12", "OVTK_GDF_Right", "0x302", "fixation"]
    assert [names.event(marker) for marker in markers] == ["769", "769", "770", "770", None]
    assert [names.event(marker) for marker in ("770", "770.0")] == ["770", None]  # as in a file


def test_trial_is_a_cue_until_one_names_a_class():
    names = CueNames(CUES, None)
    events = [names.event(marker) for marker in ("trial", "783", "769", "trial")]
    assert events == ["trial", "trial", "769", None]
    other = CueNames(CUES, {"right": ("a",), "trial": ("go",)})
    assert [other.event(marker) for marker in ("trial", "go", "a", "770")] == [
        *(None, "trial", "770", None)
    ]


def test_markers_that_cue_nothing_or_two_classes_are_told_of():
    names = CueNames(CUES, None)
    with pytest.warns(Notice, match=r"they were T1, T2, and the cues are 769") as told:
        assert not any(names.event(marker) for marker in ["T1", "T2"] * 20)
    assert len(told) == 1
    with pytest.warns(Notice, match="would cue both"):
        assert CueNames({"a": ("x*",), "b": ("*y",)}, None).event("xy") is None
    with pytest.raises(bcimod.Error, match="no class 'up'"):
        CueNames(CUES, {"up": ("1",)})
