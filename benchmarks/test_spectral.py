"""Burg's method, a block through `ar` and a rolling PCA step, each beside its peers."""

import timeit
from functools import partial

import librosa
import numpy as np
import pytest
from scipy.linalg.blas import dgemv
from scipy.signal import sosfilt
from sklearn.decomposition import PCA
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import bcimod
from benchmarks.peers import BLOCK, compiled, filter_as_matrix
from tests.spectral import reference

SFREQ = 160
CHANNELS, ORDER, BINS, POINTS = 185, 16, 20, 15
BANDS = {"raw": None, "8-30 Hz": (8, 30), "8-13 Hz": (8, 13)}  # only the last needs our lattice


@compiled
def lattice(x):
    """Burg's method with one pass for each order, in a form that the compiler vectorises."""
    channels, count = x.shape
    a, variance = np.zeros((channels, ORDER + 1)), np.empty(channels)
    forward, backward = np.empty(count), np.empty(count)
    for c in range(channels):
        energy = k = 0.0
        for t in range(count):
            forward[t] = backward[t] = x[c, t]
            energy += x[c, t] ** 2
        a[c, 0] = 1
        for m in range(1, ORDER + 1):
            cross = power = 0.0
            for t in range(count - m):
                f, b = forward[t + 1] + k * backward[t + 1], backward[t] + k * forward[t]
                forward[t], backward[t] = f, b
                cross += f * b
                power += f * f + b * b
            k = -2 * cross / power
            energy *= 1 - k * k
            for i in range(m // 2 + 1):
                a[c, i], a[c, m - i] = a[c, i] + k * a[c, m - i], a[c, m - i] + k * a[c, i]
        variance[c] = energy / count
    return a, variance


def lpc(x, group):
    parts = (np.ascontiguousarray(x[c : c + group].T) for c in range(0, len(x), group))
    return np.hstack([librosa.lpc(part, order=ORDER, axis=0) for part in parts]).T


def fastest_lpc(x):
    """librosa's time varies severalfold with the channels in one call, so take its best."""
    ways = [partial(lpc, group=group) for group in (16, 32, 64, len(x))]
    return min(ways, key=lambda way: min(timeit.repeat(partial(way, x), number=1, repeat=4)))


@pytest.mark.parametrize("shape", [(64, 256), (185, 810)], ids=str)
@pytest.mark.parametrize("signal", BANDS)
def test_burg(race, shared, signal, shape):
    x = np.ascontiguousarray(reference.eeg(shared, *shape, BANDS[signal]))
    burg, familiar = bcimod.kernels.burg, fastest_lpc(x)
    ours, theirs = (np.log(reference.power(*fit, SFREQ)) for fit in (burg(x, ORDER), lattice(x)))
    np.testing.assert_allclose(ours, theirs, atol=1e-9 if signal == "raw" else 1e-5)
    peers = {"numba": partial(lattice, x)}
    # librosa updates its denominator recursively, which costs it more digits the narrower the band.
    if signal != "8-13 Hz":
        ours, theirs = (
            np.log(reference.power(a, np.ones(len(x)), SFREQ, 8, 30, 2))
            for a in (burg(x, ORDER)[0], familiar(x))
        )
        assert np.median(np.abs(ours - theirs)) < (1e-9 if signal == "raw" else 1e-2)
        peers["librosa"] = partial(familiar, x)
    race("Burg of order 16, {} x {}, {}".format(*shape, signal), partial(burg, x, ORDER), peers)


@compiled
def bin_powers(window, rows, cosines, sines):
    """Move the start of `rows` into `window`, and return its AR power as channels x bins."""
    centred, kept = np.empty_like(window), SFREQ - BLOCK
    for c in range(CHANNELS):
        for t in range(kept):
            window[c, t] = window[c, t + BLOCK]
        for t in range(BLOCK):
            window[c, kept + t] = rows[c, t]
        total = 0.0
        for t in range(SFREQ):
            total += window[c, t]
        for t in range(SFREQ):
            centred[c, t] = window[c, t] - total / SFREQ
    a, variance = lattice(centred)
    power, gains = np.empty((CHANNELS, BINS)), np.empty(BINS * POINTS)
    for c in range(CHANNELS):
        # Phases are measured from the middle coefficient, which halves the products.
        sums, differences = a[c, :8] + a[c, :8:-1], a[c, :8] - a[c, :8:-1]
        for point in range(BINS * POINTS):
            real, imaginary = a[c, 8], 0.0
            for i in range(8):
                real += sums[i] * cosines[i, point]
                imaginary += differences[i] * sines[i, point]
            gains[point] = 1 / (real * real + imaginary * imaginary)
        for b in range(BINS):
            total = 0.0
            for point in range(POINTS):
                total += gains[b * POINTS + point]
            power[c, b] = total * variance[c] * (2 / POINTS)
    return power


def ar_in_numba(model):
    """With all linear steps folded into one vector. NumPy's logarithm is the faster one."""
    entries, step = model._entries, filter_as_matrix(reference.band_stops(model))
    state = np.zeros((CHANNELS, len(step)))
    hertz = (np.arange(BINS * POINTS) + 0.5) * 2 / POINTS
    angles = 2 * np.pi * np.outer(np.arange(8, 0, -1), hertz) / SFREQ
    cosines, sines, window = np.cos(angles), np.sin(angles), np.zeros((CHANNELS, SFREQ))
    weights = np.diff(entries["state.weights"].reshape(2, -1), axis=0)[0]
    baseline = entries["rolling.weights"] @ entries["state.rolling"].reshape(-1, len(weights))
    offset = entries["reduce.offset"] + baseline + entries["state.centre"] - entries["block.shift"]
    bias = np.diff(entries["state.bias"])[0] - weights @ offset
    weights = weights @ entries["reduce.matrix"].reshape(len(weights), -1)
    weights = weights.reshape(BINS, CHANNELS).T.copy()

    def process(block):
        state[:, :BLOCK] = block
        state[:] = state @ step
        return np.vdot(weights, np.log(bin_powers(window, state, cosines, sines))) + bias

    return process


class Familiar:
    """The band-stops against hum, `pcanorm` and an SVM, in SciPy, librosa and scikit-learn."""

    def __init__(self, recording, model):
        self.sos = reference.band_stops(model)
        self.state = np.zeros((len(self.sos), CHANNELS, 2))
        data = reference.without_hum(model, recording.data)
        hertz = np.arange(0, 40, 2 / 15) + 1 / 15
        self.phases = np.exp(-2j * np.pi * np.outer(np.arange(17), hertz) / SFREQ)
        self.window = np.zeros((CHANNELS, SFREQ))
        trials = [data[:, cue : cue + SFREQ] for cue, _ in recording.events]
        self.lpc = fastest_lpc(trials[0])
        x = np.array([self.features(trial) for trial in trials])
        self.pca = PCA(len(x) // 4, svd_solver="full").fit(x)
        components = self.pca.transform(x)
        self.baseline = components[-15:].mean(axis=0)
        normalised = reference.normalised(components, 0, 15, "rectangular")
        self.scaler = StandardScaler().fit(normalised)
        labels = [name for _, name in recording.events]
        self.svm = SVC(kernel="linear").fit(self.scaler.transform(normalised), labels)

    def features(self, window):
        x = window - window.mean(axis=1, keepdims=True)
        a = self.lpc(x)
        response = a @ self.phases
        gain = (2 / (response.real**2 + response.imag**2)).reshape(len(x), 20, 15).mean(axis=2)
        # librosa gives no variance. The reflection coefficients do, by the step-down recursion.
        variance = np.mean(x**2, axis=1, keepdims=True)
        for m in range(16, 0, -1):
            k = a[:, m : m + 1]
            variance *= 1 - k**2
            a = (a[:, :m] - k * a[:, m:0:-1]) / (1 - k**2)
        return np.log(gain * variance).ravel()

    def process(self, block):
        block, self.state = sosfilt(self.sos, block, zi=self.state)
        self.window = np.hstack([self.window[:, block.shape[1] :], block])
        components = self.pca.transform(self.features(self.window)[None])
        return self.svm.decision_function(self.scaler.transform(components - self.baseline))[0]


@pytest.mark.parametrize("signal", ["raw", "8-30 Hz"])
def test_block(race, shared, signal):
    data = reference.eeg(shared, CHANNELS, 6000, BANDS[signal])
    data = data - data[:, :1]  # so that every side's filters may start from zero
    events = [(cue, "ab"[index % 2]) for index, cue in enumerate(range(160, 5800, 140))]
    recording = bcimod.Recording(data, SFREQ, [f"S{c}" for c in range(CHANNELS)], events)
    model = bcimod.calibrate(
        recording, {"a": "a", "b": "b"}, pipeline="ar", window=(0, 1), laplacian=False
    )
    process = bcimod.Decoder(model).process
    peers = {"numba": ar_in_numba(model), "librosa, sklearn": Familiar(recording, model).process}
    # There and back again: a jump would be an artifact, for which no spectrum is computed.
    data = data[:, :480]
    blocks = [block.copy() for block in np.hsplit(np.hstack([data, data[:, ::-1]]), 60)]
    ours = [process(block).score for block in blocks[:30]]
    strongest, familiar = ([peer(block) for block in blocks[:30]] for peer in peers.values())
    assert ours[10:] == pytest.approx(strongest[10:], abs=1e-6 if signal == "raw" else 1e-4)
    assert ours[10:] == pytest.approx(familiar[10:], abs=1e-2 if signal == "raw" else 0.1)
    assert all(process(block).ok for block in blocks[30:] + blocks)
    race(f"A 185 x 16 block through `ar`, {signal}", process, peers, [(each,) for each in blocks])


def test_rolling_pca(race):
    x = np.random.default_rng(0).standard_normal((121, 3700))
    pca = bcimod.RollingPCA(100).fit(x[:-1])
    matrix, row = pca.components_.T, x[-1]
    fixed = pca.mean_ @ matrix + pca.buffer_.mean(axis=0)
    assert pca.update(row) == pytest.approx(dgemv(1.0, matrix, row, trans=1) - fixed)
    peer = partial(dgemv, 1.0, matrix, trans=1)
    race("A rolling PCA step, 3700 x 100", pca.update, {"One `dgemv`": peer}, [(row,)])
