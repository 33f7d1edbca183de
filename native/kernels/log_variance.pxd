"""Windowed log variance."""

from libc.stdint cimport int64_t

from native.kernels.logarithm cimport logarithm
from native.shim.vec cimport (
    LANES, add, fma, fnma, load, load_upto, mul, splat, store_upto, total, vec
)


cdef inline void log_variance(
    const double* frames, int64_t count, int64_t width, int64_t channels, bint normalised,
    double* out,
) noexcept nogil:
    """Write each channel's log variance to `out`; if `normalised`, the log of its share of all.

    The sums are taken over the whole window each time, which is cheap and lets no rounding build
    up. One pass is accurate, because band-passed signal has almost no mean.
    """
    cdef vec sums[4]
    cdef vec squares[4]
    cdef vec x, mean, power, share = splat(1.0 / count)
    cdef double overall = 0
    cdef int64_t c, t, i
    for c from 0 <= c < channels by LANES:
        for i in range(4):
            sums[i] = splat(0)
            squares[i] = splat(0)
        for t in range(0, count - 3, 4):
            for i in range(4):
                x = load(frames + (t + i) * width + c)
                sums[i] = add(sums[i], x)
                squares[i] = fma(x, x, squares[i])
        for t in range(count - count % 4, count):
            x = load(frames + t * width + c)
            sums[0] = add(sums[0], x)
            squares[0] = fma(x, x, squares[0])
        mean = mul(add(add(sums[0], sums[1]), add(sums[2], sums[3])), share)
        power = mul(add(add(squares[0], squares[1]), add(squares[2], squares[3])), share)
        x = fnma(mean, mean, power)
        if normalised:
            overall += total(x)  # the padding is zero
        else:
            x = logarithm(x)
        store_upto(out + c, x, channels - c)
    if normalised:
        share = splat(1 / overall)
        for c from 0 <= c < channels by LANES:
            x = mul(load_upto(out + c, channels - c), share)
            store_upto(out + c, logarithm(x), channels - c)
