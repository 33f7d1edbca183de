"""Calibration and replay count each true trial once, on channels that are signal."""

import json
import pickle

import mne
import numpy as np
import pytest
from scipy.signal import resample_poly

import bcimod
from bcimod.errors import Notice
from bcimod.evaluation.removal import with_only
from bcimod.evaluation.trace import follow
from bcimod.recordings.screening.copies import count_matches, share_in, signatures
from tests.evaluation.support import CLASSES, FLAG, command, save, small
from tests.recordings import writers

RUN = small()


def calibrate(recordings, **options):
    return bcimod.calibrate(recordings, CLASSES, adapt="none", **options)


def used(model):
    return sum(model.calibration["trials"].values())


def changed(data=RUN.data, names=RUN.ch_names, events=RUN.events, **marks):
    return bcimod.Recording(data, RUN.sfreq, names, events, **marks)


COPIES = {
    "the same object": RUN,
    "in volts, coarsely rounded": changed(np.round(RUN.data, 1) * 1e-6),
    "channels in another order": changed(RUN.data[::-1], RUN.ch_names[::-1]),
    "cropped": changed(RUN.data[:, 1000:], events=[(at - 1000, e) for at, e in RUN.events[4:]]),
}


@pytest.mark.parametrize("kind", COPIES)
def test_a_copy_adds_nothing_to_a_calibration(kind):
    with pytest.warns(Notice, match="trials of recording 2 are copies"):
        assert calibrate([RUN, COPIES[kind]]).calibration == calibrate(RUN).calibration


@pytest.mark.parametrize("times", [2, 5])
def test_a_run_that_one_file_repeats_counts_once(times):
    length = RUN.data.shape[1]
    events = [(at + n * length, name) for n in range(times) for at, name in RUN.events]
    with pytest.warns(Notice, match=f"{24 * times - 24} of the {24 * times} trials"):
        assert used(calibrate(changed(np.tile(RUN.data, times), events=events))) == 24


@pytest.mark.filterwarnings("error:.* were also in the calibration")
def test_replay_counts_a_copy_once_and_knows_its_calibration():
    model, test = pickle.loads(pickle.dumps(calibrate(RUN))), small(day=2)
    rounded, louder = (changed(d, events=test.events) for d in (test.data.round(1), 2 * test.data))
    with pytest.warns(Notice, match="are copies"):
        assert len(bcimod.replay(model, [test, rounded]).labels) == 24
    assert len(bcimod.replay(model, [test, louder]).labels) == 48  # an experiment, not a slip
    with pytest.warns(Notice, match="20 trials of recording 2 were also in the calibration"):
        bcimod.replay(model, [test, COPIES["cropped"]])


@pytest.mark.filterwarnings("ignore::bcimod.errors.Notice")
def test_the_calibration_is_known_without_its_first_channel():
    data = np.vstack([np.zeros(RUN.data.shape[1]), RUN.data])
    with pytest.warns(Notice, match="24 trials of recording 1 were also"):
        bcimod.replay(calibrate(changed(data, ["flat", *RUN.ch_names])), RUN)


def test_evaluate_counts_files_once_and_warns_of_a_leak(tmp_path):
    train, copy = (save(tmp_path / name, RUN) for name in ("a.fif", "b.fif"))
    test = save(tmp_path / "c.fif", small(day=2))
    flags = "--classes", FLAG, "--methods", "pmean", "--json"
    status, out, _ = command("evaluate", "--train", train, train, "--test", test, copy, *flags)
    (subject,) = json.loads(out)["subjects"]
    assert (status, sum(subject["methods"]["static"]["calibration"]["trials"].values())) == (0, 24)
    assert "counts once" in subject["notices"][0]
    assert "test recording 2 were also in the calibration" in subject["notices"][1]


def test_a_resampled_copy_is_recognized():
    data, events = resample_poly(RUN.data, 2, 1, axis=1), [(2 * at, e) for at, e in RUN.events]
    assert share_in(bcimod.Recording(data, 200, RUN.ch_names, events), RUN) > 0.9
    assert share_in(small(day=2), RUN) == 0


def test_trials_that_share_strong_hum_and_drift_are_not_copies():
    time = np.arange(250 * 4000) / 250
    noise = np.random.default_rng(0).standard_normal(len(time))
    signal = noise + 3000 * np.sin(100 * np.pi * time) + 30 * np.sin(20 * np.pi * time) + 50 * time
    found = signatures(signal, 250, np.arange(999) * 1000)
    assert count_matches(found, found).tolist() == [1] * 999


