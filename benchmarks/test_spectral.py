"""Burg's method, a block through `ar` and a rolling PCA step, each beside its peer."""

import itertools
import timeit
from functools import partial

import librosa
import numpy as np
import pytest
from scipy.linalg.blas import dgemv
from scipy.signal import sosfilt, sosfilt_zi
from sklearn.decomposition import PCA
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import bcimod
from tests.spectral import reference

SFREQ, BLOCK = 160, 16
CHANNELS = 185

signals = pytest.mark.parametrize("band", [None, (8, 30)], ids=["raw", "band-passed"])


def lpc(x, group):
    parts = (np.ascontiguousarray(x[c : c + group].T) for c in range(0, len(x), group))
    return np.hstack([librosa.lpc(part, order=16, axis=0) for part in parts]).T


def fastest_lpc(x):
    """librosa's time varies severalfold with the channels in one call, so take its best."""
    ways = [partial(lpc, group=group) for group in (16, 32, 64, len(x))]
    return min(ways, key=lambda way: min(timeit.repeat(partial(way, x), number=1, repeat=4)))


def measure(benchmark, group, who, function, *arguments):
    benchmark.group, benchmark.param = group, who
    benchmark(function, *arguments)


@pytest.mark.parametrize("who", ["bcimod", "librosa"])
@pytest.mark.parametrize("shape", [(64, 256), (185, 810)], ids=str)
@signals
def test_burg(benchmark, shared, band, shape, who):
    x = reference.eeg(shared, *shape, band)
    peer = fastest_lpc(x)
    ours, theirs = (
        np.log(reference.power(a, np.ones(len(x)), SFREQ, 8, 30, 2))
        for a in (bcimod.kernels.burg(x, 16)[0], peer(x))
    )
    # librosa updates its denominator recursively, which costs it digits on filtered signal.
    assert np.median(np.abs(ours - theirs)) < (1e-2 if band else 1e-9)
    group = "Burg, {} x {}, {}".format(*shape, "band-passed" if band else "raw")
    work = (bcimod.kernels.burg, x, 16) if who == "bcimod" else (peer, x)
    measure(benchmark, group, who, *work)


class Peer:
    """The band-stops against hum, `pcanorm` and an SVM, from the signal to the score."""

    def __init__(self, recording, model):
        self.sos = reference.band_stops(model)
        self.state = sosfilt_zi(self.sos)[:, None] * recording.data[:, :1]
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


@pytest.mark.parametrize("who", ["bcimod", "librosa, sklearn"])
@signals
def test_block(benchmark, shared, band, who):
    data = reference.eeg(shared, CHANNELS, 6000, band)
    events = [(cue, "ab"[index % 2]) for index, cue in enumerate(range(160, 5800, 140))]
    recording = bcimod.Recording(data, SFREQ, [f"S{c}" for c in range(CHANNELS)], events)
    model = bcimod.calibrate(
        recording, {"a": "a", "b": "b"}, pipeline="ar", window=(0, 1), laplacian=False
    )
    decoder, peer = bcimod.Decoder(model), Peer(recording, model)
    blocks = [data[:, at : at + BLOCK].copy() for at in range(0, data.shape[1], BLOCK)]
    scores = np.array([(decoder.process(b).score, peer.process(b)) for b in blocks[:30]])
    assert scores[10:, 0] == pytest.approx(scores[10:, 1], abs=0.1 if band else 1e-2)

    # There and back again: a jump would be an artifact, for which no spectrum is computed.
    loop = itertools.cycle(blocks[30:] + [b[:, ::-1].copy() for b in blocks[:29:-1]])
    process = decoder.process if who == "bcimod" else peer.process
    group = f"ar block, {CHANNELS} x {BLOCK}, {'band-passed' if band else 'raw'}"
    measure(benchmark, group, who, lambda: process(next(loop)))
    assert who != "bcimod" or all(process(next(loop)).ok for _ in range(2 * len(blocks)))


@pytest.mark.benchmark(group="rolling PCA step, 3700 x 100")
@pytest.mark.parametrize("who", ["bcimod", "dgemv"])
def test_rolling_pca(benchmark, who):
    x = np.random.default_rng(0).standard_normal((121, 3700))
    pca = bcimod.RollingPCA(100).fit(x[:-1])
    matrix, row = pca.components_.T, x[-1]
    fixed = pca.mean_ @ matrix + pca.buffer_.mean(axis=0)
    assert pca.update(row) == pytest.approx(dgemv(1.0, matrix, row, trans=1) - fixed)
    if who == "bcimod":
        benchmark(pca.update, row)
    else:
        benchmark(dgemv, 1.0, matrix, row, trans=1)
