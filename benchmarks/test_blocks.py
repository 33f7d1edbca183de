"""A block of 64 x 16 real EEG samples through `Decoder.process`, beside the same chain in Python.

The peers project before they filter, as bcimod does, and make no health checks.
"""

from itertools import cycle

import numpy as np
import pytest
from pyriemann.geometry.tangentspace import tangent_space
from scipy.signal import sosfilt

import bcimod


@pytest.fixture(scope="module")
def runs(shared):
    return [bcimod.read(shared / f"data/eegmmidb/S007R{run:02}.edf") for run in (3, 7, 11, 4)]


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
        self.window = np.zeros((len(self.filters), 160))

    def feed(self, block):
        filtered, self.state = sosfilt(self.sos, self.filters @ block, zi=self.state)
        self.window = np.concatenate([self.window[:, 16:], filtered], axis=1)
        return self.window


def csp_in_scipy(model):
    entries = model._entries
    band = Band(entries, slice(None))
    weights = np.diff(entries["state.weights"].reshape(2, -1), axis=0)[0]
    bias = weights @ (entries["block.shift"] - entries["state.centre"])
    return lambda block: weights @ np.log(band.feed(block).var(axis=1)) + bias


def auto_in_pyriemann(model):
    entries = model._entries
    bands = [Band(entries, slice(first, first + 8)) for first in range(0, 48, 8)]
    references = np.linalg.matrix_power(entries["state.whitener"].reshape(6, 8, 8), -2)
    weights = entries["block.gain"] * np.diff(entries["state.weights"].reshape(2, -1), axis=0)[0]
    effect = entries["state.balance"] @ entries["state.offsets"].reshape(2, -1)
    bias = weights @ (entries["block.shift"] + effect)

    def process(block):
        features = []
        for band, reference in zip(bands, references, strict=True):
            window = band.feed(block)
            covariance = window @ window.T / 160
            covariance.flat[::9] += 1e-6 * covariance.trace() / 8
            features.append(tangent_space(covariance, reference))
        return weights @ np.concatenate(features) + bias

    return process


def compare(benchmark, model, recording, peer, contender):
    blocks = blocks_of(recording, model)
    process = bcimod.Decoder(model).process
    ours, theirs = [process(block).score for block in blocks], [peer(block) for block in blocks]
    np.testing.assert_allclose(ours[10:], theirs[10:], atol=1e-6)
    work, source = process if contender == "bcimod" else peer, cycle(blocks).__next__
    benchmark(lambda: work(source()))
    assert process(source()).ok


@pytest.mark.benchmark(group="csp block, 64 x 16")
@pytest.mark.parametrize("contender", ["bcimod", "scipy"])
def test_csp(benchmark, runs, contender):
    model = calibrate(runs, "csp")
    compare(benchmark, model, runs[3], csp_in_scipy(model), contender)


@pytest.mark.benchmark(group="auto block, 64 x 16")
@pytest.mark.parametrize("contender", ["bcimod", "pyriemann"])
def test_auto(benchmark, runs, contender):
    model = calibrate(runs, "auto")
    compare(benchmark, model, runs[3], auto_in_pyriemann(model), contender)
