"""The `ar` pipeline of Spüler et al. (2012): log Burg spectra, a normaliser, and an SVM or LDA."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from sklearn.svm import SVC

from bcimod import _native
from bcimod.calibration import mains
from bcimod.calibration.epoching import Epoching
from bcimod.calibration.laplacian import Table, laplacian_entries, switch_or_table
from bcimod.calibration.levels import band_entries, measure_band_levels
from bcimod.calibration.normalisers import NORMALISERS, Normaliser, by_components, by_rank
from bcimod.calibration.pipeline import BAND_SUMMARY, WINDOW_SUMMARY, FittedPipeline
from bcimod.calibration.resampling import resampling_entries, resampling_ratio
from bcimod.classifiers.rolling_pca import RollingPCA, supported_features
from bcimod.classifiers.rules import RULES, RuleOptions, find_rule, start_rule
from bcimod.common.arrays import Floats, Indices
from bcimod.common.options import Options, choice, integer, number, option, span, switch
from bcimod.errors import Error, warn
from bcimod.model.model_file import Entries

MOST_FOR_LDA = 2000  # the most features whose covariance calibration will invert
MOST_TO_ADAPT = 256  # the most whose covariance can be factored within a live block
RANKED_FEATURES = 1000  # kept by r² unless the options say otherwise
ADAPTIVE_FEATURES = 50  # the most kept by default for a rule that adapts a covariance
MIN_SPREAD = 1e-9  # a feature that varies less is constant; log power has no units
RESAMPLER_STOP = 0.6  # over this multiple of the new rate, resampling removes the harmonics of hum
SVM_TOLERANCE = 1e-6
OUTLIER_POWER = 100  # a squared sample difference this many times the usual one is an artifact


@dataclass(frozen=True)
class ArOptions(Options):
    band: tuple[float, float] = option((1.0, 40.0), span, BAND_SUMMARY)
    window: tuple[float, float] = option((0.5, 3.5), span, WINDOW_SUMMARY)
    resample: float | None = option(
        None, number(1), "For ar, a lower sampling rate to work at, in Hz."
    )
    laplacian: bool | Table = option(
        True,
        switch_or_table,
        "For ar, whether to apply a small Laplacian, or a table of each channel's neighbours: a "
        "dict in Python, or a JSON file on the command line.",
    )
    order: int = option(16, integer(1, 1024), "For ar, the order of the autoregressive model.")
    bin_width: float = option(2.0, number(1e-3), "For ar, the width of a frequency bin, in Hz.")
    evaluations: int = option(
        15,
        integer(1, 1024),
        "For ar, the number of points at which the spectrum is evaluated in each bin.",
    )
    normaliser: str = option(
        "pcanorm",
        choice(*NORMALISERS),
        "For ar, how features are reduced and their drift removed: by principal components "
        "(pcanorm, pcapoly, pcaonly) or by r² ranking (poly, baseline).",
    )
    components: int | None = option(
        None,
        integer(1),
        "For ar, the number of principal components. By default it is a quarter of the trials,"
        " up to 100.",
    )
    robust: bool = option(
        False, switch, "For ar, whether to leave outlying trials out of the principal components."
    )
    features: int | None = option(
        None,
        integer(1),
        "For ar with baseline or poly, the number of features kept by r². By default it is "
        "1000, or fewer for a rule that adapts a covariance.",
    )
    history: int = option(
        15,
        integer(1, 1000),
        "For ar, the number of previous trials by which a trial is normalised.",
    )
    taper: str = option(
        "rectangular",
        choice("rectangular", "half-hann"),
        "For ar, the weights of those previous trials: rectangular or half-hann.",
    )
    classifier: str | None = option(
        None,
        choice("svm", "lda"),
        "For ar, the classifier: svm or lda. By default it is svm, or lda if a rule adapts it.",
    )
    cost: float = option(1.0, number(1e-9, 1e3), "For ar, the SVM's penalty C.")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self.unused_by_normaliser():
            if getattr(self, name) != getattr(ArOptions, name):
                raise Error(f"{name} has no effect on the normaliser {self.normaliser}")

    def unused_by_normaliser(self) -> list[str]:
        method = NORMALISERS[self.normaliser]
        unused = ["features"] if method.pca else ["components", "robust"]
        return unused + ["taper"] * (method.trend != "mean") + ["history"] * (method.trend is None)

    def classifier_for(self, rule: str) -> str:
        return self.classifier or ("svm" if rule == "none" else "lda")


class Ar:
    def __init__(
        self, epoching: Epoching, options: ArOptions, rule: str, rates: RuleOptions
    ) -> None:
        self.options, self.rule, self.rates = options, rule, rates
        self.classifier = options.classifier_for(rule)
        self.fixed_weights = find_rule(rule).fixed_weights
        if self.classifier == "svm" and not self.fixed_weights:
            able = ", ".join(name for name, each in RULES.items() if each.fixed_weights)
            raise Error(f"{rule} adapts LDA only; an SVM can take {able}")
        ratio = resampling_ratio(epoching.session.sfreq, options.resample)
        self.epoching = replace(epoching, decimation=float(1 / ratio))
        self.sfreq = epoching.session.sfreq * float(ratio)
        self.front_end = self._spectrum_entries() | self._hum_entries() | resampling_entries(ratio)
        self.band_levels = power = measure_band_levels(
            epoching.session, epoching.levels.cell, self.front_end["health.band_top"]
        )
        amplitudes = np.sqrt(np.where(power > 0, power, epoching.levels.level))
        self.front_end |= laplacian_entries(epoching.session, options.laplacian, amplitudes)
        size = self.front_end["ar.bins"] * len(epoching.session.picks)
        self._require_few_enough(min(size, options.components or options.features or 1))
        self.healthy, self.spectra, self.block_spectra = self.epoching.features(
            self.front_end, size
        )

    def _spectrum_entries(self) -> Entries:
        options, shortest = (
            self.options,
            min(self.epoching.trial_frames, self.epoching.block_frames),
        )
        if 2 * options.order > shortest:
            raise Error(
                f"order {options.order} needs windows of {2 * options.order} samples, but the "
                f"shortest has {shortest}; lower it, or lengthen window and block_window"
            )
        return {
            "pipeline": "ar",
            "ar.order": options.order,
            "ar.bins": _native.bin_count(self.sfreq, *options.band, options.bin_width),
            "ar.points": options.evaluations,
            "ar.first": options.band[0] / self.sfreq,
            "ar.width": options.bin_width / self.sfreq,
        }

    def _hum_entries(self) -> Entries:
        """Narrow band-stops, since a low-pass would spend the model's poles on its stop band."""
        band, host_rate = self.options.band, self.epoching.session.sfreq
        lines = mains.hum_lines(band, host_rate)
        passed = [
            line
            for line in lines
            if line.low < RESAMPLER_STOP * self.sfreq or line.attenuation == mains.ATTENUATION
        ]
        sections = mains.with_band_stops(mains.IDENTITY, passed, host_rate)[1:]
        return band_entries(band[1]) | {"ar.sos": mains.stored(sections, len(sections))}

    def _require_few_enough(self, count: int) -> None:
        most, user = (MOST_FOR_LDA, "LDA") if self.fixed_weights else (MOST_TO_ADAPT, self.rule)
        if self.classifier == "lda" and count > most:
            name = "components" if self.options.components else "features"
            raise Error(f"{user} keeps a covariance, so {name} can be {most} at most, not {count}")

    def fit(self, trials: Indices) -> "_ArFit":
        return _ArFit(self, trials)

    def normaliser(self, x: Floats, y: Indices) -> Normaliser:
        options = self.options
        method = NORMALISERS[options.normaliser]
        trend = "cubic" if method.trend == "cubic" else options.taper
        history = options.history if method.trend else 0
        # A rule that estimates a covariance from recent trials can support no more than these.
        adaptable = supported_features(len(x), min(ADAPTIVE_FEATURES, self.rates.last_trials))
        usual = None if self.fixed_weights else adaptable
        if not method.pca:
            return by_rank(x, y, options.features or usual or RANKED_FEATURES, trend, history)
        count = options.components or usual
        return by_components(
            x, RollingPCA(count, history=history, trend=trend, robust=options.robust)
        )


