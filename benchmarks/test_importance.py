"""uLSIF and KLIEP with model selection, at the size of Li's experiment, beside densratio.

Both search the same nine widths, and for uLSIF the same nine ridges, with the same 100 centres.
"""

import numpy as np
from densratio import densratio
from numpy.testing import assert_allclose

from bcimod.classifiers import importance
from tests.rules.papers import li

RNG = np.random.default_rng(0)
TRAIN, TEST = RNG.standard_normal((210, 3)), RNG.normal(0.5, 0.7, (280, 3))
WIDTHS = 2 * importance.WIDTHS


def peer(method):
    np.random.seed(0)
    return densratio(TEST, TRAIN, method, sigma=WIDTHS, lambda_=importance.RIDGES, verbose=False)


def own(method, centres):
    return getattr(importance, method.lower())(TRAIN, TEST, centres, WIDTHS)


def answers(method):
    """Ours, theirs and the centres, once it is clear that both chose the same width."""
    theirs = peer(method)
    centres = np.asarray(theirs.kernel_info.centers)
    ours = own(method, centres)
    assert ours.width == theirs.kernel_info.sigma
    return ours, theirs, centres


def run(race, method, centres):
    peers = {"`densratio`": lambda: peer(method).compute_density_ratio(TRAIN)}
    race(f"{method} with model selection, 210 + 280 points", lambda: own(method, centres), peers)


def test_ulsif(race):
    ours, theirs, centres = answers("uLSIF")
    # Its leave-one-out score is an approximation, so it may settle on a neighbouring ridge.
    assert 0.3 < ours.ridge / theirs.lambda_ < 3.3
    alike = importance.ulsif(TRAIN, TEST, centres, [ours.width], [theirs.lambda_])
    assert_allclose(alike.weights, theirs.compute_density_ratio(TRAIN), atol=1e-9)
    run(race, "uLSIF", centres)


def test_kliep(race):
    ours, theirs, centres = answers("KLIEP")
    # Its ascent stops short of the optimum, so a general optimiser is the judge of both.
    best = li.kliep(TRAIN, TEST, centres, ours.width)
    assert_allclose(ours.weights, li.kernels(TRAIN, centres, ours.width) @ best, atol=0.01)
    ratios = li.kernels(TEST, centres, ours.width) @ best / theirs.compute_density_ratio(TEST)
    assert np.log(ratios).mean() >= 0
    assert np.corrcoef(ours.weights, theirs.compute_density_ratio(TRAIN))[0, 1] > 0.95
    run(race, "KLIEP", centres)
