import json
from functools import cache

import numpy as np
import pytest
from sklearn.svm import SVC

import bcimod
from bcimod.classifiers.rules import RULES
from bcimod.cli import main
from bcimod.errors import Notice
from bcimod.recordings.simulation import CLASSES, simulate
from tests.spectral import reference

TWO = {"left": "left", "right": "right"}
TRENDS = {
    "baseline": None,
    "pcaonly": None,
    "pcanorm": "rectangular",
    "pcapoly": "cubic",
    "poly": "cubic",
}


@cache
def day(number, **settings):
    return simulate(**{"day": number, "trials": 40, "channels": 7} | settings)


@cache
def model(**options):
    return bcimod.calibrate(day(1), TWO, pipeline="ar", laplacian=False, **options)


@cache
def spectra():
    """The trials of both days, and the classes of the first's."""
    days = [(reference.without_hum(model(), day(n).data), day(n).events) for n in (1, 2)]
    windows = [data[:, cue + 80 : cue + 560] for data, events in days for cue, _ in events]
    x = np.array([reference.log_power(window, 160) for window in windows])
    return x, np.array([name == "right" for _, name in day(1).events])


def z_scores(normaliser, count, trend):
    x, y = spectra()
    if normaliser.startswith("pca"):
        values = x @ np.linalg.svd(x[:40] - x[:40].mean(axis=0))[2][:count].T
    else:
        r2 = [np.corrcoef(column, y)[0, 1] ** 2 for column in x[:40].T]
        values = x[:, np.sort(np.argsort(r2)[-count:])]
    if trend:
        values = reference.normalised(values, 0, 15, trend)
    return (values - values[:40].mean(axis=0)) / values[:40].std(axis=0), y


def stream(decoder, recording, stops, start=0):
    outs = []
    for stop in stops:
        events = [(cue - start, "trial") for cue, _ in recording.events if start <= cue < stop]
        outs.append(decoder.process(recording.data[:, start:stop], events))
        start = stop
    return outs


def trial_scores(outs):
    return [trial.score for out in outs for trial in out.trials]


def scores_in_tasks(decoder, recording):
    """The block scores within each task, as trials x blocks, and the sign that they should have."""
    stops = [cue + after for cue, _ in recording.events for after in (240, 400, 560)]
    scores = np.reshape([out.score for out in stream(decoder, recording, stops)], (-1, 3))
    return scores, np.array([[1 if name == "right" else -1] for _, name in recording.events])


@pytest.mark.parametrize(
    ("normaliser", "trend"), [*TRENDS.items(), ("pcanorm", "half-hann")], ids=str
)
def test_each_normaliser_agrees_with_numpy_and_libsvm(isa, normaliser, trend):
    options = {"taper": trend} if trend == "half-hann" else {}
    options |= {} if normaliser.startswith("pca") else {"features": 50}
    z, y = z_scores(normaliser, options.get("features", 10), trend)
    svm = SVC(kernel="linear", C=1, tol=1e-9).fit(z[:40], y)
    scores = bcimod.replay(model(normaliser=normaliser, **options), day(2), 999).scores
    np.testing.assert_allclose(scores, svm.decision_function(z[40:]), atol=1e-4)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("normaliser", ["pcanorm", "baseline"])
def test_each_rule_acts_as_it_does_on_the_z_scores(normaliser, rule):
    size = {"components" if normaliser == "pcanorm" else "features": 6}
    z, y = z_scores(normaliser, 6, TRENDS[normaliser])
    lda = bcimod.AdaptiveLDA(rule).fit(z[:40], y)
    expected = []
    for x, (_, name) in zip(z[40:], day(2).events, strict=True):
        expected.append(lda.decision_function([x])[0])
        lda.update(x, label=None if RULES[rule].needs == "nothing" else name == "right")
    calibrated = model(normaliser=normaliser, adapt=rule, classifier="lda", **size)
    scores = bcimod.replay(calibrated, day(2), 999, feedback="labels").scores
    np.testing.assert_allclose(scores, expected, rtol=1e-5, atol=1e-5)


def test_defaults():
    assert (model().adapt, model().calibration["classifier"]) == ("none", "svm")
    assert (model().calibration["normaliser"], model().calibration["components"]) == ("pcanorm", 10)
    assert model(adapt="pmean").calibration["classifier"] == "lda"
    assert model(normaliser="baseline").calibration["features"] == 7 * 20
    assert model(normaliser="baseline", adapt="cmac").calibration["features"] == 10


@pytest.mark.parametrize("options", [{}, {"adapt": "pmean"}, {"adapt": "initial-bias"}])
def test_fixed_weights_cost_a_dot_product_per_class(options):
    assert len(model(**options)._entries["reduce.matrix"]) == 2 * 7 * 20