class _ArFit:
    def __init__(self, ar: Ar, trials: Indices) -> None:
        self.ar, self.trials = ar, trials
        self.rows = np.searchsorted(ar.healthy, trials)
        self.y = ar.epoching.session.labels[trials]
        self.normaliser = ar.normaliser(ar.spectra[self.rows], self.y)
        spread = self.normaliser.training.std(axis=0)
        self.gain = 1 / np.where(spread > MIN_SPREAD, spread, 1)
        self.x = self.normaliser.training * self.gain

    @cached_property
    def linear_function(self) -> tuple[Floats, Floats]:
        """A weight vector and an intercept for each class."""
        if self.ar.classifier == "svm":
            return _svm(self.x, self.y, self.ar.options.cost)
        lda = start_rule("none", self.x, self.y, self.ar.rates)
        return lda["state.weights"], lda["state.bias"] - lda["state.weights"] @ lda["state.centre"]

    def predict(self, trials: Indices) -> Indices:
        return np.asarray(self.logits(trials).argmax(axis=1))

    def logits(self, trials: Indices) -> Floats:
        """Each trial is normalised by those recorded before it, as it would be live."""
        x = self.normaliser.follow(self.ar.spectra)[np.searchsorted(self.ar.healthy, trials)]
        weights, intercepts = self.linear_function
        return np.asarray(x * self.gain @ weights.T + intercepts)

    def _classifier(self) -> tuple[Floats, Entries]:
        """The map from z-scores to what the engine's classifier sees, and its entries."""
        ar = self.ar
        if not ar.fixed_weights:
            return np.eye(len(self.gain)), start_rule(ar.rule, self.x, self.y, ar.rates)
        weights, intercepts = self.linear_function
        entries = start_rule(ar.rule, self.x @ weights.T, self.y, ar.rates)
        bias = intercepts + entries["state.centre"]
        return weights, entries | {"state.weights": np.eye(len(weights)), "state.bias": bias}

    def finish(self) -> FittedPipeline:
        ar, count = self.ar, len(self.gain)
        if (asked := ar.options.components or 0) > count:
            warn(f"these {len(self.trials)} trials support {count} components, not {asked}")
        after, classifier = self._classifier()
        shift = np.mean(ar.spectra[self.rows] - ar.block_spectra[self.rows], axis=0)
        choices = {
            "band": ar.options.band,
            "normaliser": ar.options.normaliser,
            "components" if NORMALISERS[ar.options.normaliser].pca else "features": count,
            "classifier": ar.classifier,
        }
        entries = ar.front_end | self.normaliser.entries(after * self.gain, shift) | classifier
        entries["health.band_level"] = ar.band_levels
        return FittedPipeline(
            ar.epoching, entries, self.trials, _step_covariance(ar.epoching), choices
        )


def _svm(x: Floats, y: Indices, cost: float) -> tuple[Floats, Floats]:
    """Each class against the rest. With two, the logits differ by LIBSVM's decision value."""
    targets = range(y.max() + 1) if y.max() > 1 else [1]
    fits = [SVC(kernel="linear", C=cost, tol=SVM_TOLERANCE).fit(x, y == k) for k in targets]
    planes = np.array([np.append(fit.coef_, fit.intercept_) for fit in fits])
    if len(planes) == 1:
        planes = np.vstack([-planes, planes]) / 2
    return planes[:, :-1], planes[:, -1]


def _step_covariance(epoching: Epoching) -> Floats:
    """The covariance of sample differences in the second after each cue, without outliers."""
    level = epoching.levels.level
    total, count = np.diag(level), 1
    for run in epoching.session.runs:
        for cue in run.cues:
            with np.errstate(invalid="ignore", over="ignore"):
                steps = np.diff(run.data[run.rows, cue : cue + round(epoching.session.sfreq)])
                steps = np.where(steps**2 < OUTLIER_POWER * level[:, None], steps, 0)
            total += steps @ steps.T
            count += steps.shape[1]
    return total / count
