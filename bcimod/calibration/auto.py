"""The `auto` pipeline: a filter bank, tangent-space features, and re-centring without labels.

docs/auto.md has the method. The live part is native/pipelines/auto.pxd.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from bcimod.calibration import tangent
from bcimod.calibration.epoching import Epoching, Span
from bcimod.calibration.pipeline import BAND_SUMMARY, WINDOW_SUMMARY, FittedPipeline, folds
from bcimod.calibration.spatial import filter_bank, reject_by_variance, trial_covariances
from bcimod.classifiers.rules import RuleOptions, linear, waiting_trials
from bcimod.common.arrays import Floats, Indices
from bcimod.common.options import Options, option, span
from bcimod.errors import Error
from bcimod.model.model_file import Entries

RANGE = (8.0, 35.0)  # Hz
BANDS = ((8, 11), (11, 14), (14, 19), (19, 26), (26, 35), (8, 30))  # the broad one comes last

MAX_EDGE = 0.45  # the highest default band edge, as a share of the sampling rate

FIRST_MEMORY = 2  # calibration's mean counts as this many trials at the start of a session
LONGEST_MEMORY = 60  # the running mean averages over at most this many trials
TREND_RATE = 0.2  # of the running average of recent residuals, which detects drift
TRUST = 0.9  # the most weight that its own probabilities get in estimating the class balance
CLASS_PRIOR = 30  # each of calibration's class means counts as this many trials of feedback
CLASS_MEMORY = 200  # a class mean averages over at most this many trials of feedback

# Floors on the held-out estimates, so that a calibration at chance still gives a usable model.
MIN_CORRELATION = 0.2  # between the held-out logits and those that the class means predict
MIN_EFFECT = 1e-3
MIN_NOISE = 1e-6


@dataclass(frozen=True)
class AutoOptions(Options):
    band: Span | None = option(None, span, BAND_SUMMARY)
    window: Span = option((0.5, 3.5), span, WINDOW_SUMMARY)


class Auto:
    def __init__(
        self, epoching: Epoching, options: AutoOptions, rule: str, rates: RuleOptions
    ) -> None:
        if rule != "auto" or rates != RuleOptions():
            raise Error(
                "the auto pipeline has its own rule and rates; to choose them, name a rule "
                "and leave the pipeline out, or use csp or ar"
            )
        self.epoching, self.labels = epoching, epoching.session.labels
        self.band = options.band or (RANGE[0], min(RANGE[1], MAX_EDGE * epoching.session.sfreq))
        filter_bank([np.eye(1)], [self.band], epoching.session.sfreq)  # refuses an impossible band
        stretch = np.log(self.band[1] / self.band[0]) / np.log(RANGE[1] / RANGE[0])
        edges = self.band[0] * (np.array(BANDS) / RANGE[0]) ** stretch
        self.bands = [(low, high) for low, high in edges.tolist()]
        found = [trial_covariances(epoching, band) for band in self.bands]
        self.matrices = np.stack([each.matrices for each in found], axis=1)
        self.healthy: Indices = reduce(np.intersect1d, [each.healthy for each in found])

    def fit(self, trials: Indices) -> "_AutoFit":
        return _AutoFit(self, trials)


class _AutoFit:
    def __init__(self, auto: Auto, trials: Indices) -> None:
        self.auto, self.trials, self.y = auto, trials, auto.labels[trials]
        _, self.channels = reject_by_variance(auto.matrices[trials, -1], self.y)
        self.matrices = self._matrices(trials)
        self.subspaces = tangent.Subspaces(self.matrices)
        self.filters, self.discriminant = self._fit(np.arange(len(trials)))

    def _matrices(self, trials: Indices) -> Floats:
        return self.auto.matrices[trials][..., self.channels[:, None], self.channels]

    def _fit(self, members: Indices) -> tuple[Floats, tangent.Discriminant]:
        filters = self.subspaces.filters(members, self.y[members])
        x = tangent.features(filters, self.matrices[members])
        return filters, tangent.fit_discriminant(x, self.y[members], len(filters))

    def predict(self, trials: Indices) -> Indices:
        return np.asarray(self.logits(trials).argmax(axis=1))

    def logits(self, trials: Indices) -> Floats:
        lda = self.discriminant
        x = tangent.features(self.filters, self._matrices(trials)) - lda.centre
        return np.asarray(x @ lda.weights.T + lda.bias)

    def _held_out(self) -> tuple[float, float]:
        """Cross-validate two factors: on the class means' offsets, and on the noise variance.

        Spatial filters overfit, so the classes lie further apart in training trials than in new
        ones. The live decoder subtracts the expected class offset from each trial before it
        re-centres, and too large an offset would make its estimate of the class balance diverge.
        """
        observed_parts, expected_parts, spread = [], [], 0.0
        for train, test in folds(np.arange(len(self.y)), self.y):
            filters, lda = self._fit(train)
            x = tangent.features(filters, self.matrices[test]) - lda.centre
            observed_parts.append(x @ lda.weights.T)
            expected_parts.append(lda.offsets[self.y[test]] @ lda.weights.T)
            spread += len(test) * -2 * lda.bias.sum()
        observed, expected = (
            np.concatenate(observed_parts, axis=None),
            np.concatenate(expected_parts, axis=None),
        )
        if not (spread > 0 and expected @ expected > 0):
            raise Error("the classes have identical signals; check their events")
        least = MIN_CORRELATION * np.linalg.norm(observed) * np.linalg.norm(expected)
        product = max(observed @ expected, least, MIN_EFFECT * expected @ expected)
        gain = product / (expected @ expected)
        noise = np.sum((observed - gain * expected) ** 2) / spread
        return float(gain), max(float(noise), MIN_NOISE)

    def _front_end(self) -> Entries:
        bands, size = self.filters.shape[:2]
        return filter_bank(
            list(self.filters), self.auto.bands, self.auto.epoching.session.sfreq
        ) | {
            "pipeline": "auto",
            "bank.groups": bands,
            "auto.memory": LONGEST_MEMORY,
            "auto.trust": TRUST,
            "auto.trend_rate": TREND_RATE,
            "state.whitener": np.tile(np.eye(size), (bands, 1, 1)),
            "state.trend": np.zeros_like(self.discriminant.centre),
            "state.strength": 1,
            "state.energy": 0,
            "state.trust": 0,
            "state.balance": np.bincount(self.y) / len(self.y),
            "state.memory": FIRST_MEMORY,
        }

    def finish(self) -> FittedPipeline:
        epoching, front_end = self.auto.epoching.keeping(self.channels), self._front_end()
        size = len(self.discriminant.centre)
        numbers, trial_x, block_x = epoching.windows(front_end, size)
        used = np.isin(numbers, self.trials)
        numbers, trial_x, block_x = numbers[used], trial_x[used], block_x[used]
        fitted = tangent.fit_discriminant(trial_x, self.auto.labels[numbers], len(self.filters))
        gain, noise = self._held_out()
        lda = tangent.Discriminant(gain * fitted.offsets, np.zeros(size), fitted.precision / noise)

        # Block windows are shorter and so noisier than trials. Their logits are scaled down, or
        # their probabilities would be overconfident.
        excess = block_x - trial_x[:, None]
        extra = np.var(excess @ lda.weights.T, axis=(0, 1)).sum() / (-2 * lda.bias.sum())
        classifier = linear(lda.centre, lda.offsets, lda.weights, lda.bias) | {
            "rule": "auto",
            "auto.precision": lda.precision,
            "auto.class_memory": CLASS_MEMORY,
            "state.counts": np.full(len(lda.bias), np.clip(CLASS_PRIOR / gain, 1, CLASS_MEMORY)),
            "block.shift": -excess.mean(axis=(0, 1)),
            "block.gain": 1 / (1 + extra),
        }
        entries = front_end | classifier | waiting_trials(size)
        return FittedPipeline(
            epoching, entries, numbers, self.matrices[:, -1].mean(axis=0), {"band": self.auto.band}
        )
