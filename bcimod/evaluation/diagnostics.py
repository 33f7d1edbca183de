"""What a subject's data look like, whatever the method. Each function gives one part."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.decomposition import PCA
from sklearn.model_selection import RepeatedStratifiedKFold

from bcimod.calibration import _sort_options, calibrate
from bcimod.calibration.ar import Ar
from bcimod.calibration.csp import Csp
from bcimod.calibration.epoching import Epoching
from bcimod.calibration.levels import measure_levels
from bcimod.calibration.normalisers import r_squared
from bcimod.calibration.pipeline import Pipeline
from bcimod.calibration.session import Cues, gather
from bcimod.calibration.spatial import Covariances, trial_covariances
from bcimod.common.arrays import TINY, Floats, Indices, Mask
from bcimod.decoding.decoder import Decoder
from bcimod.decoding.playback import play
from bcimod.errors import Error, Notice
from bcimod.evaluation import Document, drift
from bcimod.model import Model
from bcimod.recordings import Recording

COMPONENTS = 4
HIGHEST_HZ = 40
REPEATS, FOLDS = 5, 10
MIN_FOLDS = 5
_OF_THE_NORMALISER = {"normaliser", "components", "robust", "features", "history", "taper"}


@dataclass(frozen=True)
class Pooled:
    """Training and test as one session, whose trials are numbered through both."""

    epoching: Epoching
    is_test: Mask

    def parts(self, trials: Indices) -> tuple[Indices, Indices]:
        train, test = trials[~self.is_test[trials]], trials[self.is_test[trials]]
        if min(len(train), len(test)) < drift.MIN_TRIALS:
            raise Error("too few trials have whole and healthy signal")
        return train, test

    def timeline(self, trials: Indices) -> Document:
        session = self.epoching.session
        runs = np.repeat(np.arange(len(session.runs)), [len(run.cues) for run in session.runs])
        return {
            "run": runs[trials],
            "is_test": self.is_test[trials],
            "labels": np.take(list(session.cues), session.labels[trials]),
        }


def _cross_validate(pipeline: Pipeline, labels: Indices, seed: int) -> float:
    """Spüler's 5 x 10-fold accuracy. Shuffling both sessions together removes the drift."""
    trials = pipeline.healthy
    folds = min(FOLDS, int(np.bincount(labels[trials]).min()))
    if folds < MIN_FOLDS:
        raise Error("too few trials have whole and healthy signal")
    splits = RepeatedStratifiedKFold(n_splits=folds, n_repeats=REPEATS, random_state=seed)
    accuracies = [
        np.mean(pipeline.fit(trials[train]).predict(trials[test]) == labels[trials[test]])
        for train, test in splits.split(trials, labels[trials])
    ]
    return float(np.mean(accuracies))


@dataclass
class Diagnostics:
    train: list[Recording]
    test: list[Recording]
    cues: Cues
    options: Mapping[str, Any]  # of the pipeline whose features are examined
    seed: int

    def _pool(self, channels: Any, window: tuple[float, float], block_window: float) -> Pooled:
        keep_bad = bool(self.options.get("keep_bad"))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Notice)  # the calibration has said what it leaves out
            session = gather(self.train + self.test, self.cues, channels, window, keep_bad=keep_bad)
        first = sum(len(run.cues) for run in session.runs if run.source < len(self.train))
        epoching = Epoching(*measure_levels(session), window, block_window)
        return Pooled(epoching, np.arange(len(session.labels)) >= first)