@pytest.mark.parametrize("clock", ["trial", "self-paced"])
@pytest.mark.parametrize(
    "options", [*({"normaliser": n} for n in TRENDS), {"resample": 100}], ids=str
)
def test_a_session_streamed_live_equals_its_replay(options, clock):
    samples = day(2).data.shape[1]
    stops = np.sort([*np.random.default_rng(0).integers(samples, size=500), 7, 7, samples])
    live = stream(bcimod.Decoder(model(**options), clock=clock), day(2), stops)
    replayed = bcimod.replay(model(**options), day(2), 160, clock=clock)
    np.testing.assert_allclose(trial_scores(live), replayed.scores, atol=1e-9)


def test_a_saved_state_keeps_the_buffer(tmp_path):
    everything = [day(2).data.shape[1]]
    decoder = bcimod.Decoder(model())
    fresh = trial_scores(stream(decoder, day(2), everything))
    decoder.save(tmp_path / "day2.bcimod")
    decoder.new_run()
    adapted = trial_scores(stream(decoder, day(2), everything))
    assert list(bcimod.replay(bcimod.load(tmp_path / "day2.bcimod"), day(2), 999).scores) == adapted
    assert adapted[0] != pytest.approx(fresh[0], abs=0.1)
    decoder.reset()
    assert trial_scores(stream(decoder, day(2), everything)) == fresh


def test_at_185_channels_pcanorm_recovers_what_baseline_loses():
    first, second = (simulate(day=number, trials=60, channels=185) for number in (1, 2))
    baseline, pcanorm = (
        bcimod.calibrate(first, TWO, pipeline="ar", normaliser=name, laplacian=False)
        for name in ("baseline", "pcanorm")
    )
    assert baseline.calibration["accuracy"] > 0.9
    assert bcimod.replay(baseline, second, 4096).accuracy < 0.7
    assert bcimod.replay(pcanorm, second, 4096).accuracy > 0.9


@pytest.mark.parametrize("options", [{}, {"adapt": "pmean"}, {"adapt": "pmean-gcov"}], ids=str)
def test_block_scores_are_centred_and_accurate_on_the_next_day(options):
    scores, signs = scores_in_tasks(bcimod.Decoder(model(**options)), day(2, trials=100))
    assert abs(scores[20:].mean()) < 0.15 * scores[20:].std()
    assert np.mean(scores[20:] * signs[20:] > 0) > 0.8


def test_block_features_are_shifted_to_the_mean_of_a_trials():
    calibrated = model(normaliser="baseline", block_window=0.5, window=(1, 3))
    stops = [cue + after for cue, _ in day(1).events for after in range(240, 481, 40)]
    outs = stream(bcimod.Decoder(calibrated), day(1), stops)
    assert np.mean([out.score for out in outs]) == pytest.approx(np.mean(trial_scores(outs)))


def test_self_paced_use_follows_the_drift_without_cues():
    recording = day(2, trials=100)
    stops = [cue + 480 for cue, _ in recording.events]
    right = np.array([name == "right" for _, name in recording.events])
    accuracy, bias = {}, {}
    for clock in ("trial", "self-paced"):
        decoder = bcimod.Decoder(model(), clock=clock)
        blocks = np.split(recording.data, stops, axis=1)[:-1]
        scores = np.array([decoder.process(block).score for block in blocks])
        accuracy[clock] = np.mean((scores > 0)[20:] == right[20:])
        bias[clock] = abs(scores[20:].mean()) / scores[20:].std()
    assert bias["self-paced"] < bias["trial"] / 2
    assert accuracy["self-paced"] > accuracy["trial"] + 0.05


@pytest.mark.parametrize("options", [{}, {"adapt": "pmean"}, {"robust": True}], ids=str)
def test_four_classes(options):
    first, second = (day(number, trials=80, classes=4) for number in (1, 2))
    classes = {name: name for name in CLASSES}
    calibrated = bcimod.calibrate(first, classes, pipeline="ar", laplacian=False, **options)
    assert bcimod.replay(calibrated, second, 999).accuracy > 0.7


def test_units_do_not_matter():
    first, second = (
        bcimod.Recording(1e-15 * r.data, r.sfreq, r.ch_names, r.events) for r in (day(1), day(2))
    )
    in_tesla = bcimod.calibrate(first, TWO, pipeline="ar", laplacian=False)
    np.testing.assert_allclose(
        bcimod.replay(in_tesla, second, 999).scores,
        bcimod.replay(model(), day(2), 999).scores,
        atol=1e-4,
    )


