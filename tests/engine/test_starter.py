"""What is special to the starter. test_promises.py and test_faults.py hold it to the rest."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

import bcimod
from bcimod.bridge.launch import LocalServer
from bcimod.cli import main
from bcimod.errors import Notice
from bcimod.evaluation.trace import follow
from tests.engine.auto_reference import StarterReference
from tests.engine.support import (
    CLASSES,
    SFREQ,
    accuracy,
    altered,
    day,
    hum,
    learned,
    made,
    model_at,
    model_of,
    stream,
    trials_of,
)

CAP_19 = "Fp1 Fp2 F7 F3 Fz F4 F8 T3 C3 Cz C4 T4 T5 P3 Pz P4 T6 O1 O2"


def starter(names, classes=("left", "right"), **options):
    return bcimod.starter({name: name for name in classes}, SFREQ, names.split(), **options)


def decided(model, recording, **options):
    return trials_of(stream(bcimod.Decoder(model, **options), recording, 800))


def scores(recording):
    return np.array([trial.score for trial in decided(model_of("starter"), recording)])


def late_start(recording, before):
    """The recording, after the signal `before`."""
    events = [(at + before.shape[1], name) for at, name in recording.events]
    return altered(recording, np.hstack([before, recording.data]), events)


def imagined(shared, subject):
    return [bcimod.read(shared / f"data/eegmmidb/S{subject:03}R{run:02}.edf") for run in (4, 8, 12)]


@pytest.mark.parametrize(("channels", "classes"), [(16, 2), (3, 3)])
def test_the_engine_follows_the_equations(isa, channels, classes):
    test = day(2, 12, channels=channels, classes=classes)
    test = altered(test, events=test.events[1:])
    model = starter(" ".join(test.ch_names), ("left", "right", "feet")[:classes])
    decoder, reference, start = bcimod.Decoder(model), StarterReference(model, test), 0
    for number, stop in enumerate((540, 1020, 1500), 1):  # three cells, then windows of 480
        reference.take_reference(stop, number)
    for index, (cue, name) in enumerate(test.events):
        out = decoder.process(test.data[:, start : cue + 500], [(cue - start, "trial")])
        assert_allclose(out.proba, reference.decide(cue + 500, 160), atol=1e-7)
        start = cue + 560
        (trial,) = decoder.process(test.data[:, cue + 500 : start]).trials
        assert_allclose(trial.proba, reference.decide(start, 480), atol=1e-7)
        reference.learn()
        if index % 2:
            assert decoder.feedback(label=name)
            reference.feedback(np.eye(classes)[model.classes.index(name)], 1)
    assert_allclose(decoder.state()._entries["state.gains"], reference.gains.ravel(), rtol=1e-6)


def test_it_decodes_real_eeg_with_no_calibration_and_no_labels(shared):
    runs = imagined(shared, 7)
    model = bcimod.starter({"left": "T1", "right": "T2"}, 160, runs[0].ch_names)
    assert bcimod.replay(model, runs, 800).accuracy > 0.9
    model = bcimod.starter({"rest": "T0", "left": "T1", "right": "T2"}, 160, runs[0].ch_names)
    assert bcimod.replay(model, runs, 800).accuracy > 0.65


def test_it_is_neutral_until_it_has_had_a_trial_window_of_signal():
    test = altered(day(1, 6), events=[(0, "left")])
    short = starter(" ".join(test.ch_names), window=(0, 3))
    outputs = stream(bcimod.Decoder(short), test, 20)
    assert [out.label is None for out in outputs[:28]] == [True] * 26 + [False] * 2
    assert all(out.ok and out.flags == () for out in outputs)
    assert [(trial.ok, trial.label) for trial in trials_of(outputs)] == [(False, None)]


def test_each_channel_may_have_its_own_unit():
    test = day(2, 12)
    gains = 10.0 ** np.random.default_rng(0).uniform(-14, 6, (16, 1))
    assert_allclose(scores(altered(test, test.data * gains)), scores(test), atol=1e-6)


@pytest.mark.parametrize("gain", [0, 1e-4, 1e4])
def test_an_amplifier_that_starts_badly_leaves_no_trace(gain):
    quiet = day(3, 6).data[:, : 8 * SFREQ]
    found, expected = (bcimod.Decoder(model_of("starter")) for _ in range(2))
    test = late_start(day(2, 20), quiet)
    trials = trials_of(stream(found, late_start(test, gain * quiet), 800))
    usual = trials_of(stream(expected, test, 800))
    assert all(trial.ok for trial in trials)
    assert np.corrcoef([[t.score for t in each] for each in (trials, usual)])[0, 1] > 0.98
    levels = [each.state()._entries["state.level"] for each in (found, expected)]
    assert_allclose(*levels, rtol=0.2)


def test_a_burst_that_fills_the_first_seconds_is_not_learned():
    test = altered(day(1, 12))
    test.data[:, 60:360] *= 30
    found = scores(test)
    assert found[0] == 0
    assert np.corrcoef(found[1:], scores(day(1, 12))[1:])[0, 1] > 0.8


@pytest.mark.parametrize(("sfreq", "hertz"), [(128, 50), (160, 60.3), (512, 49.7)])
def test_hum_changes_neither_its_scores_nor_its_levels(sfreq, hertz):
    clean = day(2, 6, channels=4, sfreq=sfreq)
    decoders = [bcimod.Decoder(model_at("starter", sfreq)) for _ in range(2)]
    longer = late_start(clean, clean.data[:, 2 * sfreq : 0 : -1])  # hum makes it wait 2 s more
    found = stream(decoders[0], altered(longer, longer.data + hum(longer, hertz)), sfreq)
    expected = stream(decoders[1], clean, sfreq)
    assert not any(out.flags for out in found)
    found, expected = (np.array([t.score for t in trials_of(each)]) for each in (found, expected))
    assert_allclose(found, expected, atol=0.1 * expected.std())
    next_day = stream(bcimod.Decoder(decoders[0].state()), clean, sfreq)  # without the hum
    assert not any(out.flags for out in next_day)


@pytest.mark.parametrize("unit", [1, 1e-6])
@pytest.mark.parametrize("kind", ["starter", "taught starter"])
def test_a_burst_in_the_band_is_judged_by_the_live_signal(kind, unit):
    train, test = (day(number, 6, channels=4, sfreq=512) for number in (1, 2))
    model = made(kind, altered(train, unit * train.data))
    test = altered(test, unit * test.data)
    test.data[1, 1100:1356] += 40 * test.data[1].std() * np.sin(np.arange(256) * np.pi / 25.6)
    outputs = stream(bcimod.Decoder(model), test, 512)
    assert {second: out.flags for second, out in enumerate(outputs) if out.flags} == {
        2: ("artifact: C4",)
    }


@pytest.mark.parametrize("supervised", [False, True])
@pytest.mark.parametrize("subject", [1, 2, 7])
def test_its_control_signal_has_a_size_of_1_from_the_fifth_trial(shared, subject, supervised):
    runs = imagined(shared, subject)[:1]
    model = bcimod.starter({"left": "T1", "right": "T2"}, 160, runs[0].ch_names)
    trace = follow(model, runs, 16, feedback="labels" if supervised else None, control=True)
    assert 0.8 < np.sqrt(np.mean(trace.control[trace.owners >= 4] ** 2)) < 1.3


@pytest.mark.parametrize("gain", [0, 1e-4, 1e3])
def test_an_electrode_that_was_bad_at_first_is_used_once_it_is_mended(gain):
    test = altered(day(1, 20))
    test.data[0, : 20 * SFREQ] *= gain
    decoders = [bcimod.Decoder(model_of("starter")) for _ in range(2)]
    assert all(out.flags == () for out in stream(decoders[0], test, SFREQ)[45:])
    stream(decoders[1], day(1, 20), 800)
    assert_allclose(*(each.state()._entries["state.level"] for each in decoders), rtol=0.5)


@settings(max_examples=25)
@given(garbage=arrays(np.float64, (16, 7)), repeats=st.integers(1, 400))
def test_any_first_input_leaves_output_and_state_finite(garbage, repeats):
    decoder = bcimod.Decoder(model_of("starter"), clock="self-paced", supervised=True)
    data = np.hstack([np.tile(garbage, repeats), day(2).data[:, :1500]])
    for start in range(0, data.shape[1], 250):
        out = decoder.process(data[:, start : start + 250], [(0, "left")])
        assert np.isfinite([out.score, *out.proba, *out.control]).all()
    assert np.isfinite(learned(decoder.state())).all()


def test_once_it_has_learned_other_units_are_flagged():
    decoder = bcimod.Decoder(model_of("starter"))
    stream(decoder, day(1, 6), 800)
    out = bcimod.Decoder(decoder.state()).process(1e-6 * day(2, 6).data[:, :160])
    assert out.flags[0].startswith("units: ")


@pytest.mark.parametrize("dead", [["Cz"], ["Cz", "FC3", "C6"]])
@pytest.mark.parametrize("when", [slice(None, 9000), slice(9000, None)])
def test_electrodes_that_die_or_revive_hardly_disturb_it(dead, when):
    test = altered(day(1, 40))
    test.data[[test.ch_names.index(name) for name in dead], when] = 0
    assert np.corrcoef(scores(test), scores(day(1, 40)))[0, 1] > 0.85


def test_labels_make_it_the_users_own_model_for_the_next_day(tmp_path):
    first, second = day(1, 120, classes=4), day(2, 80, classes=4)
    with pytest.warns(Notice, match="does not know tongue, and must learn"):
        model = starter(" ".join(first.ch_names), ("left", "right", "feet", "tongue"))
    decoder = bcimod.Decoder(model, supervised=True)
    stream(decoder, first, 800)
    decoder.save(tmp_path / "own.bcimod")
    own = accuracy(decided(bcimod.load(tmp_path / "own.bcimod"), second), second, last=60)
    assert own > 0.75
    assert own > accuracy(decided(model, second), second, last=60) + 0.15


def test_with_the_classes_swapped_labels_turn_it_round_within_20_trials(shared):
    runs = imagined(shared, 7)
    model = bcimod.starter({"left": "T2", "right": "T1"}, 160, runs[0].ch_names)
    assert bcimod.replay(model, runs, 800).accuracy < 0.15
    taught = bcimod.replay(model, runs, 800, feedback="labels")
    assert np.mean(np.equal(taught.labels, taught.predicted)[20:]) > 0.85


def test_the_server_runs_it_as_the_decoder_does_and_keeps_what_it_learned(tmp_path):
    model_of("starter").save(tmp_path / "starter.bcimod")
    decoder = bcimod.Decoder(model_of("starter"), supervised=True)
    for number, supervised in ((1, True), (2, False)):
        with (
            LocalServer(tmp_path / "starter.bcimod", tmp_path / "state") as server,
            bcimod.Client(server.endpoint, stream="s", supervised=supervised, timeout=60) as client,
        ):
            served = trials_of(stream(client, day(number, 6), 800))
        expected = trials_of(stream(decoder, day(number, 6), 800))
        assert [trial.score for trial in served] == [trial.score for trial in expected]
        decoder = bcimod.Decoder(decoder.state())


@pytest.mark.parametrize(
    ("names", "used"),
    [
        (CAP_19, "F3 F4 C3 Cz C4 P3 Pz P4"),
        ("EOG c3 Status CZ C4..", "c3 CZ C4.."),
        ("EEG:C3 C4-A1 Fp1-A2 C3-P3", "EEG:C3 C4-A1"),
        ("CP3 FC4 O1", "CP3 FC4"),
    ],
)
def test_it_takes_the_electrodes_nearest_to_the_motor_areas(names, used):
    model = starter(names)
    assert (model.ch_names, model._needed) == (tuple(names.split()), tuple(used.split()))


def test_a_channel_can_be_kept_out():
    assert starter("C3 CP3 C4", channels=["CP3", "C4"])._needed == ("CP3", "C4")


@pytest.mark.parametrize(
    ("names", "classes", "message"),
    [
        ("Fz Cz Pz", ("left", "right"), r"needs C3 \(or FC3.*\) and C4 \(or .*; found Fz, Cz, Pz"),
        ("C3 CP3 Cz", ("left", "right"), r"needs C4 \(or"),
        ("C3 Cz", ("left", "rest"), r"needs C4 \(or"),
        ("C3 C4", ("both hands", "feet"), r"needs Cz \(or FCz or CPz\)"),
        ("1 2 3", ("sums", "music"), "needs electrodes near C3, Cz or C4"),
        ("A1 B1 C3 C4 C11", ("left", "right"), "needs C3"),
        ("C3 C4", ("left", "Left_Hand"), "'left' and 'Left_Hand' are both left hand"),
        ("C3 C4 c4", ("left", "right"), "more than one channel is named"),
        ("C3 C4", ("left",), "2 to 32 classes"),
    ],
)
def test_a_montage_that_cannot_tell_the_classes_apart_is_refused(names, classes, message):
    with pytest.raises(bcimod.Error, match=message):
        starter(names, classes)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"sfreq": 20}, "needs 50 to"),
        ({"sfreq": "fast"}, "sampling rate"),
        ({"ch_names": "C3,C4"}, "must be a list"),
        ({"ch_names": []}, "channel"),
        ({"window": (3, 1)}, "rising order"),
        ({"window": (500, 35000)}, "in seconds"),
        ({"window": (-2, -1)}, "end after its cue"),
        ({"rate": 0.1}, "no option 'rate'"),
    ],
)
def test_bad_arguments_are_named(changed, message):
    with pytest.raises(bcimod.Error, match=message):
        bcimod.starter(CLASSES, **{"sfreq": 160, "ch_names": ["C3", "C4"]} | changed)


def test_a_stimulations_name_also_answers_to_its_code():
    model = bcimod.starter({"left": "OVTK_GDF_Left", "right": 770}, 512, ["C3", "C4"])
    assert model.cues == {"left": ("OVTK_GDF_Left", "769"), "right": ("770",)}


def test_the_command_writes_the_same_model(tmp_path, capsys, shared):
    path, recording = str(tmp_path / "m.bcimod"), shared / "data/eegmmidb/S007R04.edf"
    command = ["starter", "--classes", "left=left,right=right", "-o", path]
    assert main([*command, "--sfreq", "160", "--channels", "C3,Cz,C4", "--window", "1,3"]) == 0
    assert bcimod.load(path)._to_bytes() == starter("C3 Cz C4", window=(1, 3))._to_bytes()
    assert "left: cue left; left hand" in capsys.readouterr().out

    assert main(["info", path]) == 0
    assert "began as a starter" in capsys.readouterr().out
    assert main([*command, "--like", str(recording), "--exclude", "cz", "--json"]) == 0
    needed = [name.strip(".") for name in json.loads(capsys.readouterr().out)["needed_channels"]]
    assert {"C3", "C4"} <= set(needed)
    assert "Cz" not in needed
    assert main(command) == 2
    assert "give --sfreq and --channels" in capsys.readouterr().err


def test_the_command_avoids_the_channels_that_a_recording_marks_as_bad(tmp_path, monkeypatch):
    like = bcimod.Recording(np.zeros((3, 9)), SFREQ, ["C3", "CP3", "C4"], [], bad_channels=["C3"])
    monkeypatch.setattr(bcimod, "read", lambda path: like)
    path = str(tmp_path / "m.bcimod")
    assert main(["starter", "--classes", "left=1,right=2", "--like", "rest.fif", "-o", path]) == 0
    assert bcimod.load(path)._needed == ("CP3", "C4")


def test_the_command_refuses_to_exclude_every_channel(tmp_path, capsys):
    flags = "--classes=left=1,right=2", "--sfreq=160", "--channels=C3,C4", "--exclude=C4,C3"
    assert main(["starter", *flags, "-o", str(tmp_path / "m.bcimod")]) == 2
    assert "every channel is excluded" in capsys.readouterr().err


def test_it_has_no_option_that_is_about_recordings():
    with pytest.raises(bcimod.Error, match="no option 'keep_bad'"):
        starter("C3 C4", keep_bad=True)


def test_it_warns_that_not_every_host_matches_a_pattern():
    with pytest.warns(Notice, match="LSL and replay match .* name each event in full"):
        bcimod.starter({"left": "L*", "right": "R"}, SFREQ, ["C3", "C4"])
