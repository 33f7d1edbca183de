"""A block of 64 x 16 real EEG samples through `Decoder.process`, beside the same chain in Python.

The peers project before they filter, as bcimod does. They give only the score: they make no health
checks and no control signal, and know nothing of trials.
"""

from functools import partial
from itertools import cycle

import numpy as np
from pyriemann.geometry.tangentspace import tangent_space
from scipy.signal import sosfilt

import bcimod
from benchmarks.peers import BLOCK, compiled, filter_as_matrix

WINDOW = 160
BANDS, SIZE = 6, 8  # of `auto`
FLOOR = 1e-6 / SIZE  # on its eigenvalues, as a share of their sum


def calibrate(runs, pipeline):
    return bcimod.calibrate(runs[:3], {"left": "T1", "right": "T2"}, pipeline=pipeline)


def blocks_of(recording, model):
    """Forth and back through 16 s, so that no seam looks like an artifact."""
    data = recording.data[:, :2560] - recording.data[:, :1]
    assert len(model._needed) == len(data) == 64
    return [
        np.ascontiguousarray(block) for block in np.hsplit(np.hstack([data, data[:, ::-1]]), 320)
    ]


class Band:
    """Spatial filters, a band-pass, and the last second of the result."""

    def __init__(self, entries, rows):
        outputs = int(entries["bank.outputs"][0])
        self.filters = entries["bank.filters"].reshape(outputs, -1)[rows].copy()
        self.sos = np.insert(entries["bank.sos"].reshape(outputs, -1, 5)[rows][0], 3, 1, axis=1)
        self.state = np.zeros((len(self.sos), len(self.filters), 2))
        self.window = np.zeros((len(self.filters), WINDOW))

    def feed(self, block):
        filtered, self.state = sosfilt(self.sos, self.filters @ block, zi=self.state)
        self.window = np.concatenate([self.window[:, BLOCK:], filtered], axis=1)
        return self.window


def csp_parts(entries):
    weights = np.diff(entries["state.weights"].reshape(2, -1), axis=0)[0]
    bias = weights @ (entries["block.shift"] - entries["state.centre"])
    return Band(entries, slice(None)), weights, bias


def csp_in_scipy(entries):
    band, weights, bias = csp_parts(entries)
    return lambda block: weights @ np.log(band.feed(block).var(axis=1)) + bias


def csp_in_numba(entries):
    """One function, with the model compiled into it. It keeps two sums for each block."""
    band, weights, bias = csp_parts(entries)
    filters, step = band.filters, filter_as_matrix(band.sos)
    outputs, size, blocks = len(filters), len(step), WINDOW // BLOCK

    @compiled
    def process(state, sums, block):
        projected = filters @ block
        for o in range(outputs):
            for t in range(BLOCK):
                state[o, t] = projected[o, t]
        filtered = state @ step
        score = bias
        for o in range(outputs):
            for t in range(BLOCK, size):
                state[o, t] = filtered[o, t]
            total = squares = 0.0
            for t in range(BLOCK):
                total += filtered[o, t]
                squares += filtered[o, t] ** 2
            for age in range(blocks):
                total, sums[o, age, 0] = sums[o, age, 0], total
                squares, sums[o, age, 1] = sums[o, age, 1], squares
            total = squares = 0.0
            for age in range(blocks):
                total += sums[o, age, 0]
                squares += sums[o, age, 1]
            score += weights[o] * np.log(squares / WINDOW - (total / WINDOW) ** 2)
        return score

    return partial(process, np.zeros((outputs, size)), np.zeros((outputs, blocks, 2)))


def auto_parts(entries):
    bands = [Band(entries, slice(first, first + SIZE)) for first in range(0, BANDS * SIZE, SIZE)]
    weights = entries["block.gain"] * np.diff(entries["state.weights"].reshape(2, -1), axis=0)[0]
    effect = entries["state.balance"] @ entries["state.offsets"].reshape(2, -1)
    bias = weights @ (entries["block.shift"] + effect)
    bias += entries["block.gain"][0] * np.diff(entries["state.bias"])[0]
    return bands, entries["state.whitener"].reshape(BANDS, SIZE, SIZE), weights, bias


def auto_in_pyriemann(entries):
    bands, whiteners, weights, bias = auto_parts(entries)
    references = np.linalg.matrix_power(whiteners, -2)

    def process(block):
        features = []
        for band, reference in zip(bands, references, strict=True):
            window = band.feed(block)
            covariance = window @ window.T / WINDOW
            covariance.flat[:: SIZE + 1] += FLOOR * covariance.trace()
            features.append(tangent_space(covariance, reference))
        return weights @ np.concatenate(features) + bias

    return process


def auto_in_numpy(entries):
    """All bands in each call, each band-pass as one matrix product, and no feature vector."""
    bands, whiteners, weights, bias = auto_parts(entries)
    filters = np.vstack([band.filters for band in bands]) / np.sqrt(WINDOW)
    steps = np.array([filter_as_matrix(band.sos) for band in bands])
    i, j = np.triu_indices(SIZE)
    forms = np.zeros((BANDS, SIZE, SIZE))
    forms[:, i, j] = weights.reshape(BANDS, -1) * np.where(i == j, 1, np.sqrt(2))
    state, window = np.zeros((BANDS, SIZE, steps.shape[1])), np.zeros((BANDS, SIZE, WINDOW))
    inputs, transposed = state.reshape(BANDS * SIZE, -1)[:, :BLOCK], window.swapaxes(1, 2)
    slots = cycle(np.split(window, WINDOW // BLOCK, axis=2))
    covariances, outputs = np.zeros_like(forms), state[..., :BLOCK]
    diagonals = covariances.reshape(BANDS, -1)[:, :: SIZE + 1]
    add_floor = np.eye(SIZE) + FLOOR

    def process(block):
        np.matmul(filters, block, out=inputs)
        state[:] = state @ steps
        next(slots)[:] = outputs
        np.matmul(window, transposed, out=covariances)
        diagonals[:] = diagonals @ add_floor
        values, vectors = np.linalg.eigh(whiteners @ covariances @ whiteners)
        return np.vdot(vectors * np.log(values)[:, None], forms @ vectors) + bias

    return process


def compare(race, runs, pipeline, makers):
    model = calibrate(runs, pipeline)
    blocks, process = blocks_of(runs[3], model), bcimod.Decoder(model).process
    peers = {name: make(model._entries) for name, make in makers.items()}
    ours = [process(block).score for block in blocks]
    for peer in peers.values():
        np.testing.assert_allclose(ours[10:], [peer(block) for block in blocks][10:], atol=1e-6)
    assert all(process(block).ok for block in blocks)  # a block with a fault is not scored
    race(f"A 64 x 16 block through `{pipeline}`", process, peers, [(block,) for block in blocks])


def test_csp(race, runs):
    compare(race, runs, "csp", {"numba": csp_in_numba, "SciPy": csp_in_scipy})


def test_auto(race, runs):
    compare(race, runs, "auto", {"NumPy, batched": auto_in_numpy, "pyRiemann": auto_in_pyriemann})
