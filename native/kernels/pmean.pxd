"""The PMean step (Vidaurre et al., 2011, equations 7 and 8)."""

from libc.stdint cimport int64_t

from native.shim.vec cimport LANES, fma, load_upto, splat, store_upto, sub, vec


cdef inline void pmean_step(
    double* mean, const double* x, int64_t size, double rate
) noexcept nogil:
    """mean += rate (x - mean)"""
    cdef vec old
    cdef int64_t j
    for j from 0 <= j < size by LANES:
        old = load_upto(mean + j, size - j)
        store_upto(mean + j, fma(splat(rate), sub(load_upto(x + j, size - j), old), old), size - j)
