"""A simulated user of a motor-imagery interface, whose signals shift from day to day."""

import numpy as np
from scipy.signal import butter, lfilter, sosfilt

from bcimod.common.arrays import Floats
from bcimod.recordings import Recording

CLASSES = ("left", "right", "feet", "tongue")
TASK_SECONDS = 4.0
TRIAL_SECONDS = 5.5

_NAMES = "C3 C4 Cz Fz FC3 FC4 CP3 CP4 C5 C6 C1 C2 FCz CPz Pz Oz".split()  # noqa: SIM905


def simulate(
    seed: int = 0,
    day: int = 1,
    trials: int = 40,
    channels: int = 16,
    sfreq: float = 160.0,
    classes: int = 2,
) -> Recording:
    """One session of the user `seed`, in µV, with an event named after the class of each trial.

    Each class has a mu rhythm that weakens during its task. From day 2 on, the first rhythm is
    weaker and the others stronger whatever the task, and the electrodes' gains have changed. That
    biases a fixed classifier towards the first class.
    """
    user, today = np.random.default_rng(seed), np.random.default_rng([seed, day])
    samples = round((2 + trials * TRIAL_SECONDS) * sfreq)
    labels = today.permutation(np.arange(trials) % classes)
    cues = np.round((2 + np.arange(trials) * TRIAL_SECONDS) * sfreq).astype(int)

    strength = np.ones((classes, samples))
    for cue, label in zip(cues, labels, strict=True):
        task = slice(cue + round(0.3 * sfreq), cue + round(TASK_SECONDS * sfreq))
        strength[:, task] = today.lognormal(0, 0.1, (classes, 1))
        strength[label, task] *= 0.55
    if day > 1:
        strength *= np.where(np.arange(classes) == 0, 0.62, 1.45)[:, None]
    mu = sosfilt(
        butter(2, (9, 13), "bandpass", fs=sfreq, output="sos"), _noise(today, classes, samples)
    )

    patterns = 0.35 * user.standard_normal((channels, classes)) + np.eye(channels, classes)
    leaks = user.standard_normal((channels, 8)) / np.sqrt(8)
    data = patterns @ (10 * strength * mu / mu.std())
    data += leaks @ lfilter([4.0], [1, -0.95], _noise(today, 8, samples))
    data += 3 * _noise(today, channels, samples)
    if day > 1:
        data *= today.lognormal(0, 0.1, (channels, 1))

    data[:2] = data[1::-1].copy()  # the left hand's rhythm lies under C4
    names = _NAMES[:channels] if channels <= len(_NAMES) else [f"S{c + 1}" for c in range(channels)]
    events = [(int(cue), CLASSES[label]) for cue, label in zip(cues, labels, strict=True)]
    return Recording(data, sfreq, names, events)


def _noise(rng: np.random.Generator, rows: int, samples: int) -> Floats:
    return rng.standard_normal((rows, samples))
