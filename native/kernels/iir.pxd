"""Streaming IIR filters, one per channel."""

from libc.stdint cimport int64_t

from native.kernels.constants cimport MIN_AMPLITUDE
from native.shim.vec cimport LANES, add, fma, fnma, if_le, larger, load, mul, splat, store, sub, vec


cdef inline vec _flushed(vec x) noexcept nogil:
    """Round a tiny value to zero, or silence would decay into denormal numbers, which are slow."""
    return if_le(larger(x, sub(splat(0), x)), splat(MIN_AMPLITUDE), splat(0), x)


cdef inline void iir(
    double* frames, int64_t count, int64_t width, int64_t sections, const double* coefficients,
    double* state,
) noexcept nogil:
    """Sum the steps in `frames` into a signal, and filter it in place.

    `coefficients` is sections x (b0, b1, b2, a1, a2) x width. `state` is (1 + 2 sections) x width:
    the sum, then the delays of each section in transposed direct form II.
    """
    cdef vec x, y, b0, b1, b2, a1, a2, z1, z2
    cdef const double* section
    cdef double* delays
    cdef int64_t c, s, t
    for c from 0 <= c < width by LANES:
        y = load(state + c)
        for t in range(count):
            y = add(y, load(frames + t * width + c))
            store(frames + t * width + c, y)
        store(state + c, y)
        for s in range(sections):
            section = coefficients + 5 * s * width + c
            b0 = load(section)
            b1 = load(section + width)
            b2 = load(section + 2 * width)
            a1 = load(section + 3 * width)
            a2 = load(section + 4 * width)
            delays = state + (1 + 2 * s) * width + c
            z1 = load(delays)
            z2 = load(delays + width)
            for t in range(count):
                x = load(frames + t * width + c)
                y = fma(b0, x, z1)
                z1 = fnma(a1, y, fma(b1, x, z2))
                z2 = fnma(a2, y, mul(b2, x))
                store(frames + t * width + c, y)
            store(delays, _flushed(z1))
            store(delays + width, _flushed(z2))
