"""The PMean step (Vidaurre et al., 2011, equations 7 and 8)."""

from libc.stdint cimport int64_t

from native.shim.vec cimport LANES, fma, load, splat, store, sub, vec


cdef inline void pmean_step(
    double* mean, const double* x, int64_t size, double rate
) noexcept nogil:
    """mean += rate (x - mean)"""
    cdef vec old
    cdef int64_t j, whole = size - size % LANES
    for j from 0 <= j < whole by LANES:
        old = load(mean + j)
        store(mean + j, fma(splat(rate), sub(load(x + j), old), old))
    for j in range(whole, size):  # a masked store would stall the next read of the mean
        mean[j] += rate * (x[j] - mean[j])
