"""Files that the real programs wrote."""

import re
from collections import Counter

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bcimod
from bcimod.recordings.channels import locate

FORMATS = {
    "S007R04_7ch.csv": (7, 20000, 160, {"769": 8, "770": 7}),
    "S007R04_7ch.ov": (7, 20000, 160, {"769": 8, "770": 7}),
    "bci2000_float32.dat": (16, 46080, 256, {"TargetCode:1": 13, "TargetCode:2": 14}),
    "biosig_sample.gdf": (4, 97419, 256, {"769": 20, "770": 20}),
    "eeg1_1.dat": (64, 19696, 160, {"TargetCode:1": 8, "TargetCode:2": 7}),
    "eeg1_2.dat": (64, 19696, 160, {"TargetCode:1": 8, "TargetCode:2": 7}),
    "minimal.xdf": (3, 9, 10, {"Hello": 2}),
    "openvibe_gdf221.gdf": (3, 10752, 512, {}),
    "openvibe_old_signal.csv": (4, 512, 512, {"785": 3, "770": 1}),
    "openvibe_old_stimulation.csv": (4, 512, 512, {"785": 3, "770": 1}),
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_sample_opens(shared, name):
    rec = bcimod.read(shared / "data" / "formats" / name)
    channels, samples, sfreq, cues = FORMATS[name]
    assert (rec.data.shape, rec.sfreq) == ((channels, samples), sfreq)
    counts = Counter(name for _, name in rec.events)
    assert {cue: counts[cue] for cue in cues} == cues
    assert len(counts) < 20  # no clock among the events
    assert 0.1 < rec.data.std() < 200  # µV


def test_edf_equals_mnes_own_reading(shared):
    path = shared / "data" / "eegmmidb" / "S007R04.edf"
    rec, raw = bcimod.read(path), mne.io.read_raw_edf(path, verbose="error")
    assert_allclose(rec.data, raw.get_data() * 1e6, atol=1e-9)
    assert rec.events == [(round(a["onset"] * 160), a["description"]) for a in raw.annotations]


def test_gdf_events_equal_mnes_own_reading(shared):
    path = shared / "data" / "formats" / "biosig_sample.gdf"
    notes = mne.io.read_raw_gdf(path, verbose="error").annotations
    expected = [(round(a["onset"] * 256), a["description"]) for a in notes]
    assert sorted(bcimod.read(path).events) == sorted(expected)


@pytest.mark.parametrize("extension", ["ov", "csv"])
def test_openvibe_files_equal_the_edf_that_they_were_made_from(shared, extension):
    edf = bcimod.read(shared / "data" / "eegmmidb" / "S007R04.edf")
    rec = bcimod.read(shared / "data" / "formats" / f"S007R04_7ch.{extension}")
    assert_allclose(rec.data, edf.data[locate(rec.ch_names, edf.ch_names)], atol=1e-9)
    codes = {"T1": "769", "T2": "770"}
    assert rec.events == [(sample, codes[name]) for sample, name in edf.events if name in codes]


def messages(path):
    """The type and payload of each BCI2000 message in a capture."""
    content, at = path.read_bytes(), 0
    while at < len(content):
        kind, size, at = content[at : at + 2], content[at + 2] + 256 * content[at + 3], at + 4
        if size == 0xFFFF:
            end = content.index(0, at)
            size, at = int(content[at:end]), end + 1
        yield kind, content[at : at + size]
        at += size


def live_runs(folder):
    """Each run's samples and TargetCode or StimulusCode changes, as the module received them."""
    places = {}
    for kind, payload in messages(folder / "operator_to_sigproc.bin"):
        if kind == b"\3\0":
            name, bits, _, byte, bit = payload.decode().split()
            places[name] = 8 * int(byte) + int(bit), 2 ** int(bits) - 1
    blocks, records = [], []
    for kind, payload in messages(folder / "source_to_sigproc.bin"):
        if kind == b"\5\0":
            size, count, body = payload.split(b"\0", 2)
            rows = np.frombuffer(body, np.uint8).reshape(int(count), int(size))[:-1]
            block_records = [int.from_bytes(row.tobytes(), "little") for row in rows]
        elif block_records[0] >> places["Running"][0] & 1:
            blocks.append(np.frombuffer(payload[7:], "<f4").reshape(-1, len(block_records)))
            records += block_records
        elif blocks:
            cues = []
            for name in {"TargetCode", "StimulusCode"} & set(places):
                codes = [0] + [record >> places[name][0] & places[name][1] for record in records]
                cues = [(n, f"{name}:{c}") for n, c in enumerate(codes[1:]) if c != codes[n]]
            yield np.hstack(blocks), cues
            blocks, records = [], []


@pytest.mark.parametrize(
    "capture",
    [
        "cursor-task",
        "long-frames",
        "release-2022",
        "stimulus-presentation",
        "three-runs",
        "write-back",
    ],
)
def test_each_captured_dat_equals_what_was_sent_live(shared, capture):
    folder = shared / "hosts" / "bci2000-captures" / capture
    sent = (folder / "operator_to_sigproc.bin").read_bytes()
    names = re.search(rb"Transmitted%20Channels \{(.*?)\}", sent)[1].decode().split()
    # The simulator truncates what it stores as int16, by up to a count of 0.1 µV, but sends it all.
    tolerance = 1e-5 if capture == "write-back" else 0.1 + 1e-5
    for path, (samples, cues) in zip(sorted(folder.glob("*.dat")), live_runs(folder), strict=True):
        rec = bcimod.read(path)
        assert rec.ch_names == names
        assert_allclose(rec.data, samples, rtol=0, atol=tolerance)
        assert [e for e in rec.events if e[1].startswith(("TargetCode", "StimulusCode"))] == cues