def test_an_old_openvibe_pair_and_a_file_named_twice_count_once(tmp_path):
    codes = [(at, 769 + (name == "right")) for at, name in RUN.events]
    texts = writers.old_csv(RUN.data, codes, names=RUN.ch_names, sfreq=100)
    for name, text in zip(("a.csv", "a_stim.csv"), texts, strict=True):
        (tmp_path / name).write_text(text)
    files, flags = (
        (tmp_path / "*.csv", tmp_path / "a.csv"),
        ("--adapt", "none", "-o", tmp_path / "m"),
    )
    _, out, notices = command("calibrate", *files, "--classes", "l=769,r=770", *flags)
    assert "Trials: l 12, r 12" in out
    assert ["counts once" in line for line in notices] == [True, True]


def test_a_cue_that_comes_twice_starts_one_trial():
    echoed = changed(events=RUN.events + [(at + 3, name) for at, name in RUN.events])
    with pytest.warns(Notice, match="24 cues repeat"):
        model = calibrate(echoed)
    assert model.calibration == calibrate(RUN).calibration
    with pytest.warns(Notice, match="24 cues repeat"):
        trace = follow(model, [echoed], 512)
    assert len(trace.labels) == 24
    assert len(with_only([echoed], trace, np.arange(24) < 10)[0].events) == 20


def test_a_trial_that_two_classes_cue_is_left_out():
    at, name = RUN.events[0]
    torn = changed(events=[*RUN.events, (at, "left" if name == "right" else "right")])
    with pytest.warns(Notice, match="2 cues that coincide"):
        assert used(calibrate(torn)) == 23


@pytest.mark.parametrize(
    ("start", "stop", "lost"),
    [(-50, 0, 0), (0, 1, 0), (20, 21, 1), (349, 350, 1), (350, 360, 0), (300, 600, 2)],
)
@pytest.mark.filterwarnings("ignore:leaving out")
def test_a_bad_span_takes_only_the_trials_that_it_meets(start, stop, lost):
    cue = RUN.events[3][0]
    assert used(calibrate(changed(bad_spans=[(cue + start, cue + stop)]))) == 24 - lost


def test_a_rejected_trial_spares_the_one_before_it(opened):
    events = [(at + lag, code) for at in (0, 10, 20, 30) for lag, code in ((0, 768), (3, 769))]
    signals = [("C3", writers.counts()[0].astype("i2"))]
    rec = opened("a.gdf", writers.gdf(signals, [*events, (10, 1023), (36, 1023), (25, 32766)]))
    assert rec.bad_spans == [(13, 20), (25, 26), (33, 40)]


def test_annotations_and_labels_mark_what_is_bad(opened):
    labels = ["C3", "EOG left", "HEOG", "EMG1", "ECG", "Temporal"]
    signals = [(name, "uV", row) for name, row in zip(labels, writers.counts(6), strict=True)]
    notes = [
        b"+0\x14\x14\0+1\x150.5\x14BAD_blink\x14\0",
        b"+1\x14\x14\0+2\x151\x14Artefact\x14\0",
        *(b"+%d\x14\x14\0" % n for n in (2, 3)),
    ]
    rec = opened("a.edf", writers.edf([*signals, ("Tilt", "deg", np.ones(40))], notes=notes))
    assert rec.bad_channels == [*labels[1:5], "Tilt"]
    assert (rec.bad_spans, len(rec.data)) == ([(10, 15), (20, 30)], 7)
    assert rec.events == [(10, "BAD_blink"), (20, "Artefact")]
    assert opened("a.edf", writers.edf(signals[3:5])).bad_channels == []  # they are all there is


def test_a_channel_that_any_run_marks_is_left_out():
    second = small(day=2)
    second.bad_channels = second.ch_names[:1]
    with pytest.warns(Notice, match=f"not EEG or MEG: {RUN.ch_names[0]};"):
        assert list(calibrate([RUN, second])._needed) == RUN.ch_names[1:]
    with pytest.raises(bcimod.Error, match="--keep-bad"):
        calibrate(changed(bad_channels=RUN.ch_names))


