import numpy as np
import pytest

import bcimod
from tests.engine.support import CLASSES, KINDS, altered, day, model_of, stream

every_kind = pytest.mark.parametrize("kind", KINDS)


def average_reference(data):
    return data - data.mean(axis=0)


DEFICIENT = {
    "average reference": average_reference,
    "average reference in float32": lambda x: average_reference(x).astype(np.float32),
    "bridged channels": lambda x: x[[0, 1, 2, 2, 2, *range(5, 16)]],
    "rank 3": lambda x: np.random.default_rng(0).standard_normal((16, 3)) @ x[:3],
}


@every_kind
@pytest.mark.parametrize("how", DEFICIENT)
def test_rank_deficient_data(kind, how):
    train, test = (altered(r, DEFICIENT[how](r.data)) for r in (day(1), day(1, 30)))
    model = bcimod.calibrate([train], CLASSES, **KINDS[kind])
    assert bcimod.replay(model, [test]).accuracy > 0.75


@every_kind
def test_one_channel(kind):
    model = bcimod.calibrate([day(1)], CLASSES, channels=["c3"], **KINDS[kind])
    assert bcimod.replay(model, [day(1, 30)]).accuracy > 0.65


@pytest.mark.filterwarnings("ignore:.* contradict what anatomy expects")  # noise does, 1 time in 20
@pytest.mark.parametrize("kind", ["auto", "ar", "pmean"])
def test_random_labels_are_at_chance(kind):
    rng = np.random.default_rng(0)
    found = []
    for _ in range(12):
        noise = altered(day(1), rng.standard_normal(day(1).data.shape))
        found.append(bcimod.calibrate([noise], CLASSES, **KINDS[kind]).calibration)
    assert np.mean([each["accuracy"] for each in found]) < 0.58
    assert sum(each["at_chance"] for each in found) >= 10
    assert not model_of(kind).calibration["at_chance"]


def test_flat_channels_are_left_out_and_not_asked_of_the_host():
    train = altered(day(1))
    train.data[4], train.data[5] = 7.0, np.nan
    with pytest.warns(UserWarning, match="flat or empty channels: FC3, FC4"):
        model = bcimod.calibrate([train], CLASSES, adapt="pmean")
    assert all(out.flags == () for out in stream(bcimod.Decoder(model), train, 160))
    assert set(model.ch_names) - set(model._needed) == {"FC3", "FC4"}


def test_damaged_and_loud_trials_and_a_noisy_channel_are_left_out():
    train = altered(day(1))
    (first, first_class), (second, second_class) = train.events[3], train.events[7]
    train.data[2, first + 200] = np.nan
    train.data[:, second : second + 600] *= 3
    train.data[9] += 400 * np.random.default_rng(0).standard_normal(train.data.shape[1])
    found = bcimod.calibrate([train], CLASSES, adapt="pmean").calibration
    assert found["channels_left_out"] == ["C6"]
    assert found["trials_left_out"] == {n: [first_class, second_class].count(n) for n in CLASSES}
    assert sum(found["trials"].values()) == 38


def test_recordings_may_order_their_channels_differently():
    other = day(1, 20)
    reversed_rows = altered(other, other.data[::-1], ch_names=other.ch_names[::-1])
    models = [bcimod.calibrate([day(1), r], CLASSES, adapt="pmean") for r in (other, reversed_rows)]
    assert models[0]._to_bytes() == models[1]._to_bytes()


@pytest.mark.parametrize(
    ("recordings", "options", "cause"),
    [
        ([], {}, "no recordings"),
        ("a.edf", {}, "bcimod.read"),
        ([day(1)], {"classes": {"a": "left", "b": "T9"}}, r"'T9'; found left \(20\), right \(20\)"),
        ([day(1)], {"classes": {"a": "left"}}, "2 to 32 classes"),
        ([day(1)], {"classes": ["left", "right"]}, "must map names to events"),
        ([day(1)], {"classes": {"a": "left", "b": "left"}}, "more than once"),
        ([day(1, 8)], {}, "too few trials: class 'left' has 4"),
        ([day(1), day(1, 10, sfreq=250.0)], {}, "recording 2 is 250 Hz"),
        ([day(1), day(1, 10, channels=15)], {}, "recording 2: missing channel Oz"),
        ([altered(day(1), 0 * day(1).data)], {}, "every channel"),
        ([day(1)], {"band": (8, 80)}, "under half the sampling rate"),
        ([day(1)], {"band": (30, 8)}, "band must be two numbers in rising order"),
        ([day(1)], {"window": (500, 3500)}, "in seconds"),
        ([day(1)], {"window": (0.5, 0.51)}, "at least 8 samples"),
        ([day(1)], {"window": (0.5, 200)}, "whole and healthy"),
        ([day(1)], {"adapt": "pmeen"}, "unknown rule 'pmeen'; choose from none, pmean"),
        ([day(1)], {"pipeline": "deep"}, "unknown pipeline"),
        ([day(1)], {"rate": 2}, "rate must be a number from 0 to 1"),
        ([day(1)], {"windw": (1, 2)}, "did you mean window"),
        ([day(1)], {"channels": ["C3", "T7"]}, "missing channel T7"),
    ],
)
def test_a_mistake_is_named(recordings, options, cause):
    with pytest.raises(bcimod.Error, match=cause):
        bcimod.calibrate(recordings, **{"classes": CLASSES} | options)
