"""The rules of Vidaurre et al. (2011), whose equation numbers are used here."""

from libc.math cimport sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from native.classifier.model cimport (
    Classifier, Evidence, centred, from_mean, move_mean, rates_for, weights_from_inverse
)
from native.engine.algebra cimport cholesky, diagonalise, solve


cdef extern from *:
    # A covariance that has become singular gets this many times the variance floor on its diagonal.
    # That is well clear of the floor, so that the inverse is not recomputed on every trial.
    const double RIDGE_OVER_FLOOR "100.0"


cdef inline void pmean(Classifier* c, const double* x, const Evidence* evidence) noexcept nogil:
    """Move the pooled mean towards `x`, which shifts the boundary without turning it (eq. 8)."""
    c.kernels.pmean_step(c.centre, x, c.size, rates_for(c, evidence).mean)


cdef inline void _recompute_inverse(Classifier* c) noexcept nogil:
    """Add a small ridge to `c.covariance`, and write its inverse to `c.inverse`."""
    cdef int64_t i
    for i in range(c.size):
        c.covariance[i * c.size + i] += RIDGE_OVER_FLOOR * c.floor[i]
    memcpy(c.matrices, c.covariance, c.size * c.size * sizeof(double))
    cholesky(c.matrices, c.size, c.floor)
    memset(c.inverse, 0, c.size * c.size * sizeof(double))
    for i in range(c.size):
        c.inverse[i * c.size + i] = 1
        solve(c.matrices, c.size, c.inverse + i * c.size)


cdef inline void _update_inverse(Classifier* c, const double* x, double rate) noexcept nogil:
    """Move the global covariance and its inverse towards `x` (equations 5 and 6).

    The inverse grows without end along a direction in which the features stop varying. So it is
    recomputed with a ridge when a feature's variance, given the others, falls under its floor.
    """
    cdef const double* deviation = centred(c, x)
    cdef bint valid = c.kernels.sherman_morrison(c.inverse, deviation, c.size, rate, c.work)
    cdef int64_t i
    c.kernels.rank_one(c.covariance, c.size, 1 - rate, rate, deviation)
    for i in range(c.size):
        valid &= 0 < c.inverse[i * c.size + i] * c.floor[i] <= 1
    if not valid:
        _recompute_inverse(c)


cdef inline void pmean_gcov(
    Classifier* c, const double* x, const Evidence* evidence
) noexcept nogil:
    """Update the pooled mean and the global covariance, neither of which needs a label (eq. 9)."""
    _update_inverse(c, x, rates_for(c, evidence).covariance)
    pmean(c, x, evidence)
    weights_from_inverse(c)


cdef inline void scaling(Classifier* c, const double* x, const Evidence* evidence) noexcept nogil:
    """Follow a stretch of the whole feature space, class means included (equations 10 and 11).

    The whitened class offsets are assumed to stay as they were in calibration. The weights are
    then those offsets times the inverse square root of today's global covariance.
    """
    cdef double rate = rates_for(c, evidence).covariance, least = c.floor[0]
    cdef double* vectors = c.matrices + c.size * c.size
    cdef int64_t k, i
    c.kernels.rank_one(c.covariance, c.size, 1 - rate, rate, centred(c, x))
    pmean(c, x, evidence)
    memcpy(c.matrices, c.covariance, c.size * c.size * sizeof(double))
    diagonalise(c.matrices, c.size, vectors)
    for i in range(c.size):
        least = min(least, c.floor[i])
    for k in range(c.classes):
        c.kernels.matvec(vectors, c.size, c.size, c.whitened_offsets + k * c.size, c.deviation)
        for i in range(c.size):
            c.deviation[i] /= sqrt(max(c.matrices[i * c.size + i], least))
        c.kernels.combine(vectors, c.size, c.size, c.deviation, c.weights + k * c.size)


cdef inline void mean(Classifier* c, const double* x, const Evidence* evidence) noexcept nogil:
    """Move the mean of the labelled class towards `x` (equation 7)."""
    move_mean(c, evidence.label, from_mean(c, x, evidence.label), rates_for(c, evidence).mean)
    weights_from_inverse(c)


cdef inline void supervised(
    Classifier* c, const double* x, const Evidence* evidence
) noexcept nogil:
    """Update the global covariance and the mean of the labelled class (equations 5 to 7)."""
    _update_inverse(c, x, rates_for(c, evidence).covariance)
    mean(c, x, evidence)


cdef inline bint _has_enough(const Classifier* c) noexcept nogil:
    cdef double seen = 0
    cdef int64_t k
    for k in range(c.classes):
        if c.counts[k] < 1:
            return False
        seen += c.counts[k]
    return seen >= c.first_trials


cdef inline void initial_bias(
    Classifier* c, const double* x, const Evidence* evidence
) noexcept nogil:
    """Put the centre between the class means of the first trials, once each class has come."""
    cdef double total
    cdef int64_t k, i
    if _has_enough(c):
        c.skipped = True
        return
    c.counts[evidence.label] += 1
    for i in range(c.size):
        c.sums[evidence.label * c.size + i] += x[i]
    if not _has_enough(c):
        return
    for i in range(c.size):
        total = 0
        for k in range(c.classes):
            total += c.sums[k * c.size + i] / c.counts[k]
        c.centre[i] = total / c.classes
