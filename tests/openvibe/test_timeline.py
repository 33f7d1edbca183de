"""Dates become samples live as they do when the same streams are read from a file."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import bcimod
from bcimod.plugins.openvibe.box.timeline import Timeline
from tests.openvibe.host import fixed

RATE, SIZE = 250, 10


def timeline(patience=0.1):
    made = Timeline(patience)
    made.describe(2, SIZE, RATE)
    made.add_stimulations([], 0.0)
    return made


def chunk(first):
    ramp = np.arange(first, first + SIZE, dtype=float)
    return [*ramp, *-ramp]


def joined(blocks):
    """The blocks as one signal, and their events as those of a recording."""
    parts, events, first = [], [], 0
    for block in blocks:
        parts.append(np.frombuffer(block.data, "<f8").reshape(2, block.samples))
        events += [(first + offset, str(code)) for offset, code in block.events]
        first += block.samples
    return np.hstack(parts), events


@pytest.mark.filterwarnings("ignore:.*samples are missing")
@pytest.mark.parametrize("origin", [0.0, 2.1])
@pytest.mark.parametrize("firsts", [[0, 10, 20, 30], [0, 10, 33, 43], [0, 4, 4, 8, 18, 28]])
def test_samples_and_events_equal_those_of_the_reader(tmp_path, origin, firsts):
    positions = [-3, -0.4, 0, 3.49, 3.5, 4.5, 9.49, 9.5, 9.6, 25, 17.5, 30, 30, 200]
    dated = [(fixed(origin + at / RATE), 700 + n) for n, at in enumerate(positions)]
    dated = [(date, code) for date, code in dated if date >= 0]

    cells = [":".join(map(repr, column)) for column in zip(*dated, strict=True)]
    events = f"{cells[1]},{cells[0]},{':'.join('0' * len(dated))}"
    rows = [f"Time:{RATE}Hz,Epoch,a,b,Event Id,Event Date,Event Duration"]
    for epoch, first in enumerate(firsts):
        for at in range(first, first + SIZE):
            rows.append(f"{fixed(origin + at / RATE)!r},{epoch},{at},{-at},{events}")
            events = ",,"
    (tmp_path / "run.csv").write_text("\n".join(rows) + "\n")
    recording = bcimod.read(tmp_path / "run.csv")

    live = timeline()
    live.add_stimulations(dated, 9.0)
    for first in firsts:
        live.add_signal(fixed(origin + first / RATE), chunk(first), 0.0)
    data, placed = joined(live.release(0.0))
    assert_array_equal(data, recording.data)
    assert placed == recording.events
    assert len(placed) == (12 if origin else 11)  # no date is negative


def test_a_chunk_waits_for_its_stimulations_but_not_for_ever():
    live = timeline()
    live.add_signal(0.0, chunk(0), now=1.0)
    live.add_signal(0.04, chunk(10), now=1.0)
    live.add_stimulations([], 0.03)
    assert list(live.release(1.0)) == []
    live.add_stimulations([(0.036, 769)], fixed(0.04))
    assert [block.events for block in live.release(1.0)] == [[(9, 769)]]
    assert list(live.release(1.09)) == []
    assert [block.start for block in live.release(1.11)] == [0.04]


def test_an_unconnected_input_delays_only_the_start():
    live = Timeline(0.1)
    live.describe(2, SIZE, RATE)
    live.add_signal(0.0, chunk(0), now=0.04)
    assert list(live.release(0.04)) == []
    live.add_signal(0.04, chunk(10), now=0.1)
    assert len(list(live.release(0.1))) == 2


def test_a_late_event_moves_to_the_next_block_and_a_stale_one_is_dropped():
    live = timeline()
    for first in range(0, 250, SIZE):
        live.add_signal(first / RATE, chunk(first), now=0.0)
    assert len(list(live.release(1.0))) == 25
    live.add_stimulations([(0.2, 769), (0.9, 770)], 1.04)
    live.add_signal(1.0, chunk(250), now=1.04)
    (block,) = live.release(1.04)
    assert block.events == [(0, 770)]
    assert block.late == [(0.8, 769), (0.1, 770)]


def test_a_jump_of_years_costs_a_minute_of_blocks():
    live = timeline()
    live.add_signal(0.0, chunk(0), now=0.0)
    live.add_signal(1e8, chunk(10), now=0.0)
    blocks = list(live.release(1.0))
    assert len(blocks) == 2 + 60 * RATE // SIZE
    assert blocks[-1].start == 1e8
