"""Simulated motor imagery for the examples. Use ``bcimod.read(path)`` for your own recordings."""

import numpy as np
from scipy.signal import butter, sosfilt

import bcimod

CLASSES = {"left": "T1", "right": "T2"}  # each class, and the event that cues it
CHANNELS = ["C3", "C4", "Cz", "FC3", "FC4", "Pz"]
SFREQ = 128  # Hz


def session(day: int, trials: int = 60) -> bcimod.Recording:
    """One session in µV. After day 1, the rhythms have drifted whatever the task."""
    rng = np.random.default_rng(day)
    cues = (2 + 5 * np.arange(trials)) * SFREQ
    labels = rng.permutation(np.arange(trials) % 2)
    samples = cues[-1] + 5 * SFREQ

    # Two mu rhythms, under C3 and C4. Imagining one hand weakens that of the opposite side.
    band_pass = butter(2, (9, 13), "bandpass", fs=SFREQ, output="sos")
    mu = 30 * sosfilt(band_pass, rng.standard_normal((2, samples)))
    for cue, label in zip(cues, labels, strict=True):
        mu[1 - label, cue : cue + 4 * SFREQ] *= 0.6
    if day > 1:
        mu *= [[1.5], [0.7]]

    patterns = np.array([[1, 0.1], [0.1, 1], [0.4, 0.4], [0.6, 0], [0, 0.6], [0.2, 0.2]])
    data = patterns @ mu + 4 * rng.standard_normal((len(CHANNELS), samples))
    events = [(cue, ("T1", "T2")[label]) for cue, label in zip(cues, labels, strict=True)]
    return bcimod.Recording(data, SFREQ, CHANNELS, events)
