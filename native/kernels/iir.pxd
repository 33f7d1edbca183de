"""Streaming IIR filters, one per channel."""

from libc.stdint cimport int64_t

from native.kernels.constants cimport MIN_AMPLITUDE
from native.kernels.table cimport PAD
from native.shim.vec cimport LANES, add, fma, fnma, if_le, larger, load, mul, splat, store, sub, vec


cdef enum:
    TOGETHER = 2  # sections in one pass


cdef inline vec _flushed(vec x) noexcept nogil:
    """Round a tiny value to zero, or silence would decay into denormal numbers, which are slow."""
    return if_le(larger(x, sub(splat(0), x)), splat(MIN_AMPLITUDE), splat(0), x)


cdef inline void _pass(
    double* frames, int64_t count, int64_t width, int64_t sections, const double* coefficients,
    int64_t columns, double* delays,
) noexcept nogil:
    """Filter one vector of channels through one or two sections.

    A section must wait for its own last output, and meanwhile the processor works on the other.
    """
    cdef vec b0[TOGETHER]
    cdef vec b1[TOGETHER]
    cdef vec b2[TOGETHER]
    cdef vec a1[TOGETHER]
    cdef vec a2[TOGETHER]
    cdef vec z1[TOGETHER]
    cdef vec z2[TOGETHER]
    cdef vec x, y
    cdef const double* section
    cdef int64_t s, t
    for s in range(sections):
        section = coefficients + 5 * s * columns
        b0[s], b1[s], b2[s] = load(section), load(section + columns), load(section + 2 * columns)
        a1[s], a2[s] = load(section + 3 * columns), load(section + 4 * columns)
        z1[s], z2[s] = load(delays + 2 * s * width), load(delays + (2 * s + 1) * width)
    for t in range(count):
        x = load(frames + t * width)
        for s in range(sections):
            y = fma(b0[s], x, z1[s])
            z1[s] = fnma(a1[s], y, fma(b1[s], x, z2[s]))
            z2[s] = fnma(a2[s], y, mul(b2[s], x))
            x = y
        store(frames + t * width, x)
    for s in range(sections):
        store(delays + 2 * s * width, _flushed(z1[s]))
        store(delays + (2 * s + 1) * width, _flushed(z2[s]))


cdef inline void iir(
    double* frames, int64_t count, int64_t width, int64_t sections, const double* coefficients,
    bint shared, double* state,
) noexcept nogil:
    """Sum the steps in `frames` into a signal, and filter it in place.

    `coefficients` is sections x (b0, b1, b2, a1, a2) x width, or x PAD if all channels have one
    `shared` filter. `state` is (1 + 2 sections) x width: the sum, then the delays of each section
    in transposed direct form II.
    """
    cdef vec y
    cdef const double* section
    cdef double* delays
    cdef int64_t c, s, t, columns = <int64_t>PAD if shared else width
    for c from 0 <= c < width by LANES:
        y = load(state + c)
        for t in range(count):
            y = add(y, load(frames + t * width + c))
            store(frames + t * width + c, y)
        store(state + c, y)
        for s from 0 <= s < sections by TOGETHER:
            section = coefficients + 5 * s * columns + (0 if shared else c)
            delays = state + (1 + 2 * s) * width + c
            if s + 1 < sections:  # as literals, for which the compiler unrolls the loops
                _pass(frames + c, count, width, TOGETHER, section, columns, delays)
            else:
                _pass(frames + c, count, width, 1, section, columns, delays)
