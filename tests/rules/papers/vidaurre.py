"""Vidaurre et al. (2011), transcribed for two classes. Numbers in brackets are its equations."""

import numpy as np


def root(matrix):
    u, s, _ = np.linalg.svd(matrix)
    return u @ np.diag(np.sqrt(s)) @ u.T


class Lda:
    def __init__(self, x, y, rate=0.05, cov_rate=0.01):
        self.eta, self.eta_cov = rate, cov_rate
        self.mu1, self.mu2 = x[y == 0].mean(axis=0), x[y == 1].mean(axis=0)
        sigma = (np.cov(x[y == 0].T, bias=True) + np.cov(x[y == 1].T, bias=True)) / 2
        self.delta = self.mu2 - self.mu1
        self.mu = (self.mu1 + self.mu2) / 2  # (4)
        self.w = np.linalg.inv(sigma) @ self.delta  # (2)
        self.first_global = sigma + np.outer(self.delta, self.delta) / 4
        self.inverse = np.linalg.inv(self.first_global)

    def score(self, x):
        return -self.w @ self.mu + x @ self.w  # (1), (3)

    def update(self, x, label=None, error=None):
        pass

    def follow_inverse(self, x):
        x, eta = x - self.mu, self.eta_cov
        v = self.inverse @ x
        shrunk = self.inverse - np.outer(v, v) / ((1 - eta) / eta + x @ v)  # (5)
        self.inverse = shrunk / (1 - eta)  # (6)


class PMean(Lda):
    def update(self, x, label=None, error=None):
        self.mu = (1 - self.eta) * self.mu + self.eta * x  # (8)


class PMeanGcov(PMean):
    def update(self, x, label=None, error=None):
        self.follow_inverse(x)
        super().update(x)
        self.w = self.inverse @ self.delta  # (9)


class Scaling(PMeanGcov):
    def update(self, x, label=None, error=None):
        super().update(x)
        self.w = root(self.inverse) @ np.linalg.inv(root(self.first_global)) @ self.delta  # (10)


class Mean(Lda):
    def update(self, x, label=None, error=None):
        if label == 0:  # (7)
            self.mu1 = (1 - self.eta) * self.mu1 + self.eta * x
        else:
            self.mu2 = (1 - self.eta) * self.mu2 + self.eta * x
        self.mu = (self.mu1 + self.mu2) / 2
        self.w = self.inverse @ (self.mu2 - self.mu1)


class Supervised(Mean):
    def update(self, x, label=None, error=None):
        self.follow_inverse(x)
        super().update(x, label)


class InitialBias(Lda):
    """The first 20 feedback trials set the bias, with their labels."""

    def __init__(self, x, y, first_trials=20):
        super().__init__(x, y)
        self.first_trials, self.points, self.labels = first_trials, [], []

    def update(self, x, label=None, error=None):
        self.points.append(x)
        self.labels.append(label)
        if len(self.points) == self.first_trials:
            points, labels = np.array(self.points), np.array(self.labels)
            self.mu = (points[labels == 0].mean(axis=0) + points[labels == 1].mean(axis=0)) / 2


class ManyClasses:
    """The same rules for any number of classes, each of which goes to its nearest mean."""

    def __init__(self, x, y, rule):
        groups = [x[y == k] for k in np.unique(y)]
        self.rule, self.means = rule, np.array([group.mean(axis=0) for group in groups])
        self.sigma = np.mean([np.cov(group.T, bias=True) for group in groups], axis=0)
        if rule not in ("none", "pmean"):
            self.sigma = self.sigma + np.cov(self.means.T, bias=True)

    def logits(self, x):
        inverse = np.linalg.inv(self.sigma)
        return np.array([-np.sum((x - m) @ inverse * (x - m), axis=1) / 2 for m in self.means]).T

    def update(self, x, label=None, error=None):
        centred = x - self.means.mean(axis=0)
        if self.rule in ("pmean-gcov", "supervised"):
            self.sigma = 0.99 * self.sigma + 0.01 * np.outer(centred, centred)
        if self.rule in ("pmean", "pmean-gcov"):
            self.means = self.means + 0.05 * centred
        if self.rule in ("mean", "supervised"):
            self.means[label] = 0.95 * self.means[label] + 0.05 * x
