"""Codes on a port whose bits settle, overlap or carry buttons."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bcimod.recordings.triggers import decode
from tests.recordings import writers


def port(*runs, idle=0):
    """Each run is (code, samples), between two stretches of the idle level."""
    levels, lengths = zip((idle, 100), *runs, (idle, 100), strict=True)
    return np.repeat(levels, lengths).astype(float)


@pytest.mark.parametrize(
    ("runs", "events"),
    [
        ([(1, 1), (3, 9)], [(100, 3)]),  # a bit rises late
        ([(3, 9), (2, 1)], [(100, 3)]),  # a bit falls late
        ([(1, 1), (3, 1), (7, 9), (4, 2)], [(100, 7)]),
        ([(1, 20), (3, 1), (2, 20)], [(100, 1), (120, 2)]),  # from one code straight to the next
        ([(1, 20), (0, 1), (1, 20)], [(100, 1), (121, 1)]),
        ([(1, 1), (0, 9), (3, 1), (0, 9), (2, 50)], [(100, 1), (110, 3), (120, 2)]),
        ([(1, 9), (257, 9), (1, 9)], [(100, 1), (109, 256)]),  # a button within the cue
        ([(256, 9), (258, 9), (256, 9)], [(100, 256), (109, 2)]),  # a cue while a button is held
        ([(1, 9), (3, 9), (2, 9)], [(100, 1), (109, 2)]),  # two pulses overlap
        ([(2, 9), (0, 9), (4, 9), (6, 9)], [(100, 2), (118, 4), (127, 2)]),
        ([(1, 9), (3, 9), (0, 9), (1, 9), (5, 9)], [(100, 1), (109, 3), (127, 1), (136, 5)]),
        ([(1, 9), (3, 9), (1, 9), (2, 9)], [(100, 1), (109, 3), (118, 1), (127, 2)]),  # held codes
        (
            [(768, 9), (769, 9), (781, 9), (800, 9)],
            [(100, 768), (109, 769), (118, 781), (127, 800)],
        ),
        ([(-1, 9), (1, 9)], [(100, -1), (109, 1)]),
    ],
)
def test_each_true_code_is_one_event(runs, events):
    assert decode(port(*runs), 250) == events


def test_lines_that_idle_high_are_no_code():
    assert decode(port((0xFF01, 9), (0xFF00, 9), (0xFF02, 9), idle=0xFF00), 250) == [
        (100, 1),
        (118, 2),
    ]
    assert decode(port((1, 9), (255, 9), (2, 9), idle=255), 250) == [(100, 1), (118, 2)]


def test_upper_lines_idle_high_beside_long_codes_and_buttons_that_pull_low():
    runs = (0xFF01, 400), (0xFD01, 9), (0xFF01, 400), (0xFF00, 9), (0xFF02, 400)
    assert decode(port(*runs, idle=0xFF00), 250) == [(100, 1), (500, 0x200), (918, 2)]
    runs = (769, 400), (768, 9), (770, 400)
    assert [code for _, code in decode(port(*runs, idle=768), 250)] == [768, 769, 768, 770, 768]


@given(st.lists(st.tuples(*[st.integers(1, 255)] * 3), min_size=1, max_size=20))
def test_bits_may_settle_in_any_way(pulses):
    runs = [
        run
        for code, first, last in pulses
        for run in ((code & first or code, 1), (code, 6), (code & last, 1), (0, 12))
    ]
    expected = [(100 + 20 * index, code) for index, (code, _, _) in enumerate(pulses)]
    assert decode(port(*runs), 500) == expected


def test_a_pause_in_bdf_is_a_bad_span(opened):
    status = np.zeros(40, int)
    status[:3] = status[20:23] = 1 << 16
    signals = [("C3", "uV", writers.counts()[0]), ("Status", "", status)]
    rec = opened("a.bdf", writers.edf(signals, bdf=True))
    assert (rec.events, rec.bad_spans) == ([], [(20, 21)])
