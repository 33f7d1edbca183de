"""Every entry that a model file can have: its shape, its meaning and its default.

This table is the one list of what Python and the engine share. Calibration can write no entry that
is not here, and the tests hold the engine's look-ups and the models' shapes to it. setup.py
compiles the defaults into the engine, so this module must import nothing from bcimod.

A new entry needs a `default`, or must be `optional`, unless only a new pipeline or rule reads it.
Otherwise the models of earlier releases would no longer open. A decoder adds to its own copy of the
model every "state.*" entry that has a default, so that it can learn and save it.

A shape is "text", "texts", "json", or the sizes of an array, joined by " x ". The sizes that recur:

classes
    The model's classes.
channels
    The channels in use, which may be fewer than those recorded.
features
    The values that the classifier sees.
"""

import math
from typing import NamedTuple


class Entry(NamedTuple):
    """The declaration of one entry. Learning changes those named "state.*", and no others."""

    shape: str
    meaning: str
    default: float | None = None  # the value of a single number in a file that lacks the entry
    optional: bool = False  # without the entry, its step is left out
    # The engine checks the range of what it reads. These are for the rules that run in Python.
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()


DESCRIPTION = {
    "about": Entry("json", "The release that made the model, its window, options and report"),
    "checkpoint": Entry("json", "Where a stream of the server had got to", optional=True),
    "pipeline": Entry("text", "The name of the pipeline"),
    "sfreq": Entry("1", "The sampling rate, in Hz"),
    "classes": Entry("texts", "The names of the classes, in the user's order"),
    "channels": Entry("texts", "The names of all the channels of the calibration"),
    "picks": Entry("channels", "The index in `channels` of each channel in use"),
    "score_scale": Entry("1", "The standard deviation of block scores in the calibration trials"),
}

TIMING = {
    "cue.names": Entry("texts", "The events that start a trial"),
    "cue.classes": Entry("cues", "The class of each of those events"),
    "trial.end": Entry("1", "Samples from a cue to the end of its trial's window"),
    "trial.span": Entry("1", "Samples in a trial's window"),
    "trial.frames": Entry("1", "The same, after any resampling"),
    "block.span": Entry("1", "Samples in the window behind a block's score"),
    "block.frames": Entry("1", "The same, after any resampling"),
    "block.shift": Entry(
        "features", "Added to a block's features, to give them the mean of a trial's", optional=True
    ),
    "block.gain": Entry("1", "Scales a block's logits, since its window is noisier", default=1),
    "hop.span": Entry("1", "Samples between learning steps on the self-paced clock"),
    "hop.weight": Entry("1", "The share of a trial that one such step counts for, x 0.05 / `rate`"),
}

# docs/control.md has the method.
CONTROL = {
    "state.control_scale": Entry(
        "1", "The typical size of block logits in a trial, or 0 to guess it", default=0
    ),
    "state.control_trials": Entry("1", "The trials that this size has been taken from", default=0),
}

HEALTH = {
    "health.cell": Entry("1", "Samples in one cell of the health checks' grid"),
    "health.flat_run": Entry("1", "The equal samples in a row that make a channel flat"),
    "health.level": Entry("channels", "The typical squared step between samples in calibration"),
    "health.band_top": Entry("1", "The top of the band that is checked too, in Hz", default=30),
    "health.band_level": Entry(
        "channels", "The typical power in that band; else it is measured live", optional=True
    ),
    "health.hum_filtered": Entry(
        "1", "1 if the pipeline removes mains hum, which is then no artifact", default=0
    ),
    "health.precision": Entry(
        "channels x channels", "The inverse covariance, from which a bad channel is estimated"
    ),
}

FILTER_BANK = {
    "bank.outputs": Entry("1", "The number of spatial filters, in all bands together"),
    "bank.groups": Entry("1", "auto: the number of bands"),
    "bank.sections": Entry("1", "The second-order sections of each band-pass"),
    "bank.filters": Entry("outputs x channels", "The spatial filters, band after band"),
    "bank.sos": Entry("outputs x sections x 5", "b0, b1, b2, a1 and a2 of each section"),
    "csp.normalised": Entry("1", "csp: 1 to take each variance as a share of their sum"),
}

