"""Single learning steps, one to a call, beside numba, BLAS and NumPy.

The rates are tiny only so that millions of steps on one vector leave the matrices as they were.
"""

import numpy as np
import pytest
from scipy.linalg import blas

from bcimod import kernels
from benchmarks.peers import compiled

RATE = 1e-9


def covariance(rng, size):
    return np.cov(rng.standard_normal((size, 4 * size)))


def sherman_morrison_blas(inverse, x, rate):
    """One triangle only, and in the Fortran order that spares a copy."""
    v = blas.dsymv(1.0, inverse.T, x)
    blas.dsyr(-1 / ((1 - rate) / rate + blas.ddot(x, v)), v, a=inverse.T, overwrite_a=True)
    inverse *= 1 / (1 - rate)


@compiled
def sherman_morrison_numba(inverse, x, rate):
    size = len(x)
    v, distance = np.empty(size), 0.0
    for i in range(size):
        product = 0.0
        for j in range(size):
            product += inverse[i, j] * x[j]
        v[i] = product
        distance += product * x[i]
    grow = 1 / (1 - rate)
    gain = grow / ((1 - rate) / rate + distance)
    for i in range(size):
        row = gain * v[i]
        for j in range(size):
            inverse[i, j] = grow * inverse[i, j] - row * v[j]


@pytest.mark.parametrize("size", [6, 100])
def test_sherman_morrison(race, size):
    rng = np.random.default_rng(0)
    matrix, x = covariance(rng, size), rng.standard_normal(size)
    expected = np.linalg.inv(0.95 * matrix + 0.05 * np.outer(x, x))
    peers = {"numba": sherman_morrison_numba, "BLAS": sherman_morrison_blas}
    for step in (kernels.sherman_morrison, *peers.values()):
        inverse = np.linalg.inv(matrix)
        step(inverse, x, 0.05)
        np.testing.assert_allclose(np.tril(inverse), np.tril(expected), atol=1e-10)
    arguments = np.linalg.inv(matrix), x, RATE
    race(f"Sherman-Morrison, {size} features", kernels.sherman_morrison, peers, [arguments])


def pmean_numpy(mean, x, rate):
    mean += rate * (x - mean)


@compiled
def pmean_numba(mean, x, rate):
    for i in range(len(x)):
        mean[i] += rate * (x[i] - mean[i])


def test_pmean(race):
    mean, x = np.random.default_rng(0).standard_normal((2, 6))
    peers = {"numba": pmean_numba, "NumPy": pmean_numpy}
    for step in (kernels.pmean_step, *peers.values()):
        expected = 0.95 * mean + 0.05 * x
        step(mean, x, 0.05)
        np.testing.assert_allclose(mean, expected)
    race("A PMean step, 6 features", kernels.pmean_step, peers, [(mean, x, RATE)])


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


@compiled
def cmac_numba(means, covariances, x, error, rate, diff_rate, cov_rate):
    """The score comes from one elimination, with both of its vectors as extra rows."""
    size = len(x)
    work = np.empty((size + 2, size))
    for i in range(size):
        for j in range(i + 1):
            work[i, j] = (covariances[0, i, j] + covariances[1, i, j]) / 2
        work[size, i] = x[i] - (means[0, i] + means[1, i]) / 2
        work[size + 1, i] = means[1, i] - means[0, i]
    score = 0.0
    for p in range(size):
        reciprocal = 1 / work[p, p]
        score += work[size, p] * work[size + 1, p] * reciprocal
        for j in range(p + 1, size):
            factor = work[j, p] * reciprocal
            for i in range(j, size + 2):
                work[i, j] -= factor * work[i, p]
    prior = 1 - error if score > 0 else error
    second = prior / (prior + (1 - prior) * np.exp(-score))
    for k in range(2):
        gain = cov_rate * (second if k else 1 - second)
        for i in range(size):
            residual = x[i] - means[k, i]
            for j in range(size):
                spread = residual * (x[j] - means[k, j])
                covariances[k, i, j] += gain * (spread - covariances[k, i, j])
    for i in range(size):
        centre, difference = (means[0, i] + means[1, i]) / 2, means[1, i] - means[0, i]
        near = x[i] - centre
        difference += diff_rate * (2 * (2 * second - 1) * near - difference)
        centre += rate * near
        means[0, i], means[1, i] = centre - difference / 2, centre + difference / 2


def test_cmac(race):
    rng = np.random.default_rng(0)
    means, x = rng.standard_normal((2, 6)), rng.standard_normal(6)
    covariances = np.array([covariance(rng, 6), covariance(rng, 6)])
    peers, results = {"numba": cmac_numba, "NumPy": cmac_numpy}, []
    for step in (kernels.cmac_step, *peers.values()):
        state = means.copy(), covariances.copy()
        step(*state, x, 0.3, 0.05, 0.005, 0.01)
        results.append(np.concatenate(state, axis=None))
        np.testing.assert_allclose(results[-1], results[0])
    arguments = means, covariances, x, 0.3, RATE, RATE, RATE
    race("A CMAC step, 6 features", kernels.cmac_step, peers, [arguments])
