"""From recordings to a model."""

import json
import math
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, fields
from difflib import get_close_matches
from typing import Any

import numpy as np
from scipy.special import betainc
from threadpoolctl import threadpool_limits

import bcimod
from bcimod.calibration.ar import Ar, ArOptions
from bcimod.calibration.auto import Auto, AutoOptions
from bcimod.calibration.csp import WINDOWS, Csp, CspOptions
from bcimod.calibration.epoching import Epoching
from bcimod.calibration.levels import measure_band_levels, measure_levels
from bcimod.calibration.pipeline import (
    CommonOptions,
    FittedPipeline,
    ModelOptions,
    Pipeline,
    cross_validate,
    logit_size,
)
from bcimod.calibration.progress import showing_progress
from bcimod.calibration.session import Classes, Session, gather, parse_classes
from bcimod.calibration.unused import unused_options
from bcimod.classifiers.rules import RuleOptions, find_rule
from bcimod.common.arrays import Indices
from bcimod.common.docstrings import document_options
from bcimod.common.options import pick
from bcimod.errors import Error, listing, warn_of_unused
from bcimod.model import Model, model_file
from bcimod.model.model_file import Entries
from bcimod.recordings import Recording
from bcimod.recordings.runs import as_recordings

ALPHA = 0.05  # accuracy with a p-value of this or more is reported as at chance
# Folds share training trials, so their errors are correlated, and accuracy varies more than a
# binomial does. The significance test therefore counts three trials as two.
OVERDISPERSION = 1.5
MAX_HOP_WEIGHT = 1e9  # keeps the weight finite when the rate is almost zero


@dataclass(frozen=True)
class PipelineSpec:
    """How to make a pipeline, and what it can be told."""

    make: Callable[[Epoching, Any, str, RuleOptions], Pipeline]
    options: Any  # a dataclass, with `window` among its fields
    rule: str  # the default adaptation rule


PIPELINES = {
    "auto": PipelineSpec(Auto, AutoOptions, "auto"),
    "csp": PipelineSpec(Csp, CspOptions, "pmean"),
    "ar": PipelineSpec(Ar, ArOptions, "none"),
}

# Every option of `calibrate`, by what it configures.
OPTION_KINDS = {name: spec.options for name, spec in PIPELINES.items()} | {
    "every pipeline": CommonOptions,
    "the rules": RuleOptions,
}


@document_options(OPTION_KINDS)
def calibrate(
    recordings: Recording | Iterable[Recording],
    classes: Classes,
    *,
    pipeline: str | None = None,
    adapt: str | None = None,
    **options: Any,
) -> Model:
    """Fit a decoder to cued trials.

    Parameters
    ----------
    recordings : Recording or iterable of Recording
        The calibration runs, in order of time and at one sampling rate. A Raw or Epochs of MNE
        serves as well. A trial that comes twice counts once.
    classes : mapping
        Each class's name, with the event or list of events that cues it, as in ``{"left": "T1",
        "right": "T2"}``. There may be 2 to 32 classes, with at least 5 trials each. With two, a
        positive score means the second.
    pipeline : {"auto", "csp", "ar"}, optional
        The features: a filter bank in tangent space, common spatial patterns, or the autoregressive
        spectra of Spüler et al. (2012). The default is "auto", or "csp" if `adapt` names a rule.
    adapt : str, optional
        The adaptation rule, from those that `AdaptiveLDA` lists. The default is "pmean" for csp and
        "none" for ar. The auto pipeline has its own rule and rates.
    **options
        Any of the other parameters below. None stands for the default, except that
        ``shrinkage=None`` means no shrinkage. One that has no effect gives a warning.

    Returns
    -------
    Model
        The decoder. Its `calibration` holds the cross-validated accuracy.

    Other Parameters
    ----------------
    {options}

    Raises
    ------
    bcimod.Error
        If an option or event is unknown, a value is out of range, or a class has too few healthy
        trials.
    """
    name = pipeline if pipeline is not None else "auto" if adapt in (None, "auto") else "csp"
    if not (isinstance(name, str) and name in PIPELINES):
        raise Error(f"unknown pipeline {name!r}; choose from {listing(list(PIPELINES))}")
    spec = PIPELINES[name]
    rule = spec.rule if adapt is None else adapt
    if rule != spec.rule:
        find_rule(rule)
    common, own, rates = _sort_options(name, options)

    window = WINDOWS[0] if own.window == "auto" else own.window
    listed, cues = as_recordings(recordings), parse_classes(classes)
    session = gather(listed, cues, common.channels, window, keep_bad=common.keep_bad)
    # On matrices this small BLAS's threads gain nothing, and on a busy machine they cost much.
    with threadpool_limits(1), showing_progress(4) as begin:
        begin("filtering")
        epoching = Epoching(*measure_levels(session), window, common.block_window)
        fitter = spec.make(epoching, own, rule, rates)
        warn_of_unused(unused_options(_given(options), own, rule, rates))
        session.require_trials(fitter.healthy, " with whole and healthy signal")
        begin("fitting")
        fitted = fitter.fit(fitter.healthy).finish()
        begin("cross-validating")
        validation = cross_validate(fitter, fitter.healthy, session.labels)
        begin("scaling the output")
        about = {
            "bcimod": bcimod.__version__,
            "window": fitted.epoching.window,
            "signatures": session.signatures,
            "options": asdict(common) | asdict(own) | asdict(rates),
            "calibration": _summary(session, fitted)
            | _significance(validation.true, validation.predicted),
        }
        return _scaled(fitted.epoching, assemble(fitted, common, about), validation.held_out_size)


