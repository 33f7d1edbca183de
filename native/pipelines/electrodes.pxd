"""What a starter adds to `auto`, whose signals are then electrodes and not fitted spatial filters.

The prior needs each row of a whitened covariance to stay near its own electrode, whatever the gains
of the amplifier. So each electrode is first scaled to unit variance in the running mean, and W is
the inverse root of the correlations that remain. docs/starter.md has the method.
"""

from libc.math cimport sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from native.engine.loader cimport Loader, allocate, bounded, length_of
from native.kernels.constants cimport MAX_AMPLITUDE, MIN_VARIANCE, TINY
from native.kernels.table cimport PAD, Kernels
from native.pipelines.tangent cimport Tangent, apply_function, element


cdef struct Electrodes:
    double* stored_gains  # bands x size; zeros until the starter has learned; NULL if calibrated
    double* gains  # those in use


cdef inline void bind_electrodes(Electrodes* e, const Tangent* t, Loader* loader) noexcept nogil:
    if length_of(loader, "state.gains") > 0:
        e.stored_gains = bounded(loader, "state.gains", t.bands * t.size, 0, MAX_AMPLITUDE)
        e.gains = allocate(loader, t.bands * t.size)


cdef inline void load_gains(Electrodes* e, const Tangent* t) noexcept nogil:
    memcpy(e.gains, e.stored_gains, t.bands * t.size * sizeof(double))


cdef inline void store_gains(Electrodes* e, const Tangent* t) noexcept nogil:
    memcpy(e.stored_gains, e.gains, t.bands * t.size * sizeof(double))


cdef inline void start_reference(
    Electrodes* e, Tangent* t, const int64_t* excluded
) noexcept nogil:
    """Make the running mean the diagonal of the raw covariances in `t.matrices`.

    An excluded electrode is taken to be as loud as the loudest of the others.
    """
    cdef double loudest, variance
    cdef int64_t band, i, j
    for band in range(t.bands):
        loudest = MIN_VARIANCE
        for i in range(t.size):
            loudest = loudest if excluded[i] else max(loudest, element(t, band, i, i)[0])
        for i in range(t.size):
            variance = loudest if excluded[i] else max(element(t, band, i, i)[0], MIN_VARIANCE)
            e.gains[band * t.size + i] = 1 / sqrt(variance)
            for j in range(t.size):
                t.whitener[(i * t.size + j) * PAD + band] = i == j


cdef inline void _scale(Tangent* t, int64_t band, const double* gains) noexcept nogil:
    cdef int64_t i, j
    for i in range(t.size):
        for j in range(t.size):
            element(t, band, i, j)[0] *= gains[i] * gains[j]


cdef inline void _fill_in(Tangent* t, int64_t band, const int64_t* excluded) noexcept nogil:
    """Give excluded electrodes the covariances that the running mean expects, given the others.

    Zeros in their place would make the matrix singular, and its logarithm would swamp the features.
    Row d of a precision matrix is the regression of d on the rest. Eliminating the excluded rows in
    turn leaves each with its regression on the working electrodes and the later excluded ones.
    """
    cdef double precision[PAD][PAD]
    cdef double slopes[PAD]
    cdef double value, variance
    cdef int64_t d, i, j, size = t.size
    for i in range(size):
        for j in range(size):
            precision[i][j] = 0
            for d in range(size):
                precision[i][j] += (
                    t.whitener[(i * size + d) * PAD + band]
                    * t.whitener[(j * size + d) * PAD + band])
    for d in range(size):
        precision[d][d] = max(precision[d][d], TINY)
        for i in range(size if excluded[d] else 0):
            if i > d or not excluded[i]:
                value = precision[i][d] / precision[d][d]
                for j in range(size):
                    precision[i][j] -= value * precision[d][j]
    for d in range(size - 1, -1, -1):
        if not excluded[d]:
            continue
        for i in range(size):
            slopes[i] = -precision[d][i] / precision[d][d] if i > d or not excluded[i] else 0
        variance = 1 / precision[d][d]
        for i in range(size):
            value = 0
            for j in range(size):
                value += slopes[j] * element(t, band, i, j)[0]
            element(t, band, i, d)[0] = element(t, band, d, i)[0] = value
            variance += slopes[i] * value
        element(t, band, d, d)[0] = variance


cdef inline void apply_gains(
    const Electrodes* e, Tangent* t, const int64_t* excluded
) noexcept nogil:
    """Scale the raw covariances in `t.matrices`, and complete them if an electrode is excluded."""
    cdef int64_t band, i, missing = 0
    for i in range(t.size):
        missing += excluded[i]
    for band in range(t.bands):
        _scale(t, band, e.gains + band * t.size)
        if missing:
            _fill_in(t, band, excluded)


cdef inline double _reciprocal(double x) noexcept nogil:
    return 1 / max(x, MIN_VARIANCE)


cdef inline void standardise(Electrodes* e, Tangent* t, const Kernels* kernels) noexcept nogil:
    """Move the variances of a new mean into the gains. `t.matrices` holds that mean's inverse."""
    cdef double factors[PAD]
    cdef double* gain
    cdef int64_t band, i
    apply_function(t, kernels, _reciprocal)
    for band in range(t.bands):
        for i in range(t.size):
            factors[i] = 1 / sqrt(max(element(t, band, i, i)[0], MIN_VARIANCE))
            gain = e.gains + band * t.size + i
            gain[0] = min(gain[0] * factors[i], MAX_AMPLITUDE)
        _scale(t, band, factors)
    apply_function(t, kernels, _reciprocal)
