"""The library against `bcimod.Decoder`. They are one engine, so results are equal to the bit."""

import ctypes as c
import errno
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bcimod
from bcimod.calibration import PIPELINES
from bcimod.model import model_file
from bcimod.recordings import channels
from tests.embedding.library import CDecoder, RefusedError, library
from tests.embedding.models import EMBEDDABLE, REFITTING, blocks, model_of, session

FILE, NOT_A_MODEL, TRUNCATED, CHECKSUM, VERSION, MALFORMED, PYTHON, ISA, CHANNEL, RATE = range(
    5, 15
)
FLAGS = ["nonfinite", "flat", "artifact", "units", "degraded", "late"]


def pair(name):
    return CDecoder(model_of(name)._to_bytes()), bcimod.Decoder(model_of(name))


def assert_same(decision, expected, classes):
    label = classes[decision.label] if decision.label >= 0 else None
    assert (decision.score, label, decision.ok) == (expected.score, expected.label, expected.ok)
    assert decision.proba[: len(classes)] == expected.proba.tolist()


def play_both(ours, theirs, played):
    classes, decided = theirs.model.classes, 0
    for block, events in played:
        (result, trials), out = ours.process(block, events), theirs.process(block, events)
        assert_same(result.decision, out, classes)
        control = np.full(len(classes), np.nan)
        ours.call("get_control", control, len(classes))
        assert control.tolist() == out.control.tolist()
        assert result.flags == sum(1 << FLAGS.index(flag.split(":")[0]) for flag in out.flags)
        for trial, expected in zip(trials, out.trials, strict=True):
            assert (trial.id, trial.sample) == (expected.id, expected.sample)
            assert_same(trial.decision, expected, classes)
            cue = c.c_int32(-2)
            ours.call("get_cue", trial.id, c.byref(cue))
            assert [*classes, None][cue.value] == expected.cue
            decided += 1
            if trial.id % 3 == 0:
                assert ours.feedback(error=0.8) == theirs.feedback(error=0.8)
            elif trial.id % 3 == 1:
                assert ours.feedback(label=1, trial=trial.id) == theirs.feedback(label=classes[1])
    assert decided == 6
    assert ours.state() == theirs.state()._to_bytes()


@pytest.mark.parametrize("name", EMBEDDABLE)
def test_every_pipeline_and_sequential_rule_decides_and_learns_as_in_python(name):
    ours, theirs = pair(name)
    play_both(ours, theirs, blocks(session(2)))


@pytest.mark.parametrize("name", list(PIPELINES))
def test_each_cpu_path_is_that_of_python(isa, name):
    ours, theirs = pair(name)
    assert ours.info.isa.decode() == isa
    play_both(ours, theirs, blocks(session(2)))


def test_supervision_and_the_control_settings_are_those_of_python():
    given = {"supervised": True, "control_gain": 3.0, "control_smoothing": 1.5}
    ours, theirs = CDecoder(model_of("auto")._to_bytes()), bcimod.Decoder(model_of("auto"), **given)
    ours.call("set_supervised", 1)
    ours.call("set_control", 3.0, 1.5)
    play_both(ours, theirs, blocks(session(2)))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("packed", [False, True])
def test_every_type_and_layout(order, dtype, packed):
    wider = np.array(np.vstack([session(2).data] * 2), dtype, order=order)
    played = [
        (np.array(block, order=order) if packed else block, events)
        for block, events in blocks(session(2), wider[:9])
    ]
    play_both(*pair("pmean"), played)


def test_the_controls_do_what_pythons_do():
    ours, theirs = pair("cmac")
    for control in ["new_run", "pause", "resume", "reset"]:
        ours.call(control)
        getattr(theirs, control)()
        play_both(ours, theirs, blocks(session(2)))


def test_the_self_paced_clock():
    ours, _ = pair("pmean")
    ours.call("set_clock", c.c_int32(1))
    play_both(ours, bcimod.Decoder(model_of("pmean"), clock="self-paced"), blocks(session(2)))
    with pytest.raises(RefusedError, match="whole trials"):
        pair("supervised")[0].call("set_clock", c.c_int32(1))


def test_bad_signal_is_flagged_on_the_hosts_own_channels():
    ours, _ = pair("pmean")
    names = ["EOG", *session(2).ch_names[::-1]]
    data = np.vstack([np.full(session(2).data.shape[1], np.nan), session(2).data[::-1]])
    data[2, -20], data[5, -100:] = np.inf, 0
    ours.set_input(160, names)
    play_both(ours, bcimod.Decoder(model_of("pmean"), ch_names=names), blocks(session(2), data))
    flags = np.full(10, 99, np.uint32)
    ours.call("channel_flags", flags, 10)
    assert flags.tolist() == [0, 0, 1, 0, 0, 2, 0, 0, 0, 0]


def test_the_info_describes_the_model():
    classes = {"droite →": ["right", "770"], "gauche": "left"}
    day = session(1)
    day = bcimod.Recording(day.data, 160, day.ch_names, [(0, "770"), *day.events])
    model = bcimod.calibrate(day, classes, pipeline="csp", channels=["Cz", "C3", "C4"])
    decoder = CDecoder(model._to_bytes())
    info = decoder.info

    def texts(names, count):
        return tuple(name.decode() for name in names[:count])

    assert library().bcimod_version().decode() == bcimod.__version__
    assert (info.pipeline.decode(), info.adapt.decode()) == (model.pipeline, model.adapt)
    assert (info.sfreq, info.score_scale) == (160, model._score_scale)
    assert (info.trial_start / 160, info.trial_end / 160) == model.window
    assert texts(info.classes, info.class_count) == tuple(classes)
    assert texts(info.channels, info.channel_count) == model.ch_names
    assert texts(info.needed, info.needed_count) == model._needed
    cues = dict(zip(texts(info.cues, info.cue_count), info.cue_classes, strict=False))
    assert cues == {"right": 0, "770": 0, "left": 1}


