"""Estimates the excluded channels from those that work.

Spatial filters cancel noise between channels, so zeros in place of one would ruin them. The
estimate is the regression that held in calibration: -P[excluded, excluded]⁻¹ P[excluded, rest],
where P is the inverse of the channels' covariance.
"""

from libc.stdint cimport int64_t
from libc.string cimport memset

from native.engine.algebra cimport cholesky, solve
from native.engine.loader cimport Loader, allocate, allocate_integers, numbers
from native.kernels.constants cimport TINY
from native.kernels.table cimport Kernels, padded


cdef enum:
    MAX_ESTIMATED = 64  # any more channels are held at zero


cdef struct Repair:
    int64_t channels
    int64_t count  # of the excluded channels
    const double* precision
    int64_t* which  # their indices
    double* regression  # estimated x channels
    double* factor
    double* column


cdef inline void bind_repair(Repair* r, Loader* loader, int64_t channels) noexcept nogil:
    cdef int64_t most = min(channels, <int64_t>MAX_ESTIMATED)
    r.channels = channels
    r.precision = numbers(loader, "health.precision", channels * channels)
    r.which = allocate_integers(loader, channels)
    r.regression = allocate(loader, most * channels)
    r.factor = allocate(loader, most * most)
    r.column = allocate(loader, most)


cdef inline void plan_repair(Repair* r, const int64_t* excluded) noexcept nogil:
    """Write `r.which` and `r.regression` for a new set of excluded channels."""
    cdef int64_t c, i, j, estimated
    r.count = 0
    for c in range(r.channels):
        if excluded[c]:
            r.which[r.count] = c
            r.count += 1
    estimated = min(r.count, <int64_t>MAX_ESTIMATED)
    for i in range(estimated):
        r.column[i] = TINY  # the variance floor for `cholesky`
        for j in range(estimated):
            r.factor[i * estimated + j] = r.precision[r.which[i] * r.channels + r.which[j]]
    cholesky(r.factor, estimated, r.column)
    for c in range(r.channels):
        memset(r.column, 0, estimated * sizeof(double))
        if not excluded[c]:
            for i in range(estimated):
                r.column[i] = -r.precision[r.which[i] * r.channels + c]
            solve(r.factor, estimated, r.column)
        for i in range(estimated):
            r.regression[i * r.channels + c] = r.column[i]


cdef inline void repair(
    Repair* r, const Kernels* kernels, double* frames, int64_t count
) noexcept nogil:
    """Overwrite the excluded channels of `frames` with their estimates."""
    cdef int64_t t, i, estimated = min(r.count, <int64_t>MAX_ESTIMATED)
    cdef double* frame
    for t in range(count):
        frame = frames + t * padded(r.channels)
        kernels.matvec(r.regression, estimated, r.channels, frame, r.column)
        for i in range(r.count):
            frame[r.which[i]] = r.column[i] if i < estimated else 0