@pytest.mark.parametrize("value", [np.nan, 0, 1e6])
def test_a_damaged_trial_stays_out_of_the_buffer(value):
    clean = day(2)
    data, cue = clean.data.copy(), clean.events[5][0]
    data[1, cue + 200 : cue + 260] = value
    damaged = bcimod.Recording(data, 160, clean.ch_names, clean.events)
    skipped = bcimod.Recording(clean.data, 160, clean.ch_names, clean.events[:5] + clean.events[6:])
    scores, expected = (bcimod.replay(model(), r, 999).scores for r in (damaged, skipped))
    assert np.isfinite(scores[5])
    np.testing.assert_allclose(np.delete(scores, 5), expected, atol=1e-7)


def test_it_goes_on_with_a_dead_channel():
    first, second = day(1, channels=16), day(2, channels=16, trials=60)
    data = second.data.copy()
    data[4, 3000:] = 0
    result = bcimod.replay(
        bcimod.calibrate(first, TWO, pipeline="ar"),
        bcimod.Recording(data, 160, second.ch_names, second.events),
        999,
    )
    assert np.mean(np.equal(result.labels, result.predicted)[20:]) > 0.85


def test_cross_validation_chooses_features_inside_its_folds():
    """Chosen on all the trials, the best 30 of 640 features of noise would score about 90%."""
    accuracies = []
    for seed in range(3):
        noise = np.random.default_rng(seed).standard_normal((32, 8000))
        events = [(100 + 190 * t, ("left", "right")[t % 2]) for t in range(40)]
        recording = bcimod.Recording(noise, 160, [f"S{c}" for c in range(32)], events)
        options = {"normaliser": "baseline", "features": 30, "window": (0, 1), "laplacian": False}
        found = bcimod.calibrate(recording, TWO, pipeline="ar", **options).calibration
        accuracies.append(found["accuracy"])
    assert np.mean(accuracies) < 0.65


@pytest.mark.parametrize("normaliser", ["pcanorm", "pcaonly", "baseline"])
def test_fewer_trials_than_the_history(normaliser):
    few = day(1, trials=10, channels=16)
    calibrated = bcimod.calibrate(few, TWO, pipeline="ar", normaliser=normaliser)
    assert bcimod.replay(calibrated, day(1, channels=16), 999).accuracy > 0.6


def test_a_cubic_on_too_few_trials_goes_through_a_buffer_filled_with_their_mean():
    few = day(1, trials=10)
    calibrated = bcimod.calibrate(few, TWO, pipeline="ar", normaliser="poly", laplacian=False)
    buffer = calibrated._entries["state.rolling"].reshape(15, 2)
    assert np.array_equal(buffer.any(axis=1), np.arange(15) >= 5)
    np.testing.assert_allclose(
        calibrated._entries["rolling.weights"] @ buffer, reference.expected(buffer, 15, "cubic")
    )


def test_components_given_by_the_user_stand_up_to_the_rank():
    assert model(components=39).calibration["components"] == 39
    with pytest.warns(Notice, match="40 trials support 39 components, not 100"):
        assert model(components=100).calibration["components"] == 39


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"order": 81}, "order 81 needs windows of 162 samples, but the shortest has 160"),
        ({"resample": 200}, "up to the recordings' rate of 160 Hz"),
        ({"resample": 60}, "half the sampling rate of 60 Hz"),
        ({"normaliser": "pca"}, "one of pcanorm"),
        ({"features": 10}, "features has no effect on the normaliser pcanorm"),
        ({"normaliser": "poly", "history": 3}, "at least 4"),
        ({"adapt": "cmac", "classifier": "svm"}, "cmac adapts LDA only"),
        ({"adapt": "cmac", "normaliser": "poly", "features": 300}, "features can be 256 at most"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(bcimod.Error, match=cause):
        bcimod.calibrate(day(1, trials=10, channels=16), TWO, pipeline="ar", **options)


def test_the_command_line_on_recorded_eeg(shared, tmp_path, capsys):
    run, table, made = shared / "data/eegmmidb/S007R03.edf", tmp_path / "near.json", tmp_path / "m"
    table.write_text(json.dumps({"C3": ["C1", "C5"], "C4": ["C2", "C6"]}))
    flags = ["--pipeline=ar", "--band=8,30", "--resample=100", "--components=5", "--robust"]
    flags += [f"--laplacian={table}", "--classes=left=T1,right=T2", "-o", str(made), "--json"]
    assert main(["calibrate", str(run), *flags]) == 0
    assert json.loads(capsys.readouterr().out)["components"] == 5
    assert len(bcimod.replay(bcimod.load(made), bcimod.read(run), 999).scores) == 15
