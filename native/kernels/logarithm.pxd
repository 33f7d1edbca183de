"""The natural logarithm of a vector."""

from libc.math cimport M_LN2, M_SQRT2
from libc.stdint cimport int64_t

from native.kernels.constants cimport TINY
from native.shim.vec cimport (
    LANES, add, div, exponent, fma, if_le, larger, load_upto, mantissa, mul, splat, store_upto, sub,
    vec,
)


cdef inline vec logarithm(vec x) noexcept nogil:
    """Accurate to a few units in the last place. NaN, and anything under TINY, counts as TINY."""
    cdef vec one = splat(1), m, power, s, square, series
    cdef int term
    x = larger(x, splat(TINY))
    m = mantissa(x)
    power = add(exponent(x), if_le(m, splat(M_SQRT2), splat(0), one))
    m = if_le(m, splat(M_SQRT2), m, mul(m, splat(0.5)))
    # log m = 2 atanh s, and |s| < 0.172 makes ten terms of the series enough.
    s = div(sub(m, one), add(m, one))
    square = mul(s, s)
    series = splat(2.0 / 19)
    for term in range(17, 0, -2):
        series = fma(series, square, splat(2.0 / term))
    return fma(power, splat(M_LN2), mul(series, s))


cdef inline void logarithms(double* values, int64_t count) noexcept nogil:
    """In place. In a loop of their own, the processor works on several at once."""
    cdef int64_t i
    for i from 0 <= i < count by LANES:
        store_upto(values + i, logarithm(load_upto(values + i, count - i)), count - i)
