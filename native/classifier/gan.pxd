"""The incremental classifiers of Gan (2006)."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from native.classifier.model cimport (
    Classifier, Evidence, factor_classes, from_mean, logits, move_mean, weights_from_pooled
)
from native.engine.algebra cimport argmax, dot, softmax
from native.engine.types cimport MAX_CLASSES


cdef inline int64_t _nearest(Classifier* c, const double* x) noexcept nogil:
    """The class whose mean is nearest to `x`, by Euclidean distance."""
    cdef double distance, least = INFINITY
    cdef int64_t k, nearest = 0
    for k in range(c.classes):
        from_mean(c, x, k)
        distance = dot(c.deviation, c.deviation, c.size)
        if distance < least:
            nearest, least = k, distance
    return nearest


cdef inline void incremental(
    Classifier* c, const double* x, const Evidence* evidence
) noexcept nogil:
    """Add `x` to the mean and covariance of one class, by Welford's updates."""
    cdef double proba[MAX_CLASSES]
    cdef const double* deviation
    cdef double share
    cdef int64_t k = evidence.label
    if k < 0:
        logits(c, x, proba)
        softmax(proba, c.classes, proba)
        k = argmax(proba, c.classes)
        if proba[k] < c.gate:
            return
        if not c.label_by_output:
            k = _nearest(c, x)
    c.counts[k] += evidence.weight
    share = evidence.weight / c.counts[k]
    deviation = from_mean(c, x, k)
    c.kernels.rank_one(
        c.covariance + k * c.size * c.size, c.size, 1 - share, share * (1 - share), deviation)
    move_mean(c, k, deviation, share)
    if c.quadratic:
        factor_classes(c)
    else:
        weights_from_pooled(c)
