"""The anatomical prior in `auto`, its rest reference, and its independence of channel gains."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bcimod
from bcimod.calibration import anatomy, prior
from bcimod.errors import Notice
from tests.engine.support import CLASSES, altered, day

FISTS = {"left": "T1", "right": "T2"}
TRAIN = day(1, 20, channels=10)


def scores(model, recording=None):
    return np.array(bcimod.replay(model, [recording or day(2, 8, channels=10)], 800).scores)


def runs(shared, subject, numbers):
    return [bcimod.read(shared / f"data/eegmmidb/S{subject:03}R{n:02}.edf") for n in numbers]


@pytest.mark.parametrize(
    ("name", "movement"),
    [
        ("Left", "left hand"),
        ("right_hand", "right hand"),
        ("RH", "right hand"),
        ("both fists", "both hands"),
        ("Foot", "feet"),
        ("idle", "rest"),
        ("left foot", None),
        ("left2", None),
        ("up", None),
    ],
)
def test_class_names(name, movement):
    assert anatomy.movement_of(name) == movement


def test_it_rescues_a_short_calibration(shared):
    train, test = runs(shared, 7, [3]), runs(shared, 7, [4, 8, 12])
    models = [bcimod.calibrate(train, FISTS, prior=each) for each in (True, False)]
    assert [model.calibration["prior"] for model in models] == ["used", "off"]
    helped, alone = (bcimod.replay(model, test, 800).accuracy for model in models)
    assert helped > max(alone + 0.05, 0.7)


@pytest.mark.parametrize("swapped", ["classes", "channels"])
def test_trials_that_contradict_it_give_a_warning_and_the_model_without_it(swapped):
    train, test, classes = TRAIN, day(2, 8, channels=10), CLASSES
    if swapped == "classes":
        classes = {"left": "right", "right": "left"}
    else:
        names = [name.translate(str.maketrans("3456", "4365")) for name in train.ch_names]
        train, test = altered(train, ch_names=names), altered(test, ch_names=names)
    with pytest.warns(Notice, match="classes or the channels may be swapped") as caught:
        model = bcimod.calibrate(train, classes)
    assert (len(caught), model.calibration["prior"]) == (1, "contradicted")
    assert_allclose(
        scores(model, test), scores(bcimod.calibrate(train, classes, prior=False), test)
    )


def test_two_swapped_classes_are_found_among_three():
    classes = {"left": "right", "right": "left", "feet": "feet"}
    with pytest.warns(Notice, match="trials of left and right contradict"):
        bcimod.calibrate(day(1, 45, channels=4, classes=3), classes)


@pytest.mark.parametrize(
    ("classes", "options"),
    [
        ({"up": "left", "down": "right"}, {}),
        (CLASSES, {"channels": ["C3", "Cz", "Fz"]}),
        (CLASSES, {"band": (40, 70)}),
    ],
)
def test_it_needs_known_classes_electrodes_and_bands(classes, options):
    assert bcimod.calibrate(TRAIN, classes, **options).calibration["prior"] == "not applicable"


@pytest.mark.parametrize("distance", [2.0, 0.5, -0.1])
def test_its_weight_is_the_log_odds_that_the_trials_bear_out(distance):
    y = np.arange(40) % 2
    noise = np.random.default_rng(0).standard_normal((20, 1))
    x = np.repeat((noise - noise.mean()) / noise.std(ddof=1), 2, axis=0) + distance * y[:, None]
    evidence = prior.weigh(np.array([[-3.0], [3.0]]), x, y)
    assert evidence.contradicted is None
    assert_allclose(np.diff(evidence.weights, axis=0), [[max(distance, 0)]], atol=1e-9)


@pytest.mark.parametrize("use_prior", [True, False])
def test_no_channels_gain_has_a_say(use_prior):
    gains = 10.0 ** np.random.default_rng(0).uniform(-13, 3, (10, 1))
    gains[:2] = 1  # so that the loud channels are not those of the hands
    train, test = (altered(each, each.data * gains) for each in (TRAIN, day(2, 8, channels=10)))
    expected = scores(bcimod.calibrate(TRAIN, CLASSES, prior=use_prior))
    found = scores(bcimod.calibrate(train, CLASSES, prior=use_prior), test)
    assert_allclose(found, expected, atol=1e-5)


def without_rest(model):
    entries = {name: value for name, value in model._entries.items() if "rest" not in name}
    return bcimod.Model(bcimod.model.model_file.pack(entries))


def test_the_rest_before_the_cues_helps_a_session_that_opens_with_one_class():
    test = day(2, 40, channels=10)
    test = altered(test, events=[event for event in test.events if event[1] == "right"])
    model = bcimod.calibrate(day(1, channels=10), CLASSES)
    assert scores(model, test).mean() > scores(without_rest(model), test).mean() + 2


def test_signal_that_lies_in_an_earlier_trial_is_not_taken_for_rest():
    assert "rest.change" not in bcimod.calibrate(TRAIN, CLASSES, window=(0.5, 4.5))._entries
    model = bcimod.calibrate(TRAIN, CLASSES)
    test = altered(day(2, 8, channels=10), events=[(100 + 700 * n, "left") for n in range(8)])
    assert_allclose(scores(model, test), scores(without_rest(model), test))
