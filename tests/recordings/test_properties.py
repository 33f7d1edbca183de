"""Seeded properties of the parsers. BCIMOD_FUZZ_ROUNDS makes the fuzzing longer."""

import os
import random
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_array_equal

import bcimod
from bcimod.errors import Notice
from tests.recordings import text_writers, writers
from tests.recordings.mat_writers import version_5, version_7_3
from tests.wine import WINE

ROUNDS = int(os.environ.get("BCIMOD_FUZZ_ROUNDS", 200))
VALUES = writers.counts(3, 16)
EVENTS = [(1, 768), (1, 786), (9, 769)]
SEEDS = {
    "a.dat": writers.dat(
        VALUES,
        [("TargetCode", 5, np.arange(16) // 8)],
        kind="float32",
        ChannelNames="{ a b c } C3 C%20z C4 // names",
        SourceChGain="3 0.1muV (1/2^3)mV 1e-2",
    ),
    "a.ov": writers.ov(VALUES, EVENTS, names=["C3", "Cz", "Status"]),
    "a.csv": writers.csv(VALUES, EVENTS).encode(),
    "old.csv": writers.old_csv(VALUES)[0].encode(),
    "a.edf": writers.edf(
        [("C3", "uV", VALUES[0]), ("Status", "", VALUES[1])],
        records=2,
        kind="EDF+D",
        notes=[b"+0\x14\x14\0+1\x14T1\x14\0", b"+1\x14\x14\0"],
    ),
    "a.gdf": writers.gdf([("C3", VALUES[0].astype("i2"))], EVENTS, version=2.22),
}
ROWS, MARKS = writers.counts(4, 24) / 4, [(2, "1"), (9, "2")]
SEEDS |= {
    f"{name}.txt": write(ROWS, MARKS, 250).encode() for name, write in text_writers.WRITERS.items()
}
BBCI = {
    "cnt": ROWS.T,
    "mrk": {"pos": [2.0, 9], "y": [1.0, 2]},
    "nfo": {"fs": 9.0, "clab": [*"ABCD"]},
}
RUN = {"X": ROWS.T, "trial": np.array([2.0, 9]), "y": np.array([1.0, 2]), "fs": 9.0}
CUES = {"name": "cues", "type": "Markers", "rate": 0, "format": "string"}
EEG = {"name": "amp", "type": "EEG", "rate": 10, "format": "float32"}
SEEDS |= {
    "bbci.mat": version_5(BBCI),
    "bnci.mat": version_5({"data": [RUN, RUN]}),
    "epochs.mat": version_5({"x": ROWS.reshape(2, 2, 24), "y": np.ones(2), "fs": 9.0}),
    "a.xdf": writers.xdf(
        EEG | {"times": np.arange(24) / 10, "samples": ROWS.T},
        CUES | {"times": [0.2, 0.9], "samples": [["1", "a"], ["2", "b"]]},
    ),
    "a.set": version_5(
        {
            "data": ROWS,
            "nbchan": 4.0,
            "pnts": 24.0,
            "srate": 9.0,
            "xmin": 0.0,
            "chanlocs": [],
            "event": [{"type": "L", "latency": 2.0}, {"type": "R", "latency": 9.0}],
        }
    ),
    "events.tsv": b"onset\tduration\ttrial_type\tvalue\n0.2\t0.5\tleft\t1\n0.9\tn/a\tBAD\t2\n",
    "events.mat": version_5({"mrk": BBCI["mrk"]}),
    "labels.csv": b"trial,class\n1,2\n",
    "labels.mat": version_5({"classlabel": 2.0}),
}
if not WINE:  # where h5py cannot be loaded
    SEEDS["hdf5.mat"] = version_7_3(BBCI)
OPTIONS = {"epochs.mat": {"axes": "trials,channels,samples"}}
NUMBERS = [b"0", b"-1", b"999999999", b"1e308", b"1e-320", b"nan", b"inf", b"9" * 5000, b""]
PIECES = [b"\0", b"\xff", b"\x80", b"\n", b"\r", *(bytes([c]) for c in b' ,;:."{}[]%=()^'), b"\xb2"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


def attempt(path, content):
    """The recording, or None if it was refused in one line. Anything else fails the test."""
    path.write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Notice)
        try:
            if path.stem in ("events", "labels"):
                (run := path.with_name("run.ov")).write_bytes(writers.ov(VALUES, [(3, 783)]))
                return bcimod.read(run, cut=0.5, **{path.stem: path})
            return bcimod.read(path, **OPTIONS.get(path.name, {}))
        except bcimod.Error as error:
            message = str(error)
    assert len(message.splitlines()) == 1
    assert "memory" not in message
    return None


@st.composite
def runs(draw):
    """Values that every format holds exactly, and codes on distinct samples."""
    shape = draw(st.integers(1, 4)), 4 * draw(st.integers(1, 6))
    values = draw(arrays(np.int16, shape)) / 4
    codes = draw(st.dictionaries(st.integers(0, shape[1] - 1), st.integers(1, 2**32 - 1)))
    return values, sorted(codes.items()), draw(st.integers(1, 20_000))


@settings(max_examples=40)
@given(runs())
def test_what_was_written_is_read_back(folder, run):
    values, events, sfreq = run
    names = [f"E{n}" for n in range(len(values))]
    named = [(sample, str(code)) for sample, code in events]
    signal, stimulations = writers.old_csv(values, events, names=names, sfreq=sfreq)
    (folder / "pair_stim.csv").write_text(stimulations)
    state = [dict(events).get(sample, 0) for sample in range(values.shape[1])]
    changed = [(n, f"TargetCode:{v}") for n, v in enumerate(state) if v != [0, *state][n]]
    listed = f"{len(names)} {' '.join(names)}"
    states = [("TargetCode", 32, state)]
    dat = writers.dat(values, states, kind="float32", SamplingRate=sfreq, ChannelNames=listed)
    for name, content, expected in [
        ("run.ov", writers.ov(values, events, names=names, sfreq=sfreq), named),
        ("run.csv", writers.csv(values, events, names=names, sfreq=sfreq).encode(), named),
        ("pair.csv", signal.encode(), named),
        ("run.dat", dat, changed),
    ]:
        (folder / name).write_bytes(content)
        rec = bcimod.read(folder / name)
        assert_array_equal(rec.data, values)
        assert (rec.sfreq, rec.ch_names, rec.events) == (sfreq, names, expected)


@pytest.mark.parametrize("name", ["a.dat", "a.ov", "a.csv", "old.csv"])
def test_a_file_cut_anywhere_gives_its_beginning_or_is_refused(folder, name):
    full, lengths = attempt(folder / name, SEEDS[name]), []
    for size in range(len(SEEDS[name]), 0, -3):
        rec = attempt(folder / name, SEEDS[name][:size])
        lengths.append(rec.data.shape[1] if rec else 0)
        if rec:
            assert_array_equal(rec.data, full.data[:, : lengths[-1]])
            assert rec.sfreq == full.sfreq
            assert rec.events == [event for event in full.events if event[0] < lengths[-1]]
    assert lengths == sorted(lengths, reverse=True)  # a longer piece never gives less
    assert len(set(lengths)) > 4


def mutate(content, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        start = rng.randrange(len(content) + 1)
        end = start + rng.choice([0, 1, 1, 2, 8, 60])
        other = rng.randrange(len(content) + 1)
        piece = rng.choice([rng.randbytes(end - start), rng.choice(PIECES), content[other:][:40]])
        if rng.random() < 0.3 and (number := re.compile(rb"[\d.]+").search(content, start)):
            (start, end), piece = number.span(), rng.choice(NUMBERS)
        if rng.random() < 0.6:  # keep every length and offset valid, to get further in
            piece = piece.ljust(end - start)[: end - start]
        content = content[:start] + piece + content[end:]
    return content


@pytest.mark.parametrize("name", SEEDS)
def test_a_damaged_file_is_read_or_refused_in_one_line(folder, name):
    rng = random.Random(name)
    rounds = ROUNDS if name in ("a.dat", "a.ov", "a.csv", "old.csv") else ROUNDS // 5  # the slower
    read = sum(bool(attempt(folder / name, mutate(SEEDS[name], rng))) for _ in range(rounds))
    assert 0 < read < rounds
