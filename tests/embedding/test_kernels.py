"""The kernels of the library against those of `bcimod.kernels`, on each CPU path."""

import ctypes as c

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bcimod import kernels
from tests.embedding.library import Bins, RefusedError, RollingPca, call, library


@pytest.fixture
def work(isa):
    handle = c.c_void_p()
    call("workspace_open", c.byref(handle))
    yield handle
    library().bcimod_workspace_close(handle)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_the_three_steps(work, rng):
    for size in (1, 13, 6):  # the workspace grows, and is then larger than need be
        x = rng.standard_normal(size)
        ours = [np.eye(size), np.ones(size), rng.random((3, size)), np.stack([np.eye(size)] * 3)]
        theirs = [array.copy() for array in ours]
        call("sherman_morrison", work, ours[0], x, size, 0.1)
        kernels.sherman_morrison(theirs[0], x, 0.1)
        call("pmean_step", work, ours[1], x, size, 0.2)
        kernels.pmean_step(theirs[1], x, 0.2)
        call("cmac_step", work, *ours[2:], x, 3, size, 0.7, 0.3, 0.02, 0.1)
        kernels.cmac_step(*theirs[2:], x, 0.7, 0.3, 0.02, 0.1)
        for got, expected in zip(ours, theirs, strict=True):
            assert_array_equal(got, expected)


def test_burg_and_its_spectrum_up_to_half_the_rate(work, rng):
    x, a, variance = rng.standard_normal((11, 200)), np.empty((11, 17)), np.empty(11)
    call("burg", work, x, 11, 200, 16, a, variance)
    assert_array_equal(np.c_[a, variance], np.column_stack(kernels.burg(x, 16)))
    power = np.empty((11, 800))
    call("ar_spectrum", work, a, variance, 11, 16, Bins(160, 0.1, 0.1, 800, 7), power)
    expected = kernels.ar_spectrum(a, variance, 160, first=0.1, last=80, width=0.1, evaluations=7)
    assert_array_equal(power, expected)
    with pytest.raises(RefusedError, match="outside its range"):
        call("ar_spectrum", work, a, variance, 11, 16, Bins(160, 0.2, 0.1, 800, 7), power)


def test_the_rolling_pca_step(work, rng):
    matrix, offset, weights, buffer = (rng.random(shape) for shape in [(5, 12), 5, 3, (3, 5)])
    pca = RollingPca(12, 5, 3, *(array.ctypes.data for array in (matrix, offset, weights, buffer)))
    history, out = buffer.copy(), np.empty(5)
    for x in rng.standard_normal((6, 12)):
        call("rolling_pca_step", work, pca, x, out)
        components = matrix @ x - offset
        assert_allclose(out, components - weights @ history)
        history = np.vstack([history[1:], components])
        with pytest.raises(RefusedError, match="outside its range"):
            call("rolling_pca_step", work, pca, x * np.nan, out)
        assert_allclose(buffer, history)
