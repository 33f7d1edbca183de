"""Calibrating `auto`, beside a floor: the band-passes and the trials' covariances alone."""

from functools import partial

import numpy as np
from scipy.signal import sosfilt

import bcimod
from bcimod.calibration.auto import BANDS
from bcimod.calibration.spatial import band_pass

CLASSES = {"left": "T1", "right": "T2"}
FIRST, LAST = 80, 560  # the samples of a trial's window, after its cue


def covariances(runs):
    """As bands x trials x channels x channels."""
    result = []
    for band in BANDS:
        sos = band_pass(*band, runs[0].sfreq)
        for run in runs:
            filtered = sosfilt(sos, run.data)
            cues = [cue for cue, name in run.events if name in CLASSES.values()]
            windows = (filtered[:, cue + FIRST : cue + LAST] for cue in cues)
            result += [window @ window.T / (LAST - FIRST) for window in windows]
    return np.reshape(result, (len(BANDS), -1, *result[0].shape))


def test_auto(race, runs):
    calibrate, floor = partial(bcimod.calibrate, runs[:3], CLASSES), partial(covariances, runs[:3])
    broad = floor()[-1]
    assert broad.shape == (45, 64, 64)
    # A model keeps the inverse of the broad band's mean covariance, with a small ridge.
    kept = np.linalg.inv(calibrate()._entries["health.precision"].reshape(64, 64))
    np.testing.assert_allclose(kept.diagonal(), broad.mean(axis=0).diagonal(), rtol=0.002)
    race("Calibrating `auto`, 64 channels, 45 trials", calibrate, {"A floor": floor})
