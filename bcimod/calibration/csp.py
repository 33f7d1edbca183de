"""The `csp` pipeline: band-pass, common spatial patterns, log variance and an adaptive LDA."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations

import numpy as np

from bcimod import _native
from bcimod.calibration.epoching import MIN_WINDOW, Epoching, Span
from bcimod.calibration.pipeline import BAND_SUMMARY, WINDOW_SUMMARY, FittedPipeline, folds
from bcimod.calibration.spatial import (
    Covariances,
    common_spatial_patterns,
    csp_front_end,
    reject_by_variance,
    trace_normalised,
    trial_covariances,
)
from bcimod.classifiers.covariate_shift import sub_window_features
from bcimod.classifiers.rules import RULES, RuleOptions, find_rule, start_rule
from bcimod.common.arrays import TINY, Floats, Indices
from bcimod.common.options import Options, integer, option, or_auto, span, switch
from bcimod.errors import Error
from bcimod.model import model_file
from bcimod.model.model_file import Entries

# What "auto" chooses from. The first of each wins a tie.
BANDS = ((8.0, 30.0), (8.0, 13.0), (10.0, 15.0), (13.0, 20.0), (16.0, 24.0), (20.0, 30.0))
WINDOWS = ((0.5, 3.5), (0.5, 2.5), (1.0, 3.0), (1.5, 3.5), (0.5, 2.0))


@dataclass(frozen=True)
class CspOptions(Options):
    band: Span | str = option(BANDS[0], or_auto(span), BAND_SUMMARY)
    window: Span | str = option(WINDOWS[0], or_auto(span), WINDOW_SUMMARY)
    filters: int = option(
        3,
        integer(1, 64),
        "For csp, the number of spatial filters from each end of the eigenvalue spectrum.",
    )
    normalised: bool = option(
        False, switch, "For csp, whether to divide each variance by their sum before the logarithm."
    )
    reject: bool = option(
        True, switch, "For csp, whether to leave out trials and channels of outlying variance."
    )
    best_pair: bool = option(
        False, switch, "For csp, whether to keep only the two classes that are told apart best."
    )
    sub_windows: int = option(
        1,
        integer(1, 100),
        "For csp with iwlda or biwlda, the number of windows cut from each trial.",
    )


@dataclass(frozen=True)
class _Choice:
    band: Span
    window: Span
    classes: tuple[int, ...]


class Csp:
    def __init__(
        self, epoching: Epoching, options: CspOptions, rule: str, rates: RuleOptions
    ) -> None:
        if options.sub_windows > 1 and not find_rule(rule).sub_windows:
            able = " and ".join(name for name, each in RULES.items() if each.sub_windows)
            raise Error(f"sub_windows is an option of {able}, not of {rule}")
        self.epoching, self.options, self.rule, self.rates = epoching, options, rule, rates
        self.labels = epoching.session.labels
        usable = tuple(band for band in BANDS if band[1] < epoching.session.sfreq / 2)
        self.bands = (usable or BANDS) if isinstance(options.band, str) else (options.band,)
        self.windows = WINDOWS if isinstance(options.window, str) else (options.window,)
        self.covariances = cache(self._covariances)
        self.healthy = self.covariances(self.bands[0], self.windows[0]).healthy

    def _covariances(self, band: Span, window: Span) -> Covariances:
        return trial_covariances(replace(self.epoching, window=window), band)

    def fit(self, trials: Indices) -> "_CspFit":
        """Settle the pair of classes, then the band, then the window, on `trials` alone."""
        all_classes = tuple(range(len(self.epoching.session.cues)))
        choice = _Choice(self.bands[0], self.windows[0], all_classes)
        pairs = list(combinations(all_classes, 2)) if self.options.best_pair else [all_classes]
        choice = self._best([replace(choice, classes=pair) for pair in pairs], trials)
        choice = self._best([replace(choice, band=band) for band in self.bands], trials)
        choice = self._best([replace(choice, window=window) for window in self.windows], trials)
        return _CspFit(self, choice, trials)

    def _best(self, candidates: list[_Choice], trials: Indices) -> _Choice:
        def accuracy(choice: _Choice) -> float:
            own = trials[np.isin(self.labels[trials], choice.classes)]
            hits = [
                _CspFit(self, choice, train).predict(test) == self.labels[test]
                for train, test in folds(own, self.labels)
            ]
            return float(np.concatenate(hits).mean())

        return max(candidates, key=accuracy) if len(candidates) > 1 else candidates[0]


class _CspFit:
    def __init__(self, csp: Csp, choice: _Choice, trials: Indices) -> None:
        self.csp, self.choice = csp, choice
        self.source = csp.covariances(choice.band, choice.window)
        trials = trials[np.isin(csp.labels[trials], choice.classes)]
        self.channels = np.arange(len(csp.epoching.session.picks))
        if csp.options.reject:
            kept, self.channels = reject_by_variance(self._matrices(trials), csp.labels[trials])
            trials = trials[kept]
        self.trials = trials
        matrices, y = trace_normalised(self._matrices(trials)), self._classes(trials)
        means = np.array([matrices[y == k].mean(axis=0) for k in range(len(choice.classes))])
        self.covariance = means.mean(axis=0)
        self.filters = common_spatial_patterns(means, csp.options.filters)
        if csp.options.normalised and len(self.filters) < 2:
            raise Error("normalised variances need at least two independent channels")

    def _matrices(self, trials: Indices) -> Floats:
        return self.source.matrices[np.ix_(trials, self.channels, self.channels)]

    def _classes(self, trials: Indices) -> Indices:
        return np.searchsorted(self.choice.classes, self.csp.labels[trials])

    def _features(self, trials: Indices) -> Floats:
        """Log variances from the stored covariances, so that no fold replays the recordings."""
        variance = np.sum(self.filters @ self._matrices(trials) * self.filters, axis=2)
        variance = np.maximum(variance, TINY)
        if self.csp.options.normalised:
            variance /= variance.sum(axis=1, keepdims=True)
        return np.asarray(np.log(variance))

    @cached_property
    def _lda(self) -> _native.FeatureClassifier:
        x, y = self._features(self.trials), self._classes(self.trials)
        return _native.FeatureClassifier(
            model_file.pack(start_rule("none", x, y, self.csp.rates)), None
        )

    def logits(self, trials: Indices) -> Floats:
        return self._lda.logits(self._features(trials))

    def predict(self, trials: Indices) -> Indices:
        predicted = np.take(self.choice.classes, self.logits(trials).argmax(axis=1))
        return np.where(np.isin(self.csp.labels[trials], self.choice.classes), predicted, -1)

    def _parts(self, epoching: Epoching, front_end: Entries) -> Floats:
        """The features of the sub-windows of each healthy trial."""
        frames, count = epoching.trial_frames, self.csp.options.sub_windows
        if frames // count < MIN_WINDOW:
            raise Error(f"{count} sub_windows would each hold fewer than {MIN_WINDOW} samples")
        stops = epoching.trials(front_end, len(self.filters))
        return np.array([sub_window_features(engine, frames, count) for _, engine in stops])

    def finish(self) -> FittedPipeline:
        csp, choice = self.csp, self.choice
        epoching = replace(csp.epoching, window=choice.window).keeping(self.channels)
        session = epoching.session
        front_end = csp_front_end(self.filters, choice.band, session.sfreq, csp.options.normalised)
        numbers, trial_x, block_x = epoching.features(front_end, len(self.filters))
        used = np.isin(numbers, self.trials)
        parts = self._parts(epoching, front_end)[used] if csp.options.sub_windows > 1 else None
        y = self._classes(numbers[used])
        classifier = start_rule(csp.rule, trial_x[used], y, csp.rates, parts)
        shift = {"block.shift": np.mean(trial_x[used] - block_x[used], axis=0)}
        cues = dict(pair for k, pair in enumerate(session.cues.items()) if k in choice.classes)
        return FittedPipeline(
            replace(epoching, session=replace(session, cues=cues)),
            front_end | classifier | shift,
            numbers[used],
            self.covariance,
            {"band": choice.band},
        )
