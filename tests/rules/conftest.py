from functools import cache

import pytest

import bcimod
from bcimod.recordings.simulation import simulate
from tests.rules.live import short_waits


@pytest.fixture(scope="session")
def day_one():
    return simulate(trials=30, channels=6, sfreq=80)


@pytest.fixture(scope="session")
def day_two():
    return simulate(day=2, trials=24, channels=6, sfreq=80)


@pytest.fixture(scope="session")
def calibrated(day_one):
    """Makes the model of a rule, with waits short enough to end within `day_two`."""

    @cache
    def model(rule, **options):
        classes = {"left": "left", "right": "right"}
        options = short_waits(rule) | options
        return bcimod.calibrate(day_one, classes, pipeline="csp", adapt=rule, **options)

    return model
