import gzip

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bcimod
from bcimod.errors import Notice
from tests.recordings import writers

VALUES = writers.counts(2, 400)
EXPECTED = VALUES * [[1], [1e-15]]
EVENTS = [(30, "5"), (100, "left")]


@pytest.fixture(scope="module")
def raw():
    kinds = {"C3": "eeg", "MEG 0111": "mag", "STI 001": "stim", "STI 014": "stim", "HPI": "chpi"}
    data = np.zeros((5, 400))
    data[:2], data[2:4, 30:35] = VALUES * [[1e-6], [1e-15]], 5
    info = mne.create_info(list(kinds), 100.0, list(kinds.values()))
    raw = mne.io.RawArray(data, info, first_samp=1234, verbose="error")
    return raw.set_annotations(mne.Annotations([1.0], [0.0], ["left"]))


def as_bytes(raw, folder):
    raw.save(folder / "saved_raw.fif", verbose="error")
    return (folder / "saved_raw.fif").read_bytes()


@pytest.mark.parametrize("name", ["a.fif", "[é] a.FIF", "a.fif.gz", "a.FIF.GZ"])
def test_eeg_is_in_microvolts_and_meg_in_tesla(opened, raw, tmp_path, name):
    content = as_bytes(raw, tmp_path)
    rec = opened(name, gzip.compress(content) if name[-1] in "zZ" else content)
    assert_allclose(rec.data, EXPECTED, rtol=1e-6)
    assert (rec.sfreq, rec.ch_names, rec.events) == (100, ["C3", "MEG 0111"], EVENTS)


@pytest.mark.parametrize("missing", [60, 700, 56 + 2016])  # the last falls between two buffers
def test_a_cut_file_keeps_its_whole_buffers(opened, raw, tmp_path, missing):
    with pytest.warns(Notice, match=r"cut off.* 3\.0 s"):
        rec = opened("a.fif", as_bytes(raw, tmp_path)[:-missing])
    assert_allclose(rec.data, EXPECTED[:, :300], rtol=1e-6)
    assert rec.events == EVENTS


def test_a_pause_is_nan(raw, tmp_path):
    paused = raw.copy().set_annotations(mne.Annotations([2.0], [1.0], ["BAD_ACQ_SKIP"]))
    as_bytes(paused, tmp_path)
    data = bcimod.read(tmp_path / "saved_raw.fif").data
    assert_allclose(data, np.where(np.arange(400) // 100 == 2, np.nan, EXPECTED), rtol=1e-6)