PIECES = st.sampled_from(
    [" ", "\t", "\r", "\n", "\v", ".", "EEG ", "eeg", "C3", "c3", "É", "é", "@"]
)
NAMES = st.lists(PIECES, max_size=5).map("".join)


@given(wanted=NAMES, offered=st.lists(NAMES, min_size=1, max_size=20), more=st.integers(0, 8))
def test_channels_match_and_are_blamed_as_in_python(wanted, offered, more):
    model = model_of("pmean")
    needed = [wanted, *model.ch_names[1:]]
    decoder = CDecoder(
        model_file.pack(model._entries | {"channels": model_file.join_texts(needed)})
    )
    for names in (offered + needed[1:], offered + needed[: 1 + more]):
        try:
            rows, expected = channels.locate(needed, names), None
        except bcimod.Error as error:
            expected = str(error)
        if expected:
            with pytest.raises(RefusedError) as refusal:
                decoder.set_input(160, names)
            assert (refusal.value.status, str(refusal.value)) == (CHANNEL, expected)
            continue
        decoder.set_input(160, names)
        decoder.call("new_run")
        block, flags = np.zeros((len(names), 2)), np.zeros(len(names), np.uint32)
        block[rows[0]] = np.nan
        decoder.process(block)
        decoder.call("channel_flags", flags, len(names))
        assert np.flatnonzero(flags).tolist() == rows[:1]


def test_a_refused_input_is_explained_and_changes_nothing():
    ours, theirs = pair("pmean")
    names = list(session(2).ch_names)
    with pytest.raises(RefusedError, match="rate is 250 Hz, but the model's is 160 Hz") as refusal:
        ours.set_input(250, names[::-1])
    assert refusal.value.status == RATE
    with pytest.raises(RefusedError, match=r"^missing channel Cz; found C5, CP4"):
        ours.set_input(160, [name for name in names[::-1] if name != "Cz"])
    for start in ["", "x"]:  # one of the two is cut inside a character
        with pytest.raises(RefusedError, match=r"^missing channels C3, C4, .* found x?é+$"):
            ours.set_input(160, [start + "é" * 5000])
    play_both(ours, theirs, blocks(session(2)))


@pytest.mark.parametrize("name", REFITTING)
def test_a_rule_that_refits_in_python_is_refused(name):
    with pytest.raises(RefusedError, match="refits in Python") as refusal:
        CDecoder(model_of(name)._to_bytes())
    assert refusal.value.status == PYTHON


def altered(data, at, value):
    image = bytearray(data)
    struct.pack_into("<I", image, at, value)
    return image


DAMAGE = {
    "empty": (TRUNCATED, lambda m: b""),
    "cut": (TRUNCATED, lambda m: m._to_bytes()[:-1]),
    "altered": (CHECKSUM, lambda m: bytes(altered(m._to_bytes(), 1000, 12345))),
    "longer": (CHECKSUM, lambda m: m._to_bytes() + b"\n"),
    "newer": (VERSION, lambda m: model_file.seal(altered(m._to_bytes(), 8, 2))),
    "newer rule": (VERSION, lambda m: model_file.pack(m._entries | {"rule": "later"})),
    "inconsistent": (MALFORMED, lambda m: model_file.pack(m._entries | {"picks": [0, 99]})),
    "a recording": (NOT_A_MODEL, lambda m: b"0       " * 10000),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_each_kind_of_damage_has_its_code(kind, tmp_path):
    status, damage = DAMAGE[kind]
    path = tmp_path / "model"
    path.write_bytes(damage(model_of("pmean")))
    for source in (path, path.read_bytes()):
        with pytest.raises(RefusedError) as refusal:
            CDecoder(source)
        assert refusal.value.status == status


def test_an_unknown_cpu_path_is_refused(monkeypatch):
    data = model_of("pmean")._to_bytes()
    monkeypatch.setenv("BCIMOD_ISA", "mmx")
    with pytest.raises(RefusedError, match="BCIMOD_ISA") as refusal:
        CDecoder(data)
    assert refusal.value.status == ISA


def test_saving_replaces_the_file_and_passes_over_a_draft_left_by_a_crash(tmp_path):
    ours, theirs = pair("cmac")
    play_both(ours, theirs, blocks(session(2)))
    path, draft = tmp_path / "día 2 脳.bcimod", tmp_path / "día 2 脳.bcimod.0.tmp"
    path.write_bytes(b"old")
    draft.write_bytes(b"half")
    ours.call("save", path)
    assert (path.read_bytes(), draft.read_bytes()) == (ours.state(), b"half")
    assert len(list(tmp_path.iterdir())) == 2
    play_both(CDecoder(path), bcimod.Decoder(bcimod.load(path)), blocks(session(2)))


def test_a_file_that_cannot_be_used_sets_errno_and_leaves_nothing_behind(tmp_path):
    decoder, _ = pair("pmean")
    (tmp_path / "folder").mkdir()
    for use in (CDecoder, lambda path: decoder.call("save", path)):
        for name, causes in [("no/such", {errno.ENOENT}), ("folder", {errno.EISDIR, errno.EACCES})]:
            with pytest.raises(RefusedError) as refusal:
                use(tmp_path / name)
            assert refusal.value.status == FILE
            assert c.get_errno() in causes
    assert [path.name for path in tmp_path.iterdir()] == ["folder"]
