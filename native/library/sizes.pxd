"""Checks on the sizes that a host gives, made before any arithmetic on them."""

from libc.stdint cimport SIZE_MAX, int64_t


cdef extern from *:
    const double MAX_VALUES "1e12"  # more than any real array, and far from overflowing an int64


cdef inline bint fits(int64_t a, int64_t b, int64_t c) noexcept nogil:
    """Whether a x b x c doubles could exist, with room to spare for indexing them."""
    cdef double most = min(<double>(SIZE_MAX // 16), MAX_VALUES)
    if a < 0 or b < 0 or c < 0:
        return False
    return max(<double>a, 1.0) * max(<double>b, 1.0) * max(<double>c, 1.0) <= most
