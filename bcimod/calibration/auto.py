"""The `auto` pipeline: a filter bank, tangent-space features, and re-centring without labels.

docs/auto.md has the method. The live part is native/pipelines/auto.pxd.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from bcimod.calibration import prior, tangent
from bcimod.calibration.epoching import MIN_WINDOW, Epoching, Span
from bcimod.calibration.levels import RINGING_CELLS
from bcimod.calibration.pipeline import BAND_SUMMARY, WINDOW_SUMMARY, FittedPipeline, folds
from bcimod.calibration.session import MIN_TRIALS
from bcimod.calibration.spatial import filter_bank, reject_by_variance, trial_covariances
from bcimod.classifiers.rules import RuleOptions, linear, waiting_trials
from bcimod.common.arrays import TINY, Floats, Indices
from bcimod.common.options import Options, option, span, switch
from bcimod.errors import Error, warn
from bcimod.model.model_file import Entries

RANGE = (8.0, 35.0)  # Hz
BANDS = ((8, 11), (11, 14), (14, 19), (19, 26), (26, 35), (8, 30))  # the broad one comes last

MAX_EDGE = 0.45  # the highest default band edge, as a share of the sampling rate

FIRST_MEMORY = 2  # calibration's mean counts as this many trials at the start of a session
LONGEST_MEMORY = 60  # the running mean averages over at most this many trials
RUN_MEMORY = 5  # and keeps at most this many into a new run, which may be on another day
TREND_RATE = 0.2  # of the running average of recent residuals, which detects drift
TRUST = 0.9  # the most weight that its own probabilities get in estimating the class balance
CLASS_PRIOR = 30  # each of calibration's class means counts as this many trials of feedback
CLASS_MEMORY = 200  # a class mean averages over at most this many trials of feedback
WEIGHT_VARIANCE = 0.06  # of each weight before any feedback: how far labels may move it
REST_SHARE = 0.25  # the weight of the rest before the cues, beside the class balance

# Floors on the held-out estimates, so that a calibration at chance still gives a usable model.
MIN_CORRELATION = 0.2  # between the held-out logits and those that the class means predict
MIN_EFFECT = 1e-3
MIN_NOISE = 1e-6


@dataclass(frozen=True)
class AutoOptions(Options):
    band: Span | None = option(None, span, BAND_SUMMARY)
    window: Span = option((0.5, 3.5), span, WINDOW_SUMMARY)
    prior: bool = option(
        True,
        switch,
        "For auto, whether to add what anatomy says of hands, feet and rest, if it knows the names "
        "of the classes and channels and the trials bear it out.",
    )


def default_range(sfreq: float) -> Span:
    return RANGE[0], min(RANGE[1], MAX_EDGE * sfreq)


def stretch_bands(band: Span) -> list[Span]:
    """The six bands, stretched on a log scale to cover `band`."""
    stretch = np.log(band[1] / band[0]) / np.log(RANGE[1] / RANGE[0])
    edges = band[0] * (np.array(BANDS) / RANGE[0]) ** stretch
    return [(low, high) for low, high in edges.tolist()]


def front_end(filters: Floats, bands: list[Span], sfreq: float, counts: Floats) -> Entries:
    """The features' entries, for filters that whiten a mean with `counts` trials of each class."""
    size = filters.shape[1]
    return filter_bank(list(filters), bands, sfreq) | {
        "pipeline": "auto",
        "bank.groups": len(bands),
        "auto.memory": LONGEST_MEMORY,
        "auto.run_memory": RUN_MEMORY,
        "auto.trust": TRUST,
        "auto.trend_rate": TREND_RATE,
        "state.whitener": np.tile(np.eye(size), (len(bands), 1, 1)),
        "state.trend": np.zeros(len(bands) * size * (size + 1) // 2),
        "state.strength": 1,
        "state.energy": 0,
        "state.trust": 0,
        "state.balance": counts / counts.sum(),
        "state.memory": FIRST_MEMORY,
    }


def classifier(lda: tangent.Discriminant, trials: float) -> Entries:
    """The classifier's entries, with class means that each count as so many `trials` of feedback.

    The weights are most uncertain along themselves, so a few labels can scale or reverse them.
    """
    size = lda.weights.shape[1]
    return (
        linear(np.zeros(size), lda.offsets, lda.weights, lda.bias)
        | waiting_trials(size)
        | {
            "rule": "auto",
            "auto.class_memory": CLASS_MEMORY,
            "auto.weight_variance": WEIGHT_VARIANCE,
            "state.counts": np.full(len(lda.bias), np.clip(trials, 1, CLASS_MEMORY)),
            "state.weight_covariance": WEIGHT_VARIANCE * np.eye(size) + lda.weights.T @ lda.weights,
        }
    )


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
        self.use_prior = options.prior
        self.band = options.band or default_range(epoching.session.sfreq)
        filter_bank([np.eye(1)], [self.band], epoching.session.sfreq)  # refuses an impossible band
        self.bands = stretch_bands(self.band)
        found = [trial_covariances(epoching, band) for band in self.bands]
        self.matrices = np.stack([each.matrices for each in found], axis=1)
        self.healthy: Indices = reduce(np.intersect1d, [each.healthy for each in found])
        self._montage: _Montage | None = None

    def montage(self, channels: Indices) -> "_Montage":
        if self._montage is None or not np.array_equal(self._montage.channels, channels):
            self._montage = _Montage(self, channels)
        return self._montage

    def fit(self, trials: Indices) -> "_AutoFit":
        return _AutoFit(self, trials)


_Learned = tuple[Floats, Floats, tangent.Discriminant]


class _Montage:
    """The healthy trials on some channels, and the work on them that the folds share."""

    def __init__(self, auto: Auto, channels: Indices) -> None:
        chosen = auto.matrices[auto.healthy]
        if len(channels) < chosen.shape[-1]:
            chosen = chosen.take(channels, axis=2).take(channels, axis=3)
        self.channels, self.mean = channels, chosen.mean(axis=0)
        self._subspaces, self._labels = tangent.Subspaces(chosen), auto.labels[auto.healthy]
        self._learned: dict[tuple[bytes, bool], _Learned] = {}
        session = auto.epoching.session.keeping(channels)
        self.prior = None
        if auto.use_prior:
            self.prior = prior.find_prior(list(session.cues), session.ch_names, auto.bands, chosen)

    def learn(self, rows: Indices, *, with_prior: bool) -> _Learned:
        """The filters of the trials in `rows`, the features of all trials, and the discriminant.

        They are kept, since the final fit's own folds are those of the cross-validation.
        """
        key = rows.tobytes(), with_prior
        if key not in self._learned:
            y, given = self._labels[rows], self.prior.filters if with_prior and self.prior else None
            filters, x = self._subspaces.fit(rows, y, given)
            self._learned[key] = filters, x, tangent.fit_discriminant(x[rows], y, len(filters))
        return self._learned[key]


class _AutoFit:
    def __init__(self, auto: Auto, trials: Indices) -> None:
        self.auto, self.trials, self.y = auto, trials, auto.labels[trials]
        _, self.channels = reject_by_variance(auto.matrices[trials, -1], self.y)
        self.montage = auto.montage(self.channels)
        self.rows = np.searchsorted(auto.healthy, trials)  # in the montage's arrays
        self.prior, self.evidence = self.montage.prior, None
        self.filters, self.x, self.own = self._learn(self.rows)
        if self.prior:
            patterns = self.prior.patterns(self.filters, self.montage.mean)
            self.evidence = prior.weigh(patterns, self.x[self.rows], self.y)
            if not self.evidence.weights.any():
                self.prior = None
                self.filters, self.x, self.own = self._learn(self.rows)

    def _learn(self, rows: Indices) -> _Learned:
        return self.montage.learn(rows, with_prior=self.prior is not None)

    def predict(self, trials: Indices) -> Indices:
        return np.asarray(self.logits(trials).argmax(axis=1))

    def logits(self, trials: Indices) -> Floats:
        lda = self._final(self.own) if self.prior else self.own  # alone, its scale has no say
        return lda.logits(self.x[np.searchsorted(self.auto.healthy, trials)])

    def _final(self, own: tangent.Discriminant) -> tangent.Discriminant:
        """The user's own discriminant at the size that unseen trials show, with the prior."""
        gain, noise = self._held_out
        weights = gain / noise * own.weights
        if self.prior and self.evidence:
            weights += (self.evidence.weights - weights) * prior.share(len(self.y))
        return tangent.Discriminant(gain * own.offsets, weights, own.centre)

    @cached_property
    def _held_out(self) -> tuple[float, float]:
        """Cross-validate two factors: on the class means' offsets, and on the noise variance.

        Spatial filters overfit, so the classes lie further apart in training trials than in new
        ones. The live decoder subtracts the expected class offset from each trial before it
        re-centres, and too large an offset would make its estimate of the class balance diverge.
        """
        observed_parts, expected_parts, spread = [], [], 0.0
        for train, test in folds(np.arange(len(self.y)), self.y):
            _, features, lda = self._learn(self.rows[train])
            x = features[self.rows[test]] - lda.centre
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

    def _report_prior(self) -> str:
        if self.evidence is None:
            return "not applicable" if self.auto.use_prior else "off"
        if self.evidence.contradicted:
            first, second = np.take(
                list(self.auto.epoching.session.cues), self.evidence.contradicted
            )
            warn(
                f"the trials of {first} and {second} contradict what anatomy expects, so the prior "
                "is left out; the classes or the channels may be swapped"
            )
            return "contradicted"
        return "used" if self.prior else "not borne out"

    def finish(self) -> FittedPipeline:
        epoching = self.auto.epoching.keeping(self.channels)
        counts = np.bincount(self.y).astype(float)
        entries = front_end(self.filters, self.auto.bands, epoching.session.sfreq, counts)
        numbers, trial_x, block_x = epoching.windows(entries, self.own.weights.shape[1])
        used = np.isin(numbers, self.trials)
        numbers, trial_x, block_x = numbers[used], trial_x[used], block_x[used]
        own = tangent.fit_discriminant(trial_x, self.auto.labels[numbers], len(self.filters))
        lda = self._final(own)
        entries |= _rest_reference(epoching, entries, numbers, trial_x)
        entries |= classifier(lda, CLASS_PRIOR / self._held_out[0])

        # Block windows are shorter and so noisier than trials. Their logits are scaled down, or
        # their probabilities would be overconfident.
        excess = block_x - trial_x[:, None]
        extra = np.var(excess @ lda.weights.T, axis=(0, 1)).sum() / max(-2 * lda.bias.sum(), TINY)
        entries |= {"block.shift": -excess.mean(axis=(0, 1)), "block.gain": 1 / (1 + extra)}
        choices = {"band": self.auto.band, "prior": self._report_prior()}
        return FittedPipeline(epoching, entries, numbers, self.montage.mean[-1], choices)


def _rest_reference(
    epoching: Epoching, entries: Entries, numbers: Indices, trial_x: Floats
) -> Entries:
    """How the trials `numbers` differ from the rest before their cues, on average over the classes.

    That is left out unless each class has some trials whose rest overlaps no earlier trial.
    """
    session, frames = epoching.session, epoching.trial_frames // 2
    if frames < MIN_WINDOW or epoching.window[0] < 0:
        return {}
    settled = RINGING_CELLS * epoching.levels.cell - epoching.end  # as if a trial ended then
    gaps = np.concatenate([np.diff(run.cues, prepend=settled) for run in session.runs])
    apart = np.flatnonzero(gaps - epoching.end >= frames)
    # A window cannot end at its cue, so this one ends a sample later.
    before = replace(epoching, window=((1 - frames) / session.sfreq, 1 / session.sfreq))
    rested, rest_x, _ = before.windows(entries, trial_x.shape[1])
    paired = reduce(np.intersect1d, [numbers, rested, apart])
    y = session.labels[paired]
    if np.bincount(y, minlength=len(session.cues)).min() < MIN_TRIALS:
        return {}
    change = trial_x[np.searchsorted(numbers, paired)] - rest_x[np.searchsorted(rested, paired)]
    return {
        "rest.frames": frames,
        "rest.share": REST_SHARE,
        "rest.change": tangent.class_effects(change, y)[1],
        "state.rest_correction": np.zeros(trial_x.shape[1]),
    }
