"""The rules of Vidaurre et al. (2011). Numbers in brackets are its equations."""

from libc.math cimport sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from native.classifier.model cimport (
    Classifier, Evidence, centred, from_mean, move_mean, rates_for, weigh_by_inverse
)
from native.engine.algebra cimport cholesky, diagonalise, solve


cdef inline void pmean(Classifier* c, const double* x, const Evidence* evidence) noexcept nogil:
    """(8)"""
    c.kernels.pmean_step(c.centre, x, c.size, rates_for(c, evidence).mean)


cdef inline void _invert_afresh(Classifier* c) noexcept nogil:
    cdef int64_t i
    for i in range(c.size):
        c.covariance[i * c.size + i] += 100 * c.floor[i]
    memcpy(c.squares, c.covariance, c.size * c.size * sizeof(double))
    cholesky(c.squares, c.size, c.floor)
    memset(c.inverse, 0, c.size * c.size * sizeof(double))
    for i in range(c.size):
        c.inverse[i * c.size + i] = 1
        solve(c.squares, c.size, c.inverse + i * c.size)


cdef inline void _follow_inverse(Classifier* c, const double* x, double rate) noexcept nogil:
    """(5) and (6).

    The inverse grows without end along a direction in which the features stop varying. When it
    reaches the floor's reciprocal, it is made again from the covariance with a trace of ridge.
    """
    cdef const double* near = centred(c, x)
    cdef bint sound = c.kernels.sherman_morrison(c.inverse, near, c.size, rate, c.work)
    cdef int64_t i
    c.kernels.rank_one(c.covariance, c.size, 1 - rate, rate, near)
    for i in range(c.size):
        sound &= 0 < c.inverse[i * c.size + i] * c.floor[i] <= 1
    if not sound:
        _invert_afresh(c)


cdef inline void pmean_gcov(
    Classifier* c, const double* x, const Evidence* evidence
) noexcept nogil:
    """(9)"""
    _follow_inverse(c, x, rates_for(c, evidence).covariance)
    pmean(c, x, evidence)
    weigh_by_inverse(c)


cdef inline void scaling(Classifier* c, const double* x, const Evidence* evidence) noexcept nogil:
    """(10) and (11). `anchor` holds the class offsets as calibration's covariance whitens them."""
    cdef double rate = rates_for(c, evidence).covariance, least = c.floor[0]
    cdef double* vectors = c.squares + c.size * c.size
    cdef int64_t k, i
    c.kernels.rank_one(c.covariance, c.size, 1 - rate, rate, centred(c, x))
    pmean(c, x, evidence)
    memcpy(c.squares, c.covariance, c.size * c.size * sizeof(double))
    diagonalise(c.squares, c.size, vectors)
    for i in range(c.size):
        least = min(least, c.floor[i])
    for k in range(c.classes):
        c.kernels.matvec(vectors, c.size, c.size, c.anchor + k * c.size, c.near)
        for i in range(c.size):
            c.near[i] /= sqrt(max(c.squares[i * c.size + i], least))
        c.kernels.combine(vectors, c.size, c.size, c.near, c.weights + k * c.size)


cdef inline void mean(Classifier* c, const double* x, const Evidence* evidence) noexcept nogil:
    """(7)"""
    move_mean(c, evidence.label, from_mean(c, x, evidence.label), rates_for(c, evidence).mean)
    weigh_by_inverse(c)


cdef inline void supervised(
    Classifier* c, const double* x, const Evidence* evidence
) noexcept nogil:
    """(5) to (7)"""
    _follow_inverse(c, x, rates_for(c, evidence).covariance)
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
    cdef double shares
    cdef int64_t k, i
    if _has_enough(c):
        return
    c.counts[evidence.label] += 1
    for i in range(c.size):
        c.sums[evidence.label * c.size + i] += x[i]
    if not _has_enough(c):
        return
    for i in range(c.size):
        shares = 0
        for k in range(c.classes):
            shares += c.sums[k * c.size + i] / c.counts[k]
        c.centre[i] = shares / c.classes
