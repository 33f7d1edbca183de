"""The live part of docs/auto.md and docs/starter.md, in plain NumPy, at 160 Hz."""

import numpy as np
from scipy import special

from tests.engine.plain_signals import band_pass

EDGES = [(8, 11), (11, 14), (14, 19), (19, 26), (26, 35), (8, 30)]
BANDS = len(EDGES)


def through_eigenvalues(function, matrices):
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[:, None]) @ vectors.swapaxes(1, 2)


class Reference:
    start = 0  # the sample at which the filters are at rest

    def __init__(self, model, recording):
        e = {name: np.copy(value) for name, value in model._entries.items()}
        self.classes = len(model.classes)
        data = recording.data[e["picks"].astype(int)]
        filters = e["bank.filters"].reshape(BANDS, -1, len(data))
        self.size = filters.shape[1]
        self.signal = np.zeros((BANDS, self.size, data.shape[1]))
        for band, edges in enumerate(EDGES):
            self.signal[band, :, self.start :] = band_pass(
                filters[band] @ data[:, self.start :], edges
            )
        self.upper = (slice(None), *np.triu_indices(self.size))
        self.scale = np.where(self.upper[1] == self.upper[2], 1, np.sqrt(2))
        self.means = e["state.offsets"].reshape(self.classes, -1)
        self.weights = e["state.weights"].reshape(self.classes, -1)
        self.uncertainty = 0.06 * np.eye(self.means.shape[1]) + self.weights.T @ self.weights
        self.shift, self.gain = e["block.shift"], e["block.gain"]
        self.balance, self.counts = e["state.balance"], e["state.counts"]
        self.rest_change, self.rest, self.correction = e.get("rest.change"), None, 0
        self.whitener = np.tile(np.eye(self.size), (BANDS, 1, 1))
        self.trend, self.energy, self.memory, self.strength = 0, 0, 2, 1

    def covariances(self, stop, length):
        window = self.signal[..., stop - length : stop]
        return window @ window.swapaxes(1, 2) / length

    def features(self, stop, length):
        c = self.covariances(stop, length)
        c += 1e-6 * np.trace(c, axis1=1, axis2=2)[:, None, None] / self.size * np.eye(self.size)
        self.log = through_eigenvalues(np.log, self.whitener @ c @ self.whitener)
        absorbed = self.strength * self.balance @ self.means + self.correction
        return (self.log[self.upper] * self.scale).ravel() + absorbed

    def note_rest(self, cue):
        settled = cue - 240 >= 360  # the first 2.25 s of a run give no rest
        self.rest = self.features(cue, 240) if settled and self.rest_change is not None else None

    def decide(self, stop, length):
        self.x = self.features(stop, length)
        x, gain = (self.x + self.shift, self.gain) if length == 160 else (self.x, 1)
        logits = self.weights @ x - np.sum(self.weights * self.means, axis=1) / 2
        self.proba = special.softmax(gain * logits)
        return self.proba

    def move(self, rate):
        root = np.linalg.inv(self.whitener)
        self.set_mean(root @ through_eigenvalues(np.exp, rate * self.log) @ root)

    def set_mean(self, mean):
        self.whitener = through_eigenvalues(lambda values: values**-0.5, mean)

    def learn(self):
        weights, means = self.weights, self.means
        residual = self.x - self.strength * self.proba @ means
        self.trend += 0.2 * (residual - self.trend)
        self.energy += 0.2 * (residual @ residual - self.energy)
        shift = np.clip((self.trend @ self.trend / self.energy - 0.2) / 0.4, 0, 1)
        self.memory = min(self.memory + 1, 1 / max(1 / 60, 0.7 * shift**2))
        self.move(1 / self.memory)
        separation = max(np.sum(weights * means), 1e-100)
        trust = 0.9 * (1 - shift) / (1 + np.sum((weights @ residual) ** 2) / separation / 6)
        self.belief = trust * self.proba + (1 - trust) / self.classes
        about_mean = weights - self.balance @ weights
        error = self.proba @ np.sum(about_mean * (self.x - self.strength * means), axis=1)
        error *= self.classes / separation
        self.balance += (self.belief - self.balance) / self.memory
        if self.rest is not None:
            missed = self.x - self.rest - self.rest_change - self.strength * self.belief @ means
            self.correction += (0.25 * missed - self.correction) / self.memory
        self.strength = np.clip(self.strength + 0.06 * (1 - shift) * np.clip(error, -2, 2), 1, 3)

    def feedback(self, target, certainty):
        self.balance += certainty * (target - self.belief) / self.memory
        self.correction *= 1 - certainty
        self.counts = np.minimum(self.counts + certainty * target, 200)
        self.means += (certainty * target / self.counts)[:, None] * (self.x - self.means)
        self.means -= self.means.mean(axis=0)
        curvature = certainty / self.classes
        precision = np.linalg.inv(self.uncertainty) + curvature * np.outer(self.x, self.x)
        self.uncertainty = np.linalg.inv(precision)
        self.weights += np.outer(target - self.proba, self.uncertainty @ self.x)
        self.uncertainty += curvature / 200 * (0.06 * np.eye(len(self.x)) - self.uncertainty)


class StarterReference(Reference):
    gains = 1
    start = 19  # the filters start again once the first cell, of 20 samples, has given the levels

    def covariances(self, stop, length):
        gains = np.broadcast_to(self.gains, (BANDS, self.size))
        return super().covariances(stop, length) * gains[:, None] * gains[..., None]

    def set_mean(self, mean):
        factors = np.einsum("bii->bi", mean) ** -0.5
        self.gains = self.gains * factors
        super().set_mean(mean * factors[:, None] * factors[..., None])

    def take_reference(self, stop, number):
        """Take in the window that ends at `stop`, which is the `number`th."""
        if number == 1:
            self.gains = np.einsum("bii->bi", self.covariances(stop, 480)) ** -0.5
        self.features(stop, 480)
        self.move(1 / number)