def _given(options: dict[str, Any]) -> dict[str, Any]:
    """Without those that are None. For shrinkage, None means none, as in scikit-learn."""
    return {name: v for name, v in options.items() if v is not None or name == "shrinkage"}


def _sort_options(pipeline: str, given: dict[str, Any]) -> tuple[CommonOptions, Any, RuleOptions]:
    kinds = (CommonOptions, PIPELINES[pipeline].options, RuleOptions)
    known = [each.name for kind in kinds for each in fields(kind)]
    given = _given(given)
    for name in given.keys() - known:
        if owners := [other for other, r in PIPELINES.items() if pick(r.options, {name: None})]:
            raise Error(f"{name} is an option of the {owners[0]} pipeline, not of {pipeline}")
        hint = "".join(f"; did you mean {close}?" for close in get_close_matches(name, known, 1))
        raise Error(f"unknown option {name!r}{hint}")
    made: list[Any] = [kind(**pick(kind, given)) for kind in kinds]
    return made[0], made[1], made[2]


def _summary(session: Session, fitted: FittedPipeline) -> dict[str, Any]:
    found = np.array([session.found.get(name, 0) for name in session.cues])
    used = np.bincount(session.labels[fitted.trials], minlength=len(found))
    kept = fitted.epoching.session.ch_names
    return fitted.choices | {
        "trials": dict(zip(session.cues, used.tolist(), strict=True)),
        "trials_left_out": dict(zip(session.cues, (found - used).tolist(), strict=True)),
        "channels_left_out": [name for name in session.ch_names if name not in kept],
    }


def _significance(true: Indices, predicted: Indices) -> dict[str, Any]:
    hits, chance = int(np.sum(true == predicted)), float(np.bincount(true).max() / len(true))
    # A one-sided binomial test, on the effective numbers of hits and misses.
    successes, failures = hits / OVERDISPERSION, (len(true) - hits) / OVERDISPERSION
    p_value = float(betainc(successes, failures + 1, chance)) if hits else 1.0
    return {
        "accuracy": hits / len(true),
        "chance": chance,
        "p_value": p_value,
        "at_chance": p_value >= ALPHA,
    }


def assemble(fitted: FittedPipeline, common: ModelOptions, about: dict[str, Any]) -> Entries:
    """A model's entries, short of those that `_scaled` measures in the recordings."""
    epoching = fitted.epoching
    sfreq = epoching.session.sfreq
    entries = epoching.entries() | epoching.levels.entries(fitted.covariance) | fitted.entries

    # Rates are per trial. On the self-paced clock a hop counts as a fraction of a trial, chosen so
    # that the pooled mean has a time constant of `memory` seconds at the default rate. The file
    # holds that fraction for the model's own rate, and the engine converts it back.
    hop = max(1, round(common.hop * sfreq))
    forgotten = -math.expm1(-hop / sfreq / common.memory)
    entries["hop.span"] = hop
    entries["hop.weight"] = min(forgotten / (entries["rate"] or RuleOptions.rate), MAX_HOP_WEIGHT)
    if "rolling.weights" in entries:
        entry_seconds = common.memory / len(entries["rolling.weights"])
        entries["rolling.hops"] = max(1, round(entry_seconds * sfreq / hop))
    return {"about": json.dumps(about).encode()} | entries


def _scaled(epoching: Epoching, entries: Entries, held_out_size: float) -> Model:
    """The model, with the usual sizes of the signal in its band and of its own outputs."""
    if "health.band_level" not in entries:  # ar has measured it for its Laplacian
        entries["health.band_level"] = measure_band_levels(
            epoching.session, epoching.levels.cell, entries["health.band_top"]
        )
    scores, logits = epoching.block_scores(entries)
    entries["score_scale"] = (scores.std() if len(scores) else 0) or 1
    entries["state.control_scale"] = held_out_size * logit_size(logits) if len(logits) else 0
    entries["state.control_trials"] = 0
    return Model(model_file.pack_declared(entries))
