"""The layouts of the BCI competitions, BNCI and others, in both versions of the file."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import bcimod
from bcimod.errors import Notice
from tests.recordings import writers
from tests.recordings.mat_writers import needs_h5py, version_5, version_7_3

pytestmark = pytest.mark.filterwarnings("ignore::bcimod.errors.Notice")
both_versions = pytest.mark.parametrize(
    "write", [version_5, pytest.param(version_7_3, marks=needs_h5py)]
)

VALUES = writers.counts(3, 200).astype(float)
EPOCHS = VALUES.reshape(3, 4, 50).transpose(1, 0, 2)  # trials x channels x samples
NAMES = ["C3", "Cz", "C4"]
POS, Y = np.array([1.0, 51, 101, 151]), np.array([1.0, 2, 2, 1])
EVENTS = [(0, "1"), (50, "2"), (100, "2"), (150, "1")]
PAUSES = [(50, 51), (100, 101), (150, 151)]
RUN = {"trial": POS[:2], "fs": 100.0, "classes": ["left", "right"], "channels": NAMES}

STATED = {"fs": 100.0, "clab": NAMES}
BIOSIG = {"SampleRate": 100.0, "Label": NAMES}
OPEN_BMI = {"t": POS, "y_dec": Y, "fs": 100.0, "chan": NAMES}
ONE_HOT = np.array([Y == 1, Y == 2], float)
NONE = np.zeros(0)


def layout(spans=(), options=None, **variables):
    return variables, options or {}, list(spans)


LAYOUTS = {
    "Competition III IVa": layout(
        cnt=(10 * VALUES.T).astype("i2"), mrk={"pos": POS, "y": Y}, nfo=STATED
    ),
    "BBCI": layout(cnt=STATED | {"x": VALUES.T}, mrk={"time": 10 * POS, "y": ONE_HOT}),
    "BioSig": layout(
        [(50, 100)],
        s=VALUES.T,
        HDR=BIOSIG | {"TRIG": POS, "Classlabel": Y, "ArtifactSelection": np.array([0.0, 1, 0, 0])},
    ),
    "BioSig's events": layout(s=VALUES.T, h=BIOSIG | {"EVENT": {"POS": POS, "TYP": Y}}),
    "BNCI": layout(
        [(100, 101), (150, 200)],
        data=[
            RUN | {"X": VALUES.T[:100], "y": Y[:2], "artifacts": np.array([0.0, 0])},
            RUN | {"X": VALUES.T[100:], "y": Y[2:], "artifacts": np.array([0.0, 1])},
        ],
    ),
    "OpenBMI": layout(
        EEG_MI_test=OPEN_BMI | {"x": -VALUES.T}, EEG_MI_train=OPEN_BMI | {"x": VALUES.T}
    ),
    "a trigger channel": layout(
        o=STATED | {"data": VALUES.T, "marker": np.repeat(np.c_[Y, 0 * Y], 25)}
    ),
    "Competition II III": layout(
        PAUSES, {"sfreq": 100, "ch_names": NAMES}, x_test=-EPOCHS.T, x_train=EPOCHS.T, y_train=Y
    ),
    "FieldTrip": layout(
        PAUSES, data={"trial": list(EPOCHS), "label": NAMES, "fsample": 100.0, "trialinfo": Y}
    ),
}


@both_versions
@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout(opened, write, name):
    variables, options, spans = LAYOUTS[name]
    rec = opened("[é] a.MAT", write(variables), **options)
    assert_allclose(rec.data, VALUES)
    assert (rec.sfreq, rec.ch_names, rec.events, rec.bad_spans) == (100, NAMES, EVENTS, spans)


@settings(max_examples=25)
@given(
    order=st.permutations(range(3)), shape=st.tuples(*[st.integers(2, 5)] * 2, st.integers(16, 30))
)
def test_epochs_are_read_back_in_any_order_of_axes(tmp_path_factory, order, shape):
    epochs = writers.counts(1, np.prod(shape)).reshape(shape)
    path = tmp_path_factory.mktemp("mat") / "a.mat"
    path.write_bytes(version_5({"X": epochs.transpose(order), "fs": 10}, compressed=True))
    rec = bcimod.read(path, axes=[("trials", "channels", "samples")[axis] for axis in order])
    assert_array_equal(rec.data, np.hstack(epochs))
    assert rec.events == [(shape[2] * trial, "trial") for trial in range(shape[0])]


@pytest.mark.parametrize("array", [VALUES, VALUES.T])
def test_an_orientation_that_is_inferred_is_announced(opened, array):
    with pytest.warns(Notice, match="is read as --axes"):
        assert_array_equal(opened("a.mat", version_5({"m": array}), sfreq=100).data, VALUES)


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"x": VALUES}, "--sfreq"),
        ({"x": np.ones((20, 30)), "fs": 100}, "--axes channels,samples"),
        ({"x": EPOCHS, "fs": 100}, "--axes trials,channels,samples"),
        ({"left": VALUES, "right": VALUES, "fs": 100}, "any of left, right.*--signal left"),
        ({"classlabel": Y}, r"--labels.*bcimod\.Recording"),
    ],
)
def test_a_refusal_names_what_is_missing(opened, variables, cause):
    with pytest.raises(bcimod.Error, match=cause):
        opened("a.mat", version_5(variables))


@both_versions
def test_test_trials_get_their_labels_from_another_file(opened, tmp_path, write):
    (tmp_path / "true.mat").write_bytes(write({"true_y": Y, "test_idx": np.array([3.0, 4])}))
    variables = {"cnt": VALUES.T, "fs": 100.0, "mrk": {"pos": POS, "y": Y * [1, 1, np.nan, np.nan]}}
    assert opened("a.mat", write(variables)).events[2:] == [(100, "trial"), (150, "trial")]
    events = opened("a.mat", write(variables), labels=tmp_path / "true.mat").events
    assert [event for event in events if event[1] != "trial"] == EVENTS
    graz = write(LAYOUTS["Competition II III"][0])
    rec = opened("a.mat", graz, sfreq=100, signal="x_test", axes="samples,channels,trials")
    assert (rec.data[0, 0], {name for _, name in rec.events}) == (-VALUES[0, 0], {"trial"})


@both_versions
def test_a_class_for_every_sample_gives_blocks(opened, write):  # Competition III, set V
    content = write({"X": VALUES.T, "Y": np.repeat([2.0, 7], 100), "nfo": STATED})
    assert opened("a.mat", content).events == [(0, "2"), (100, "7")]
    assert opened("a.mat", content, cut=0.5).events == [(0, "2"), (50, "2"), (100, "7"), (150, "7")]


@both_versions
def test_a_variable_for_each_class(opened, write):
    halves = EPOCHS[:2], EPOCHS[2:]
    named = write({"eeg": STATED | dict(zip(("left", "right"), halves, strict=True))})
    rec = opened("a.mat", named, signal="left,right")
    assert_array_equal(rec.data, VALUES)
    assert rec.events == [(0, "left"), (50, "left"), (100, "right"), (150, "right")]
    listed = write(STATED | {"training_data": list(halves), "test_data": EPOCHS})
    rec = opened("a.mat", listed)
    assert (rec.events, rec.bad_spans) == ([(0, "1"), (50, "1"), (100, "2"), (150, "2")], PAUSES)


def test_runs_without_trials_come_first_in_bnci(opened):
    rest = RUN | {"X": VALUES.T[:100], "trial": NONE, "y": NONE, "artifacts": NONE}
    task = RUN | {"X": VALUES.T[100:], "y": Y[2:], "artifacts": np.zeros(2)}
    assert opened("a.mat", version_5({"data": [rest, task]})).events == EVENTS[2:]


def test_events_from_a_file_of_their_own(opened, tmp_path):
    (tmp_path / "a_mrk.mat").write_bytes(version_5({"mrk": {"pos": POS, "y": Y}}))
    assert opened("a.ov", writers.ov(VALUES), events=tmp_path / "{stem}_mrk.mat").events == EVENTS


@needs_h5py
@pytest.mark.parametrize("name", [b"zz_outer", b"zz_inner"])
def test_a_name_that_is_not_text_is_refused(tmp_path, name):
    content = version_7_3({"x": VALUES, "zz_outer": {"zz_inner": 1.0}, **STATED})
    (path := tmp_path / "run.mat").write_bytes(content.replace(name, name[:-1] + b"\xff"))
    with pytest.raises(bcimod.Error, match="the name of a variable or field is not text"):
        bcimod.read(path)
