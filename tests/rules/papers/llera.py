"""Llera et al. (2012), transcribed. Numbers in brackets are its equations."""

import numpy as np


def log_density(x, mu, sigma):
    distance = np.sum((x - mu) @ np.linalg.inv(sigma) * (x - mu), axis=-1)
    return -(distance + np.log(np.linalg.det(2 * np.pi * sigma))) / 2


def density(x, mu, sigma):
    return np.exp(log_density(x, mu, sigma))


def intention(classes, output, label, error):
    """(1). With more than two classes the error is shared, and silence favours none."""
    if label is not None:
        return np.eye(classes)[label]
    if error is None:
        return np.ones(classes) / classes
    return np.array([1 - error if k == output else error / (classes - 1) for k in range(classes)])


class Model:
    def __init__(self, x, y):
        self.mu = [x[y == k].mean(axis=0) for k in np.unique(y)]
        self.sigma = [np.cov(x[y == k].T, bias=True) for k in np.unique(y)]

    def logits(self, x):
        """Steps 1 and 2 of algorithm 1."""
        pooled = np.mean(self.sigma, axis=0)
        return np.array([log_density(x, mu, pooled) for mu in self.mu]).T

    def prior(self, x, label, error):
        return intention(len(self.mu), self.logits(x).argmax(), label, error)

    def follow_covariances(self, x, gamma, beta):
        """(10) and (17)"""
        self.sigma = [
            (1 - beta * g) * sigma + beta * g * np.outer(x - mu, x - mu)
            for g, mu, sigma in zip(gamma, self.mu, self.sigma, strict=True)
        ]


class Cmac(Model):
    """Algorithm 1. To be centred is to take each step with the origin at the pooled mean."""

    def __init__(self, x, y, rate=0.05, diff_rate=0.005, cov_rate=0.01, centred=True):
        super().__init__(x, y)
        self.plus, self.minus, self.beta, self.centred = rate, diff_rate, cov_rate, centred

    def update(self, x, label=None, error=None):
        pooled = np.mean(self.sigma, axis=0)
        joint = self.prior(x, label, error) * [density(x, mu, pooled) for mu in self.mu]
        gamma = joint / joint.sum()
        self.follow_covariances(x, gamma, self.beta)
        origin = np.mean(self.mu, axis=0) if self.centred else 0
        self.mu = [
            mu + origin for mu in self.means([mu - origin for mu in self.mu], x - origin, gamma)
        ]

    def means(self, mu, x, gamma):
        plus, minus = self.plus, self.minus
        keep, cross, lead = 1 - (plus + minus) / 2, (minus - plus) / 2, gamma[1] - gamma[0]
        return [
            keep * mu[0] + cross * mu[1] + (plus - minus * lead) * x,  # (15)
            keep * mu[1] + cross * mu[0] + (plus + minus * lead) * x,  # (16)
        ]


class ManyClassCmac(Cmac):
    def means(self, mu, x, gamma):
        """(12) with K for 2: its average at the rate β₊, and what is left of it at β₋."""

        def moved(beta):
            return (1 - beta) * np.array(mu) + len(mu) * beta * np.outer(gamma, x)

        return moved(self.plus).mean(axis=0) + moved(self.minus) - moved(self.minus).mean(axis=0)


class Csem(Model):
    def __init__(self, x, y, rate=0.05, cov_rate=0.01):
        super().__init__(x, y)
        self.beta_mu, self.beta_sigma = rate, cov_rate

    def update(self, x, label=None, error=None):
        joint = self.prior(x, label, error) * list(
            map(density, [x] * len(self.mu), self.mu, self.sigma)
        )
        gamma = joint / joint.sum()  # (4)
        self.follow_covariances(x, gamma, self.beta_sigma)
        gains = self.beta_mu * gamma
        self.mu = [(1 - g) * mu + g * x for g, mu in zip(gains, self.mu, strict=True)]  # (9)


class Sem(Model):
    def update(self, x):
        likelihoods = np.array([density(x, self.mu[k], self.sigma[k]) for k in (0, 1)])
        for k, gamma in enumerate(likelihoods / likelihoods.sum()):  # (8)
            away = x - self.mu[k]
            self.mu[k] = (1 - 0.05 * gamma) * self.mu[k] + 0.05 * gamma * x  # (26)
            self.sigma[k] += 0.01 * gamma * (np.outer(away, away) - self.sigma[k])  # (27)


class Alda(Model):
    """Section 5: EM to convergence over a sliding window, which calibration fills at first."""

    def __init__(self, x, y, last_trials=60):
        super().__init__(x, y)
        self.window = list(zip(x, np.eye(len(self.mu))[y], strict=True))[-last_trials:]

    def update(self, x, label=None, error=None):
        self.window = [*self.window[1:], (x, self.prior(x, label, error))]
        points, priors = map(np.array, zip(*self.window, strict=True))
        gamma = 0
        while True:
            classes = range(len(self.mu))
            joint = priors.T * [density(points, self.mu[k], self.sigma[k]) for k in classes]
            before, gamma = gamma, joint / joint.sum(axis=0)  # (4)
            self.mu = [np.average(points, axis=0, weights=g) for g in gamma]  # (6)
            self.sigma = [np.cov(points.T, aweights=g, bias=True) for g in gamma]  # (7)
            if np.abs(gamma - before).max() < 1e-6:
                return
