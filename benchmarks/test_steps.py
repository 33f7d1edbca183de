"""Single learning steps, beside NumPy and BLAS.

The rates are tiny only so that millions of steps on one vector leave the matrices as they were.
"""

from itertools import repeat

import numpy as np
import pytest
from scipy.linalg import blas

from bcimod import kernels

RATE = 1e-9
ROUND = 2e-4  # seconds: a step takes little longer than reading the clock, so a round has many


def covariance(rng, size):
    return np.cov(rng.standard_normal((size, 4 * size)))


def sherman_morrison_numpy(inverse, x, rate):
    v = inverse @ x
    inverse -= np.outer(v, v) / ((1 - rate) / rate + x @ v)
    inverse /= 1 - rate


def sherman_morrison_blas(inverse, x, rate):
    """One triangle only, and in the Fortran order that spares a copy."""
    v = blas.dsymv(1.0, inverse.T, x)
    blas.dsyr(-1 / ((1 - rate) / rate + blas.ddot(x, v)), v, a=inverse.T, overwrite_a=True)
    inverse *= 1 / (1 - rate)


@pytest.mark.benchmark(min_time=ROUND)
@pytest.mark.parametrize("size", [6, 100])
@pytest.mark.parametrize(
    "step",
    [kernels.sherman_morrison, sherman_morrison_numpy, sherman_morrison_blas],
    ids=["bcimod", "numpy", "blas"],
)
def test_sherman_morrison(benchmark, step, size):
    rng = np.random.default_rng(0)
    matrix, x = covariance(rng, size), rng.standard_normal(size)
    inverse = np.linalg.inv(matrix)
    step(inverse, x, 0.05)
    expected = np.linalg.inv(0.95 * matrix + 0.05 * np.outer(x, x))
    np.testing.assert_allclose(np.tril(inverse), np.tril(expected), atol=1e-10)
    benchmark.group = f"Sherman-Morrison, {size} features"
    benchmark(step, np.linalg.inv(matrix), x, RATE)


def pmean_numpy(mean, x, rate):
    mean += rate * (x - mean)


@pytest.mark.benchmark(group="100 PMean steps, 6 features", min_time=ROUND)
@pytest.mark.parametrize("step", [kernels.pmean_step, pmean_numpy], ids=["bcimod", "numpy"])
def test_pmean(benchmark, step):
    mean, x = np.random.default_rng(0).standard_normal((2, 6))
    expected = 0.95 * mean + 0.05 * x
    step(mean, x, 0.05)
    np.testing.assert_allclose(mean, expected)

    def steps(step, mean, x, rate):  # the harness's own call would cost more than one
        for _ in repeat(None, 100):
            step(mean, x, rate)

    benchmark(steps, step, mean, x, RATE)


def cmac_numpy(means, covariances, x, error, rate, diff_rate, cov_rate):
    centre, difference = means.mean(axis=0), means[1] - means[0]
    near = x - centre
    score = near @ np.linalg.solve(covariances.mean(axis=0), difference)
    prior = 1 - error if score > 0 else error
    second = prior / (prior + (1 - prior) * np.exp(-score))
    gains = cov_rate * np.array([1 - second, second])[:, None, None]
    residuals = x - means
    covariances += gains * (residuals[:, :, None] * residuals[:, None] - covariances)
    difference += diff_rate * (2 * (2 * second - 1) * near - difference)
    centre += rate * near
    means[0], means[1] = centre - difference / 2, centre + difference / 2


@pytest.mark.benchmark(group="CMAC step, 6 features", min_time=ROUND)
@pytest.mark.parametrize("step", [kernels.cmac_step, cmac_numpy], ids=["bcimod", "numpy"])
def test_cmac(benchmark, step):
    rng = np.random.default_rng(0)
    means, x = rng.standard_normal((2, 6)), rng.standard_normal(6)
    covariances = np.array([covariance(rng, 6), covariance(rng, 6)])
    results = []
    for each in (kernels.cmac_step, cmac_numpy):
        state = means.copy(), covariances.copy()
        each(*state, x, 0.3, 0.05, 0.005, 0.01)
        results.append(np.concatenate(state, axis=None))
    np.testing.assert_allclose(*results)
    benchmark(step, means, covariances, x, 0.3, RATE, RATE, RATE)
