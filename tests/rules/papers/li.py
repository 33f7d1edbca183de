"""Li et al. (2010), section 2, and Vidaurre et al. (2011), section II-E, transcribed."""

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist


def kernels(x, centres, sigma):
    return np.exp(-cdist(x, centres, "sqeuclidean") / (2 * sigma**2))


def ulsif(train, test, centres, sigma, lam):
    """α, by section 2.4.2."""
    big_h = np.mean([np.outer(row, row) for row in kernels(train, centres, sigma)], axis=0)
    h = kernels(test, centres, sigma).mean(axis=0)
    return np.maximum(0, np.linalg.inv(big_h + lam * np.eye(len(centres))) @ h)


def ulsif_error(train, test, centres, sigma, lam):
    """J, with each point left out of the fit that is judged on it."""
    n, m = len(train), len(test)
    alphas = [
        ulsif(np.delete(train, i % n, 0), np.delete(test, i % m, 0), centres, sigma, lam)
        for i in range(max(n, m))
    ]
    on_train = np.sum(kernels(train, centres, sigma) * alphas[:n], axis=1)
    on_test = np.sum(kernels(test, centres, sigma) * alphas[:m], axis=1)
    return np.mean(on_train**2) / 2 - np.mean(on_test)


def kliep(train, test, centres, sigma):
    """α, by handing section 2.4.1 to a general optimiser."""
    at_test, means = kernels(test, centres, sigma), kernels(train, centres, sigma).mean(axis=0)
    found = minimize(
        lambda alpha: -np.mean(np.log(at_test @ alpha + 1e-300)),
        np.ones(len(centres)) / means.sum(),
        jac=lambda alpha: -np.mean(at_test.T / (at_test @ alpha + 1e-300), axis=1),
        method="SLSQP",
        bounds=[(0, None)] * len(centres),
        constraints={"type": "eq", "fun": lambda alpha: means @ alpha - 1, "jac": lambda _: means},
        options={"ftol": 1e-13, "maxiter": 1000},
    )
    assert found.success
    return found.x


def kliep_likelihood(train, test, centres, sigma):
    """The mean log importance of held-out test points, over five folds."""
    logs = []
    for held in np.array_split(np.arange(len(test)), 5):
        alpha = kliep(train, np.delete(test, held, 0), centres, sigma)
        logs.extend(np.log(kernels(test[held], centres, sigma) @ alpha))
    return np.mean(logs)


def design(x):
    return np.hstack([np.ones((len(x), 1)), x])


def targets(y, regulariser):
    if regulariser == "flattening":
        return np.where(y == 0, -1.0, 1.0)
    return np.where(y == 0, -len(y) / np.sum(y == 0), len(y) / np.sum(y == 1))


def iwlda(x, t, w, regulariser, lam):
    big_x = design(x)
    if regulariser == "flattening":
        d = np.diag(w**lam)
        return np.linalg.inv(big_x.T @ d @ big_x) @ big_x.T @ d @ t
    d = np.diag(w)
    return np.linalg.inv(big_x.T @ d @ big_x + lam * np.eye(big_x.shape[1])) @ big_x.T @ d @ t


def iwcv(x, t, w, regulariser, lam, folds):
    errors = []
    for held in folds:
        rest = np.setdiff1d(np.arange(len(t)), held)
        f = design(x[held]) @ iwlda(x[rest], t[rest], w[rest], regulariser, lam)
        loss = (1 - np.sign(f * t[held])) / 2 if regulariser == "ridge" else (f - t[held]) ** 2
        errors.append(np.sum(w[held] * loss) / len(held))
    return np.mean(errors)


def subsets(trials, regulariser):
    """Li's five disjoint subsets, or Vidaurre's ten in order of time."""
    if regulariser == "ridge":
        return [np.arange(r, trials, 5) for r in range(5)]
    return np.split(np.arange(trials), 10)


def biwlda(x, y, w, regulariser, lambdas, bags):
    """Section 2.5. One bag that holds every trial gives IWLDA."""
    thetas = []
    for bag in bags:
        data = x[bag], targets(y[bag], regulariser), w[bag], regulariser
        errors = [iwcv(*data, lam, subsets(len(bag), regulariser)) for lam in lambdas]
        thetas.append(iwlda(*data, lambdas[np.argmin(errors)]))
    return np.mean(thetas, axis=0)