# docs/auto.md has the equations and the symbols.
AUTO = {
    "auto.memory": Entry("1", "The most trials that the running mean stands for"),
    "auto.run_memory": Entry("1", "The most of them that it keeps into a new run", default=1e9),
    "auto.trend_rate": Entry("1", "How far a trial moves `state.trend` and `state.energy`"),
    "auto.trust": Entry("1", "The most weight that its own decisions have in the class balance"),
    "auto.precision": Entry(
        "features x features", "Release 0.1 only: the weights are this times the class means"
    ),
    "auto.weight_variance": Entry("1", "The variance of each weight before any feedback"),
    "state.weight_covariance": Entry(
        "features x features", "V, the uncertainty of each class's weights", optional=True
    ),
    "auto.class_memory": Entry("1", "The most labelled trials that a class mean stands for"),
    "state.whitener": Entry("whitener_terms", "W for each band: the running mean's inverse root"),
    "state.memory": Entry("1", "n, the trials that the running mean stands for"),
    "state.balance": Entry("classes", "π, each class's share in the running mean"),
    "state.strength": Entry("1", "κ, today's class effect over that of the class means"),
    "state.trend": Entry("features", "f, the recent mean of the residuals"),
    "state.energy": Entry("1", "e, the recent mean of their squared length"),
    "state.trust": Entry("1", "s, the weight that the last decision had in the class balance"),
    "rest.frames": Entry("1", "Samples in the window of rest before a cue"),
    "rest.share": Entry("1", "The say of that rest, against the class balance's"),
    "rest.change": Entry("features", "δ, a trial minus its rest, on average over the classes"),
    "state.rest_correction": Entry(
        "features", "r, the class effect in the running mean that the balance misses", optional=True
    ),
}

# docs/starter.md has the method. Both are zeros until the starter has learned something.
STARTER = {
    "state.level": Entry(
        "channels", "Replaces `health.level`, from the live signal", optional=True
    ),
    "state.gains": Entry(
        "bands x channels", "They give each electrode unit variance in the mean", optional=True
    ),
}

AR = {
    "ar.sos": Entry("sections x 5", "The band-stops against hum, as in `bank.sos`", optional=True),
    "resample.up": Entry("1", "The numerator of the new sampling rate over the old"),
    "resample.down": Entry("1", "Its denominator"),
    "resample.taps": Entry("taps", "The polyphase filter, phase after phase, oldest tap first"),
    "laplacian.targets": Entry("links", "The channel that each neighbour is subtracted from"),
    "laplacian.sources": Entry("links", "That neighbour"),
    "laplacian.weights": Entry("links", "Its weight"),
    "ar.order": Entry("1", "The order of the autoregressive model"),
    "ar.bins": Entry("1", "The bins in each channel's spectrum"),
    "ar.points": Entry("1", "The points of the spectrum that are averaged in each bin"),
    "ar.first": Entry("1", "The centre of the first bin, in cycles per sample"),
    "ar.width": Entry("1", "The width of a bin, in cycles per sample"),
}

NORMALISER = {
    "reduce.matrix": Entry(
        "features x inputs", "Selection, PCA, z-scores and fixed weights, in one", optional=True
    ),
    "reduce.offset": Entry("features", "Subtracted after that matrix"),
    "rolling.weights": Entry(
        "history", "The weights of the previous trials in the baseline", optional=True
    ),
    "rolling.hops": Entry("1", "The self-paced steps that count as one of those trials"),
    "state.rolling": Entry("history x features", "The previous trials, oldest first"),
}

