"""Gan (2006), by the two-pass method that the incremental updates must equal."""

import numpy as np
from scipy.special import softmax

from tests.rules.papers.llera import log_density


class Incremental:
    def __init__(self, x, y, form="lda", teacher="clusters", gate=0.0):
        self.form, self.teacher, self.gate = form, teacher, gate
        self.members = [x[y == k] for k in np.unique(y)]

    def logits(self, x):
        priors = np.array([len(points) for points in self.members], float)
        priors /= priors.sum()
        sigmas = [np.cov(points.T, bias=True) for points in self.members]
        if self.form == "lda":
            sigmas = [np.average(sigmas, axis=0, weights=priors)] * len(sigmas)
            priors[:] = 1
        pairs = zip(self.members, sigmas, strict=True)
        likelihoods = [log_density(x, p.mean(axis=0), sigma) for p, sigma in pairs]
        return np.array(likelihoods).T + np.log(priors)

    def update(self, x, label=None, error=None):
        if label is None:
            posterior = softmax(self.logits(x))
            if self.teacher == "labels" or posterior.max() < self.gate:
                return
            distances = [np.linalg.norm(x - points.mean(axis=0)) for points in self.members]
            label = posterior.argmax() if self.teacher == "output" else np.argmin(distances)
        self.members[label] = np.vstack([self.members[label], x])
