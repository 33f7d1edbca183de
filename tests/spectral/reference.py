"""Plain NumPy versions of the spectral methods, and the signals that they are compared on."""

from functools import cache

import numpy as np
from scipy.signal import butter, sosfilt

import bcimod


def lattice(x, order, dtype=np.longdouble):
    """Burg's method on each row, with the denominator summed afresh at each order."""
    forward = backward = np.asarray(x, dtype)
    a = np.zeros((len(x), order + 1), dtype)
    a[:, 0] = 1
    variance = np.mean(forward**2, axis=1)
    for m in range(1, order + 1):
        f, b = forward[:, 1:], backward[:, :-1]
        k = (-2 * np.sum(f * b, axis=1) / np.sum(f**2 + b**2, axis=1))[:, None]
        forward, backward = f + k * b, b + k * f
        a[:, : m + 1] = a[:, : m + 1] + k * a[:, m::-1]
        variance = variance * (1 - k[:, 0] ** 2)
    return a, variance


def power(a, variance, sfreq, first=0, last=30, width=3, evaluations=15):
    """BCI2000's bins, as channels x bins."""
    centres = first + width * np.arange(int((last - first) / width + 1 + 1e-9))
    hertz = centres[:, None] + width * ((np.arange(evaluations) + 0.5) / evaluations - 0.5)
    angles = (2 * np.pi * hertz / sfreq).astype(a.dtype)[..., None] * np.arange(a.shape[1])
    real, imaginary = (np.inner(a, part(angles)) for part in (np.cos, np.sin))
    return np.mean(2 * variance[:, None, None] / (real**2 + imaginary**2), axis=2)


def log_power(window, sfreq, order=16):
    """The pipeline's features by default: 1 to 40 Hz in bins of 2 Hz, bin after bin."""
    centred = window - window.mean(axis=1, keepdims=True)
    return np.log(power(*lattice(centred, order, float), sfreq, 1, 40, 2)).T.ravel()


def expected(previous, at, shape):
    """What each normaliser takes off a trial, `at` trials after the first of the `previous`."""
    steps = np.arange(len(previous))
    if shape == "rectangular":
        return previous.mean(axis=0)
    if shape == "half-hann":
        return np.average(previous, axis=0, weights=np.hanning(2 * len(previous) + 1)[steps + 1])
    return np.polyval(np.polyfit(steps, previous, 3), at)


def normalised(values, first, length, shape):
    """Spüler's normalisation of the rows from `first` on. The earliest share the first window."""
    rows = []
    for t in range(first, len(values)):
        start = max(t - length, 0)
        rows.append(values[t] - expected(values[start : start + length], t - start, shape))
    return np.array(rows)


@cache
def eeg(shared, channels, samples, band=None):
    """Recorded EEG at 160 Hz. Past its 64 channels, later stretches stand in for more."""
    data = bcimod.read(shared / "data" / "eegmmidb" / "S001R04.edf").data
    if band:
        data = sosfilt(butter(4, band, "bandpass", fs=160, output="sos"), data)
    starts = 1000 + samples * np.arange(-(-channels // 64))
    return np.vstack([data[:, at : at + samples] for at in starts])[:channels]


def band_stops(model):
    """The model's filters against hum, in SciPy's layout."""
    return np.insert(model._entries["ar.sos"].reshape(-1, 5), 3, 1, axis=1)


def without_hum(model, data):
    return sosfilt(band_stops(model), data - data[:, :1])