SAMPLES = np.arange(RUN.data.shape[1], dtype=float)
NOISE = np.random.default_rng(1).standard_normal(len(SAMPLES))
NON_SIGNAL = {
    "ramp": SAMPLES,
    "wraps at 256": SAMPLES % 256,
    "toggles": SAMPLES % 2,
    "wraps at 5": SAMPLES % 5,
    "falls": -SAMPLES / 7,
    "Unix time": 1.7e9 + SAMPLES / 100 + NOISE / 1000,
    "block clock": SAMPLES // 8,
    "cursor": NOISE.cumsum()[SAMPLES.astype(int) // 4],
    "slow sweep": np.sin(SAMPLES / 100),
    "Accel X": NOISE,
}


@pytest.mark.parametrize("name", NON_SIGNAL)
def test_a_channel_that_is_no_signal_is_left_out_and_named(name):
    label = name if name == "Accel X" else "A1"
    recording = changed(np.vstack([NON_SIGNAL[name], RUN.data]), [label, *RUN.ch_names])
    with pytest.warns(Notice, match=f"non-signal: {label}$"):
        model = calibrate(recording)
    assert model.calibration == calibrate(RUN).calibration


@pytest.mark.parametrize("pipeline", ["auto", "csp", "ar"])
@pytest.mark.filterwarnings("ignore::bcimod.errors.Notice")
def test_no_channel_gives_a_damaged_model_even_if_it_is_named(pipeline):
    odd = [SAMPLES, SAMPLES % 2, 1e300 * NOISE, 1e-300 * NOISE, 1e90 * NOISE, np.sin(SAMPLES)]
    for data in [*(np.vstack([RUN.data, row]) for row in odd), np.vstack([SAMPLES, -SAMPLES])]:
        names, refusal = [f"A{n}" for n in range(len(data))], ""
        options = {"laplacian": False, "resample": 100} if pipeline == "ar" else {}
        try:
            bcimod.calibrate(
                changed(data, names), CLASSES, pipeline=pipeline, channels=names, **options
            )
        except bcimod.Error as error:
            refusal = str(error)
        assert "damaged" not in refusal


def test_a_pickle_of_the_first_release_has_no_marks():
    old = bcimod.Recording.__new__(bcimod.Recording)
    vars(old).update(data=RUN.data, sfreq=RUN.sfreq, ch_names=RUN.ch_names, events=RUN.events)
    restored = pickle.loads(pickle.dumps(old))
    assert (restored.bad_channels, restored.bad_spans, used(calibrate(restored))) == ([], [], 24)


def test_raw_and_epochs_serve_as_recordings(tmp_path):
    raw = mne.io.read_raw(save(tmp_path / "a.fif", RUN), preload=True, verbose="error")
    before, model = raw.get_data(), calibrate(RUN)
    assert calibrate(raw).calibration == model.calibration
    expected = bcimod.replay(model, RUN).scores
    np.testing.assert_allclose(bcimod.replay(model, [raw]).scores, expected, rtol=1e-6)
    np.testing.assert_array_equal(raw.get_data(), before)

    epochs = mne.Epochs(raw, tmin=-0.5, tmax=3.5, baseline=None, verbose="error")
    assert bcimod.read(epochs).events[:2] == [(50, RUN.events[0][1]), (451, RUN.events[1][1])]
    assert used(calibrate(epochs)) == 24
    with pytest.raises(bcimod.Error, match=r"end of their epoch after 3\.51 s; set --window"):
        calibrate(epochs, window=(0.5, 4))

    epochs.load_data()
    with pytest.warns(Notice, match="begin 0.5 s after the cue"):
        late = bcimod.replay(model, epochs.copy().crop(0.5))
    assert np.corrcoef(late.scores, expected)[0, 1] > 0.99  # the window still counts from the cue
    with pytest.warns(Notice, match="the model's window ends at 3.5 s"):
        bcimod.replay(model, epochs.copy().crop(0, 2))


def test_blocks_are_cut_into_trials_no_shorter_than_the_window(tmp_path):
    blocks = [(at, ("left", "right")[n % 2]) for n, at in enumerate(range(0, 9600, 2400))]
    path = save(tmp_path / "a.fif", changed(events=[*blocks, (1200, "boundary")]))
    recording = bcimod.read(path, cut=4)
    assert (used(calibrate(recording)), recording.bad_spans) == (24, [(1200, 1201)])
    with pytest.raises(bcimod.Error, match="cut every 2 s"):
        calibrate(bcimod.read(path, cut=2))


def test_a_starter_is_like_a_table_that_lacks_its_rate(tmp_path):
    np.savetxt(tmp_path / "a.csv", RUN.data.T[:50], delimiter=",", header="C3,Cz,C4,EOG")
    argv = "starter", "--classes", FLAG, "--like", tmp_path / "a.csv", "-o", tmp_path / "m"
    assert "--sfreq" in command(*argv)[2][0]
    assert command(*argv, "--sfreq", 100)[0] == 0
    assert list(bcimod.load(tmp_path / "m")._needed) == ["C3", "Cz", "C4"]


def test_info_shows_what_is_marked(tmp_path):
    raw = mne.io.read_raw(save(tmp_path / "a.fif", RUN), verbose="error")
    raw.info["bads"] = RUN.ch_names[1:3]
    raw.annotations.append(10, 2.5, "bad chewing")
    raw.annotations.append(20, 0, "boundary")
    raw.save(tmp_path / "b.fif", verbose="error")
    out = " ".join(command("info", tmp_path / "b.fif")[1].split())
    assert f"Bad channels {', '.join(RUN.ch_names[1:3])} Bad spans 1, in s: 10.00-12.50" in out
    assert "Joins 1, in s: 20.00 Events" in out
