"""The user's own band, window and pair of classes, found in signals that hide them."""

import numpy as np
from scipy.signal import butter, sosfilt

import bcimod
from bcimod.calibration.csp import Csp

SFREQ = 80


def user(seed, effects, band=(8, 30), window=(0, 4), trials=60):
    """Class k scales the noise of channel 0 by `effects[k]`, only within `band` and `window`."""
    rng = np.random.default_rng(seed)
    data = rng.standard_normal((4, (trials * 5 + 2) * SFREQ))
    rhythm = sosfilt(
        butter(4, band, "bandpass", fs=SFREQ, output="sos"), rng.normal(size=data.shape[1])
    )
    events = []
    for trial, k in enumerate(rng.permutation(np.arange(trials) % len(effects))):
        cue = (2 + 5 * trial) * SFREQ
        part = slice(cue + round(window[0] * SFREQ), cue + round(window[1] * SFREQ))
        data[0, part] += effects[k] * rhythm[part]
        events.append((cue, "abcd"[k]))
    return bcimod.Recording(data, SFREQ, ["C3", "C4", "Cz", "Pz"], events)


def distracted(recording, band=(1, 39), window=(0, 4)):
    """With bursts of any strength on that channel, whatever the class."""
    rng = np.random.default_rng(99)
    data = recording.data.copy()
    noise = sosfilt(
        butter(6, band, "bandpass", fs=SFREQ, output="sos"), rng.normal(size=data.shape[1])
    )
    for cue, _ in recording.events:
        part = slice(cue + round(window[0] * SFREQ), cue + round(window[1] * SFREQ))
        data[0, part] += rng.uniform(0, 3.5) * noise[part]
    return bcimod.Recording(data, SFREQ, recording.ch_names, recording.events)


def fitted(recording, classes="ab", **options):
    return bcimod.calibrate(recording, {name: name for name in classes}, adapt="none", **options)


def test_it_finds_the_band():
    first, second = (distracted(user(s, [0, 1.5], band=(23, 29)), band=(8, 17)) for s in (0, 1))
    own = fitted(first, band="auto")
    assert own.calibration["band"] == [20, 30]
    assert bcimod.replay(own, second).accuracy > bcimod.replay(fitted(first), second).accuracy + 0.1


def test_it_finds_the_window():
    first, second = (
        distracted(user(s, [0, 1.2], window=(1.5, 3.5)), window=(0.3, 1.4)) for s in (0, 1)
    )
    own = fitted(first, window="auto")
    assert own.window == (1.5, 3.5)
    assert bcimod.replay(own, second).accuracy > bcimod.replay(fitted(first), second).accuracy + 0.1


def test_it_finds_the_best_pair_and_then_ignores_the_other_cues():
    first, second = (user(seed, [0.45, 0, 0.8], trials=90) for seed in (0, 1))
    model = fitted(first, "cab", best_pair=True)
    assert model.classes == ("c", "b")
    assert model.calibration["trials"] == {"c": 30, "a": 0, "b": 30}
    result = bcimod.replay(model, second)
    assert len(result.labels) == 60
    assert result.accuracy > 0.9


def test_a_binary_rule_can_take_the_best_pair_of_three():
    recording, classes = user(0, [0.45, 0, 0.8]), {name: name for name in "abc"}
    assert len(bcimod.calibrate(recording, classes, adapt="iwlda", best_pair=True).classes) == 2


def test_each_fold_makes_its_choices_without_its_test_trials(monkeypatch):
    """So turning those trials' labels round cannot change what it chooses or predicts."""
    checked, fit = [], Csp.fit

    def watched(csp, trials):
        result, held = fit(csp, trials), np.setdiff1d(csp.healthy, trials)
        labels, csp.labels = csp.labels, csp.labels.copy()
        csp.labels[held] = 1 - labels[held]
        other = fit(csp, trials)
        csp.labels = labels
        if len(held):
            checked.append(
                (other.choice, *other.predict(held)) == (result.choice, *result.predict(held))
            )
        return result

    monkeypatch.setattr(Csp, "fit", watched)
    monkeypatch.setattr("bcimod.calibration.csp.BANDS", [(8, 13), (13, 20), (20, 30)])
    fitted(user(0, [0, 0], trials=20), band="auto")
    assert checked == [True] * 5
