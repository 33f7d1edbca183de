"""The kernels as users call them, from C or Python.

Arguments are checked, and a call that fails changes nothing. `work` must hold as many doubles as
the matching `*_work` function returns.
"""

from libc.math cimport fabs, isfinite
from libc.stdint cimport int64_t
from libc.string cimport memset

from native.classifier.llera cimport cmac_update
from native.classifier.model cimport Classifier, Evidence
from native.engine.algebra cimport argmax, cholesky, whiten
from native.engine.types cimport ERROR_SIZE, ERROR_VALUE, MAX_CLASSES, OK, Status
from native.kernels.constants cimport MAX_AMPLITUDE, MIN_VARIANCE
from native.kernels.table cimport Kernels, Rates, padded


cdef inline bint all_usable(const double* x, int64_t size) noexcept nogil:
    """Whether every value is finite, and small enough to be squared."""
    cdef int64_t i
    for i in range(size):
        if not fabs(x[i]) <= MAX_AMPLITUDE:
            return False
    return True


cdef inline int64_t sherman_morrison_work(int64_t size) noexcept nogil:
    return 2 * padded(size)


cdef inline Status checked_sherman_morrison(
    const Kernels* kernels, double* inverse, const double* x, int64_t size, double rate,
    double* work,
) noexcept nogil:
    if 0 <= rate < 1 and kernels.sherman_morrison(inverse, x, size, rate, work):
        return OK
    return ERROR_VALUE


cdef inline Status checked_pmean_step(
    const Kernels* kernels, double* mean, const double* x, int64_t size, double rate
) noexcept nogil:
    if not (0 <= rate <= 1 and all_usable(x, size)):
        return ERROR_VALUE
    kernels.pmean_step(mean, x, size, rate)
    return OK


cdef inline int64_t cmac_work(int64_t classes, int64_t size) noexcept nogil:
    return size * (size + classes + 4)


cdef inline void _logits_without_weights(
    const Classifier* c, const double* x, double* z, double* work
) noexcept nogil:
    """LDA on the average covariance. For one `x`, whitening costs less than finding the weights.

    Overwrites `c.work`, and size x (size + 2) doubles of `work`.
    """
    cdef double* deviation = work
    cdef double* offset = work + c.size
    cdef double* factor = work + 2 * c.size
    cdef double shares[MAX_CLASSES]
    cdef int64_t k, i
    for k in range(c.classes):
        shares[k] = 1.0 / c.classes
    c.kernels.combine(c.covariance, c.classes, c.size * c.size, shares, factor)
    for i in range(c.size):
        c.work[i] = MIN_VARIANCE
        deviation[i] = x[i] - c.centre[i]
    cholesky(factor, c.size, c.work)
    whiten(factor, c.size, deviation)
    for k in range(c.classes):
        for i in range(c.size):
            offset[i] = c.offsets[k * c.size + i]
        whiten(factor, c.size, offset)
        z[k] = 0
        for i in range(c.size):
            z[k] += offset[i] * (deviation[i] - offset[i] / 2)


cdef inline Status checked_cmac_step(
    const Kernels* kernels, double* means, double* covariances, int64_t classes, int64_t size,
    const double* x, double error, Rates rates, double* work,
) noexcept nogil:
    """Classify `x`, then learn from it, given the probability that the decision was wrong."""
    cdef double z[MAX_CLASSES]
    cdef Classifier c
    cdef Evidence evidence
    cdef int64_t k, i
    if not 2 <= classes <= MAX_CLASSES:
        return ERROR_SIZE
    if not (0 <= error <= 1 and 0 <= rates.mean <= 1 and 0 <= rates.difference <= 1
            and 0 <= rates.covariance < 1 and all_usable(x, size)):
        return ERROR_VALUE
    memset(&c, 0, sizeof(Classifier))
    c.kernels, c.classes, c.size, c.rates, c.centred = kernels, classes, size, rates, True
    c.covariance, c.centre, c.work, c.offsets = covariances, work, work + size, work + 2 * size
    for i in range(size):
        c.centre[i] = 0
        for k in range(classes):
            c.centre[i] += means[k * size + i]
        c.centre[i] /= classes
        for k in range(classes):
            c.offsets[k * size + i] = means[k * size + i] - c.centre[i]
    _logits_without_weights(&c, x, z, c.offsets + classes * size)
    for k in range(classes):
        if not isfinite(z[k]):
            return ERROR_VALUE
    evidence = Evidence(argmax(z, classes), -1, error, 1)
    cmac_update(&c, x, z, &evidence)
    for k in range(classes):
        for i in range(size):
            means[k * size + i] = c.centre[i] + c.offsets[k * size + i]
    return OK


cdef inline Status checked_burg(
    const Kernels* kernels, const double* x, int64_t channels, int64_t count, int64_t order,
    double* a, double* variance, double* work,
) noexcept nogil:
    """Fit each row of `x`. Bad samples are found from the variances, which saves a pass over x."""
    cdef int64_t c
    if not 0 < order < count:
        return ERROR_SIZE
    kernels.burg(x, channels, count, order, a, variance, work)
    for c in range(channels):
        if not isfinite(variance[c]):
            return ERROR_VALUE
    return OK