# Class k has the mean `centre + offsets[k]` and the logit `weights[k] @ (x - centre) + bias[k]`.
CLASSIFIER = {
    "rule": Entry("text", "The name of the adaptation rule"),
    "rate": Entry("1", "How far a trial moves the pooled mean or a class mean"),
    "diff_rate": Entry("1", "How far it moves the difference of the class means"),
    "cov_rate": Entry("1", "How far it moves a covariance"),
    "state.centre": Entry("features", "The average of the class means"),
    "state.offsets": Entry("classes x features", "Each class mean, less that average"),
    "state.weights": Entry("classes x features", "The weights of each class's logit"),
    "state.bias": Entry("classes", "The bias of each class's logit"),
    "origin": Entry("features", "With re-centring, the mean of calibration", optional=True),
    "state.drift": Entry("features", "How far the running mean is from it", optional=True),
    "state.drift_trials": Entry("1", "The trials that the running mean has seen", optional=True),
    "state.waiting": Entry(
        "waiting x 1 + features",
        "Decided trials that wait for feedback. Opening the file learns from them without it",
    ),
}

RULE_STATE = {
    "floor": Entry("features", "The least variance that a feature is credited with", low=1e-300),
    "state.covariance": Entry(
        "covariances x features x features", "The global covariance, or one for each class"
    ),
    "state.inverse": Entry("features x features", "The inverse of the global covariance"),
    "state.counts": Entry("classes", "The trials that each class mean stands for"),
    "anchor": Entry("classes x features", "scaling: the class offsets, whitened in calibration"),
    "first_trials": Entry("1", "initial-bias: the trials that set the bias"),
    "state.sums": Entry("classes x features", "initial-bias: the sum of each class's trials"),
    "centred": Entry("1", "cmac: 0 to take Llera's equation 14 as it is printed"),
    "teacher": Entry("text", "incremental: clusters, output or labels"),
    "bayesian": Entry("1", "incremental: 1 for a covariance in each class, 0 for LDA"),
    "gate": Entry("1", "incremental: the least probability that it learns from"),
}

BATCH_EM = {
    "shrinkage": Entry("1", "Of each class's covariance towards its diagonal", low=0, high=1),
    "state.recent": Entry(
        "recent x classes + features", "The last trials: each one's class priors, then its features"
    ),
}

COVARIATE_SHIFT = {
    "refit.classes": Entry("trials", "The class of each calibration trial", low=0, high=1),
    "refit.features": Entry("trials x windows x features", "Its features, in each sub-window"),
    "refit.shift": Entry("features", "Gives a sub-window's features the mean of a whole trial's"),
    "refit.importance": Entry(
        "text", "The estimator of the importance weights", choices=("kliep", "ulsif", "equal")
    ),
    "refit.regulariser": Entry("text", "What λ does", choices=("ridge", "flattening")),
    "refit.strengths": Entry("strengths", "The values of λ to choose from", low=0),
    "refit.bags": Entry("1", "The classifiers that are averaged", low=1, high=1e6),
    "refit.share": Entry("1", "The share of the trials in each bag", low=0, high=1),
    "refit.seed": Entry("1", "Seeds the kernels' centres and the bags", low=0, high=2**32),
    "refit.spread": Entry(
        "1", "The standard deviation that the refitted scores get", low=0, high=1e300
    ),
    "refit.delay": Entry("1", "Trials from the start of the refit to its use", low=0, high=1e6),
    "state.collected": Entry("collected x windows x features", "The first unlabelled trials"),
    "state.seen": Entry("1", "Trials so far, counted until the refit is in use", low=0),
}

ENTRIES = {
    **DESCRIPTION,
    **TIMING,
    **CONTROL,
    **HEALTH,
    **FILTER_BANK,
    **AUTO,
    **STARTER,
    **AR,
    **NORMALISER,
    **CLASSIFIER,
    **RULE_STATE,
    **BATCH_EM,
    **COVARIATE_SHIFT,
}

# What each rule that runs in Python reads, beyond the classifier. The engine checks none of it.
READ_IN_PYTHON = {
    "alda": ("floor", "state.covariance", *BATCH_EM),
    "iwlda": tuple(COVARIATE_SHIFT),
    "biwlda": tuple(COVARIATE_SHIFT),
}
