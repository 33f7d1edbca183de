"""Scoring the newest window of a decoder's signal."""

from libc.stdint cimport int64_t

from native.classifier.model cimport decide, logits
from native.classifier.recentring cimport without_drift
from native.engine.faults cimport faults_since
from native.engine.features cimport extract
from native.engine.normaliser cimport normalise
from native.engine.parts cimport Decoder
from native.engine.types cimport Decision


cdef inline const double* score_window(Decoder* d, bint short_window) noexcept nogil:
    """Write the logits of the newest window to `d.logits`, and return the classifier's input.

    The window is that of a block if `short_window`, and otherwise that of a trial.
    """
    cdef int64_t k, frames = d.features.block_frames if short_window else d.features.trial_frames
    cdef const double* x = extract(&d.features, &d.classifier, frames, 0)
    x = normalise(&d.normaliser, &d.loader.kernels, x, short_window)
    x = without_drift(&d.classifier, x)
    logits(&d.classifier, x, d.logits)
    for k in range(d.classifier.classes if short_window else 0):
        d.logits[k] *= d.block_gain
    return x


cdef inline const double* classify_window(
    Decoder* d, bint short_window, Decision* decision
) noexcept nogil:
    """`score_window`, and write the decision too."""
    cdef const double* x = score_window(d, short_window)
    decide(d.logits, d.classifier.classes, decision)
    return x


cdef inline bint block_window_is_usable(const Decoder* d) noexcept nogil:
    cdef int64_t start = d.position - d.block_span
    return start >= 0 and not (faults_since(&d.health.faults, start) or d.features.needs_reference)