class CspDiagnostics(Diagnostics):
    """Diagnostics in the features, band and window of the static classifier."""

    PARTS = ("features", "spatial", "r_squared", "cross_validation")

    @cached_property
    def model(self) -> Model:
        return calibrate(self.train, self.cues, pipeline="csp", adapt="none", **self.options)

    @cached_property
    def pooled(self) -> Pooled:
        model = self.model
        block_window = model._number("block.span") / model.sfreq
        return self._pool(model._needed, model.window, block_window)

    @cached_property
    def covariances(self) -> Covariances:
        return trial_covariances(self.pooled.epoching, self.model.calibration["band"])

    def _trial_features(self, recordings: list[Recording]) -> drift.Labelled:
        """The features and the class of each healthy trial."""
        model, x, y = self.model, [], []
        decoder = Decoder(model, ch_names=model._needed)
        for played in play(decoder, model, recordings, round(model.sfreq / 4) + 1):
            if played.labels and played.out.trials[-1].ok:
                x.append(decoder._last_trial())
                y.append(model.classes.index(played.labels[-1]))
        if len(y) < drift.MIN_TRIALS:
            raise Error("too few trials have whole and healthy signal")
        return np.array(x), np.array(y, np.intp)

    def features(self) -> Document:
        train, test = self._trial_features(self.train), self._trial_features(self.test)
        entries, classes = self.model._entries, self.model.classes
        weights = entries["state.weights"].reshape(len(classes), -1)
        normal, bias = weights[1] - weights[0], entries["state.bias"][1] - entries["state.bias"][0]
        axes = drift.plane(normal, test[0])
        origin = entries["state.centre"] - normal * bias / (normal @ normal)  # on the boundary
        mean, spread = train[0].mean(axis=0), train[0].std(axis=0) + drift.EPSILON
        x, y = np.vstack([train[0], test[0]]), np.r_[train[1], test[1]]
        return {
            "angle": drift.angle(train, test),
            "divergence": {
                name: drift.divergence(train[0][train[1] == k], test[0][test[1] == k])
                for k, name in enumerate(classes)
            },
            "divergence_course": {
                name: drift.divergence_course(train, test, k) for k, name in enumerate(classes)
            },
            "is_test": np.arange(len(y)) >= len(train[1]),
            "labels": np.take(classes, y),
            "z_scores": (x - mean) / spread,
            "plane": (x - origin) @ axes.T,
        }

    def spatial(self) -> Document:
        found, names = self.covariances, self.pooled.epoching.session.ch_names
        before, after = (found.matrices[part].mean(0) for part in self.pooled.parts(found.healthy))
        needed = self.model._needed
        filters = self.model._entries["bank.filters"].reshape(-1, len(needed))
        filters = filters[:, [needed.index(name) for name in names]]
        patterns = np.linalg.pinv(filters @ before @ filters.T) @ filters @ before
        change, decibels = drift.main_change(before, after)
        return {
            "channels": names,
            "patterns": [drift.normalise_pattern(pattern) for pattern in patterns],
            "change": change,
            "change_db": decibels,
        }

    def r_squared(self) -> Document:
        epoching = self.pooled.epoching
        session = epoching.session
        ends = [(run, cue + epoching.end) for run in session.runs for cue in run.cues]
        length = min(round(session.sfreq / 2), epoching.trial_span)
        frequencies = np.fft.rfftfreq(length, 1 / session.sfreq)
        shown = (frequencies > 0) & (frequencies <= HIGHEST_HZ + 1)

        def log_power(trial: int) -> Floats:
            """By Welch's method, without the cost of a call to SciPy for each trial."""
            run, end = ends[trial]
            signal = run.data[run.rows, end - epoching.trial_span : end]
            parts = sliding_window_view(signal, length, axis=1)[:, :: length // 2]
            tapered = (parts - parts.mean(axis=2, keepdims=True)) * np.hanning(length)
            power = np.mean(np.abs(np.fft.rfft(tapered)) ** 2, axis=1)
            return np.asarray(np.log(np.nan_to_num(power[:, shown]) + TINY).ravel())

        found: Document = {"channels": session.ch_names, "frequencies": frequencies[shown]}
        parts = self.pooled.parts(self.covariances.healthy)
        for name, trials in zip(("train", "test"), parts, strict=True):
            spectra = np.array([log_power(trial) for trial in trials])
            found[name] = r_squared(spectra, session.labels[trials]).reshape(-1, shown.sum())
        return found

    def cross_validation(self) -> Document:
        settled = {"band": self.model.calibration["band"], "window": self.model.window}
        _, own, rates = _sort_options("csp", {**self.options, **settled, "sub_windows": 1})
        epoching = self.pooled.epoching
        pipeline = Csp(epoching, own, "none", rates)
        return {"csp": _cross_validate(pipeline, epoching.session.labels, self.seed)}


class ArDiagnostics(Diagnostics):
    """Diagnostics in the log spectra of the `ar` pipeline, after Spüler et al. (2012)."""

    PARTS = ("components", "cross_validation")

    @cached_property
    def pooled(self) -> Pooled:
        common, own, _ = _sort_options("ar", dict(self.options))
        return self._pool(common.channels, own.window, common.block_window)

    def _pipeline(self, normaliser: str) -> Ar:
        options = {key: v for key, v in self.options.items() if key not in _OF_THE_NORMALISER}
        _, own, rates = _sort_options("ar", options | {"normaliser": normaliser})
        return Ar(self.pooled.epoching, own, "none", rates)

    @cached_property
    def unreduced(self) -> Ar:
        return self._pipeline("baseline")

    def components(self) -> Document:
        ar, names = self.unreduced, self.pooled.epoching.session.ch_names
        train, _ = self.pooled.parts(ar.healthy)
        count = min(COMPONENTS, len(train) - 1, ar.spectra.shape[1])
        pca = PCA(count, svd_solver="full").fit(ar.spectra[: len(train)])
        weights = pca.components_.reshape(count, -1, len(names)).swapaxes(1, 2)
        spectra = weights.mean(axis=1)
        # A mean over all frequencies could cancel, so each map is of the strongest one.
        peaks = np.argmax(np.sum(weights**2, axis=1), axis=1)
        frequencies = ar.options.band[0] + ar.options.bin_width * np.arange(spectra.shape[1])
        return self.pooled.timeline(ar.healthy) | {
            "channels": names,
            "frequencies": frequencies,
            "explained": pca.explained_variance_ratio_,
            "courses": pca.transform(ar.spectra).T,
            "spectra": spectra,
            "map_frequencies": frequencies[peaks],
            "maps": weights[np.arange(count), :, peaks],
        }

    def cross_validation(self) -> Document:
        labels = self.pooled.epoching.session.labels
        return {
            "ar:normaliser=baseline": _cross_validate(self.unreduced, labels, self.seed),
            "ar:normaliser=pcaonly": _cross_validate(self._pipeline("pcaonly"), labels, self.seed),
        }
