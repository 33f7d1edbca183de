import subprocess
import sys

import numpy as np
import pytest

import bcimod
from tests.recordings import writers


def test_inputs_are_brought_to_one_form():
    events = [(np.int8(4), 770), (1.0, np.uint16(769)), (4, "T0"), (0, 768.0)]
    rec = bcimod.Recording(np.ones((2, 5), np.int16), 160, np.array(["C3", "C4"]), events)
    assert rec.data.dtype == np.float64
    assert (type(rec.sfreq), rec.ch_names) == (float, ["C3", "C4"])
    assert rec.events == [(0, "768"), (1, "769"), (4, "770"), (4, "T0")]
    assert {type(sample) for sample, _ in rec.events} == {int}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"data": np.zeros(5)}, "channels x samples"),
        ({"data": np.zeros((5, 2))}, "transpose"),
        ({"data": [[1, 2], [3]]}, "equally long"),
        ({"data": np.zeros((2, 5), complex)}, "real numbers"),
        ({"sfreq": 0}, "sampling rate"),
        ({"sfreq": float("nan")}, "sampling rate"),
        ({"sfreq": "160"}, "sampling rate"),
        ({"ch_names": "C3"}, "list of names"),
        ({"ch_names": [1, 2]}, "must be text"),
        ({"events": None}, "list of"),
        ({"events": [(1, 0, 769)]}, "sample, name"),
        ({"events": [(0.5, "T1")]}, "whole number of samples"),
        ({"events": [(1, None)]}, "text or a whole number"),
        ({"events": [(5, "T1")]}, "outside the 5 samples"),
        ({"events": [(-1, "T1")]}, "outside"),
    ],
)
def test_bad_input_is_named(change, cause):
    good = {"data": np.zeros((2, 5)), "sfreq": 160, "ch_names": ["C3", "C4"], "events": []}
    with pytest.raises(bcimod.Error, match=cause):
        bcimod.Recording(**{**good, **change})


def test_a_recording_needs_no_heavy_library():
    code = "import sys, bcimod.recordings.bci2000_header; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "bcimod.recordings" in loaded
    assert not {"mne", "scipy", "pyxdf"} & set(loaded)


def test_a_wrong_path_is_named(tmp_path, opened):
    with pytest.raises(bcimod.Error, match=r"cannot read .*absent\.edf"):
        bcimod.read(tmp_path / "absent.edf")
    with pytest.raises(bcimod.Error, match="folder"):
        bcimod.read(tmp_path)
    with pytest.raises(bcimod.Error, match="path of a recording, not list"):
        bcimod.read(["a.edf"])
    with pytest.raises(bcimod.Error, match="is empty"):
        opened("a.edf", b"")
    with pytest.raises(bcimod.Error, match=r"ends in one of \.edf"):
        opened("a.npy", b"NUMPY")


@pytest.mark.parametrize(
    "extension", ["edf", "bdf", "gdf", "vhdr", "eeg", "fif", "fif.gz", "xdf", "dat", "ov", "csv"]
)
def test_a_file_of_another_kind_gives_one_line(opened, extension):
    with pytest.raises(bcimod.Error, match=rf"\Acannot read .*page\.{extension}: .+\Z"):
        opened(f"page.{extension}", "<html>\n404 Not Found\n</html>\n" * 30)


def test_paths_as_people_have_them(tmp_path):
    values = writers.counts()
    folder = tmp_path / "Données [2026] (séance 1)"
    folder.mkdir()
    files = {
        "EDF": writers.edf([(str(n), "uV", 2 * row) for n, row in enumerate(values)]),
        "GDF": writers.gdf([(str(n), 2 * row.astype("i2")) for n, row in enumerate(values)]),
        "DAT": writers.dat(values),
        "OV": writers.ov(values),
        "Csv": writers.csv(values).encode(),
    }
    for extension, content in files.items():
        path = folder / f"record-[2026.12.20-10.00.00] é.{extension}"
        path.write_bytes(content)
        np.testing.assert_allclose(bcimod.read(str(path)).data, values)
