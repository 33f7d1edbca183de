"""Binned power of AR models: the mean of 2 variance / |A|² over the points of each bin."""

from libc.stdint cimport int64_t

from native.kernels.burg cimport as_vectors, fit, signal_in
from native.kernels.logarithm cimport logarithm
from native.kernels.table cimport Bins
from native.shim.vec cimport LANES, add, div, fma, load, mul, splat, store, store_upto, sub, vec


cdef inline void _fold(const vec* a, int64_t order, vec* folded) noexcept nogil:
    """Sums and differences of the coefficients that share a phase, from the middle outwards."""
    cdef int64_t i, low
    for i in range(order // 2 + 1):
        low = order // 2 - i
        folded[2 * i] = a[low] if 2 * low == order else add(a[low], a[order - low])
        folded[2 * i + 1] = sub(a[low], a[order - low])


cdef inline vec _bin_gain(const Bins* bins, const vec* folded, int64_t index) noexcept nogil:
    """The mean of 2 / |A|² over one bin. Five points share a division, the slowest step."""
    cdef vec real[5]
    cdef vec imaginary[5]
    cdef const double* phases[5]
    cdef vec square, above, below, gain = splat(0)
    cdef int64_t point, p, i, terms = 2 * (bins.order // 2 + 1)
    for point in range(0, bins.points, 5):
        for p in range(5):
            phases[p] = bins.table + (index * bins.points + min(point + p, bins.points - 1)) * terms
            real[p] = splat(0)
            imaginary[p] = splat(0)
        for i in range(0, terms, 2):
            for p in range(5):
                real[p] = fma(splat(phases[p][i]), folded[i], real[p])
                imaginary[p] = fma(splat(phases[p][i + 1]), folded[i + 1], imaginary[p])
        above = splat(0)
        below = splat(1)
        for p in range(5):
            if point + p < bins.points:
                square = fma(real[p], real[p], fma(imaginary[p], imaginary[p], splat(1e-40)))
                above = fma(above, square, below)
                below = mul(below, square)
        gain = add(gain, div(above, below))
    return mul(gain, splat(2.0 / bins.points))


cdef inline void ar_spectrum(
    const Bins* bins, const double* a, const double* variance, int64_t channels, double* out,
    double* work,
) noexcept nogil:
    """The power of the models that `burg` gives, as channels x bins."""
    cdef vec* coefficients = as_vectors(work)
    cdef vec* folded = coefficients + bins.order + 2
    cdef double column[LANES]
    cdef int64_t c, i, lane
    for c from 0 <= c < channels by LANES:
        for i in range(bins.order + 1):
            for lane in range(LANES):
                column[lane] = a[min(c + lane, channels - 1) * (bins.order + 1) + i]
            coefficients[i] = load(column)
        _fold(coefficients, bins.order, folded)
        for i in range(bins.count):
            store(column, _bin_gain(bins, folded, i))
            for lane in range(min(<int64_t>LANES, channels - c)):
                out[(c + lane) * bins.count + i] = column[lane] * variance[c + lane]


cdef inline void log_spectrum(
    const Bins* bins, const double* frames, int64_t count, int64_t width, int64_t channels,
    double* out, double* work,
) noexcept nogil:
    """The log power of each channel of a window, its mean removed, as bins x channels."""
    cdef vec* vectors = as_vectors(work)
    cdef vec* folded = vectors + bins.order + 2
    cdef vec* x = signal_in(vectors, bins.order)
    cdef vec mean, variance
    cdef int64_t c, t, i
    for c from 0 <= c < channels by LANES:
        mean = splat(0)
        for t in range(count):
            x[t] = load(frames + t * width + c)
            mean = add(mean, x[t])
        mean = mul(mean, splat(1.0 / count))
        for t in range(count):
            x[t] = sub(x[t], mean)
        variance = fit(vectors, count, bins.order)
        _fold(vectors, bins.order, folded)
        for i in range(bins.count):
            store_upto(
                out + i * channels + c, logarithm(mul(_bin_gain(bins, folded, i), variance)),
                channels - c)
