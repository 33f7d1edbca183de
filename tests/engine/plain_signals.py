"""White noise with effects that a test puts in, so that the right calibration is known."""

import numpy as np
from scipy import signal

import bcimod
from bcimod.calibration import spatial
from tests.engine.support import SFREQ

TRIAL = 4 * SFREQ  # samples from one cue to the next


def noise(channels, trials=40, effect=1.0, seed=0):
    """Classes alternate, and in "right" trials channel 0 has `effect` times its amplitude."""
    data = np.random.default_rng(seed).standard_normal((channels, (trials + 1) * TRIAL))
    events = [((t + 1) * TRIAL, ("left", "right")[t % 2]) for t in range(trials)]
    recording = bcimod.Recording(data, SFREQ, [f"S{c}" for c in range(channels)], events)
    scale(recording, 0, range(1, trials, 2), effect)
    return recording


def scale(recording, channel, trials, factor):
    for trial in trials:
        cue = recording.events[trial][0]
        recording.data[channel, cue : cue + TRIAL] *= factor


def band_pass(data, band):
    """By SciPy, with the sections that test_mains.py holds to their specification."""
    return signal.sosfilt(spatial.band_pass(*band, SFREQ), data - data[:, :1])


def covariances(data, recording, start=80, length=480):
    """For each trial, that of `data` in a window that begins `start` samples after the cue."""
    windows = np.array([data[:, cue + start :][:, :length] for cue, _ in recording.events])
    return windows @ windows.swapaxes(1, 2) / length


def is_right(recording):
    return np.array([name == "right" for _, name in recording.events])
