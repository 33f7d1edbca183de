"""Formats that only MNE reads, and the objects that a user has read with it."""

import struct

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bcimod
from tests.recordings import writers
from tests.recordings.mat_writers import version_5
from tests.recordings.test_brainvision import EVENTS, EXPECTED, HEADER, MARKERS, VALUES

CODES = np.repeat([0, 1, 0, 2], 10)


def brainvision(folder, letter, values):
    markers = MARKERS + "Mk7=New Segment,,40,1,0\n"
    (folder / "run.eeg").write_bytes(values.T.astype("<i2").tobytes())
    (folder / f"run.{letter}mrk").write_text(markers, encoding="utf-8")
    header = HEADER.partition("[Comment]")[0].replace("vmrk", f"{letter}mrk")
    (folder / f"run.{letter}hdr").write_text(header, encoding="utf-8")


@pytest.mark.parametrize("name", ["run.ahdr", "run.amrk", "run.eeg"])
def test_v_amp_reads_as_brainvision_does(tmp_path, name):
    brainvision(tmp_path, "a", np.vstack([VALUES, CODES]))
    rec = bcimod.read(tmp_path / name)
    assert_allclose(rec.data[:3], EXPECTED[:3])
    assert rec.events == [*EVENTS, (39, "New Segment")]
    assert (rec.bad_channels, rec.bad_spans) == (["GSR"], [(39, 40)])


def test_a_raw_of_biosemi_keeps_its_pause(tmp_path):
    status = CODES + np.repeat([0, 1 << 16, 0], [25, 3, 12])
    signals = [("C3", "uV", VALUES[0]), ("Status", "", status)]
    (tmp_path / "a.bdf").write_bytes(writers.edf(signals, bdf=True).replace(b"a=b=c", b"     "))
    rec = bcimod.read(mne.io.read_raw(tmp_path / "a.bdf", verbose="error"))
    assert (rec.events, rec.bad_spans) == ([(10, "1"), (30, "2")], [(25, 26)])


def test_egi(opened):
    rec = opened("a.raw", writers.egi(VALUES, {"left": CODES == 1, "rght": CODES == 2}))
    assert_allclose(rec.data, VALUES)
    assert (rec.sfreq, rec.events) == (250, [(10, "left"), (30, "rght")])


def test_eeglab_epochs_and_those_that_were_rejected(opened):
    epochs = writers.counts(2, 60).reshape(2, 3, 20)
    events = [
        {"type": name, "latency": 6.0 + 20 * n, "epoch": n + 1.0} for n, name in enumerate("LRL")
    ]
    fields = {"nbchan": 2.0, "pnts": 20.0, "trials": 3.0, "srate": 10.0, "xmin": -0.5, "xmax": 1.4}
    fields |= {
        "data": epochs.transpose(0, 2, 1).astype("f4"),
        "chanlocs": [{"labels": "C3"}, {"labels": "C4"}],
        "event": events,
        "epoch": [{"eventtype": event["type"], "eventlatency": 0.0} for event in events],
        "reject": {"rejmanual": np.array([0.0, 1, 0])},
    }
    rec = opened("a.set", version_5({"EEG": fields}))
    assert_allclose(rec.data, epochs.reshape(2, 60))
    assert (rec.events, rec.bad_spans) == ([(5, "L"), (25, "R"), (45, "L")], [(20, 40), (40, 41)])


def test_kit(opened):
    """Two gradiometers, a reference, and eight trigger lines that a code pulls low."""
    kinds = [2, 2, 0x101, *[-1] * 8]
    lines = np.array([20_000 * (1 - (CODES >> bit & 1)) for bit in range(8)])
    system = struct.pack("<3i256xi256x188xd3i", 2, 4, 0, len(kinds), 10.0, 0, 16, 16)
    parts = {
        1: system,
        4: b"".join(struct.pack("<i5d84x", kind, 0, 0, 0.1, 10, 10) for kind in kinds),
        5: struct.pack("<2d", 0, 1e-9) * len(kinds),
        7: bytes(4),
        8: struct.pack("<id2i", 1, 200, 0, 40),
        9: np.vstack([VALUES[:3], lines]).T.astype("<i2").tobytes(),
    }
    directory, offset = struct.pack("<4i", 0, 16, 32, 32), 512
    for index in range(1, 32):
        directory += struct.pack("<4i", offset, 128, 1, index in parts)
        offset += len(parts.get(index, b""))
    rec = opened("a.con", directory + b"".join(parts.values()))
    assert_allclose(rec.data[:2], VALUES[:2] * 10 / 2**16 * 1e-9)  # in T
    assert (rec.sfreq, rec.events) == (200, [(10, "1"), (30, "2")])
    assert [name for name in rec.ch_names if name not in rec.bad_channels] == ["MEG 001", "MEG 002"]
