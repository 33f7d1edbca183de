"""Binned power of AR models: the mean of 2 variance / |A|² over the points of each bin."""

from libc.stdint cimport int64_t

from native.kernels.bins cimport GROUP
from native.kernels.burg cimport as_vectors, fit, signal_in
from native.kernels.logarithm cimport logarithm
from native.kernels.table cimport Bins
from native.shim.vec cimport LANES, add, div, fma, load, mul, splat, store, store_upto, sub, vec


cdef extern from *:
    # Added to |A|², so that a pole on the unit circle gives finite power. The product of a GROUP of
    # these must not underflow.
    const double MIN_RESPONSE "1e-40"


cdef inline void _fold(const vec* a, int64_t order, vec* folded) noexcept nogil:
    """Write the sums and differences of the coefficients that share a phase, middle first."""
    cdef int64_t i, low
    for i in range(order // 2 + 1):
        low = order // 2 - i
        folded[2 * i] = a[low] if 2 * low == order else add(a[low], a[order - low])
        folded[2 * i + 1] = sub(a[low], a[order - low])


cdef inline vec _bin_gain(const Bins* bins, const vec* folded, const double** table) noexcept nogil:
    """The mean of 2 / |A|² over the bin whose phases are at `table[0]`. Advances that pointer."""
    cdef vec real[GROUP]
    cdef vec imaginary[GROUP]
    cdef vec square, numerator, denominator, gain = splat(0)
    cdef const double* phases = table[0]
    cdef int64_t point, p, i
    for point from 0 <= point < bins.points by GROUP:
        for p in range(GROUP):
            real[p] = splat(0)
            imaginary[p] = splat(0)
        for i in range(bins.order // 2 + 1):
            for p in range(GROUP):
                real[p] = fma(splat(phases[p]), folded[2 * i], real[p])
                imaginary[p] = fma(splat(phases[GROUP + p]), folded[2 * i + 1], imaginary[p])
            phases += 2 * GROUP
        # The group's reciprocals are summed as one fraction, since division is slow.
        numerator = splat(0)
        denominator = splat(1)
        for p in range(GROUP):
            if point + p < bins.points:
                square = fma(imaginary[p], imaginary[p], splat(MIN_RESPONSE))
                square = fma(real[p], real[p], square)
                numerator = fma(numerator, square, denominator)
                denominator = mul(denominator, square)
        gain = add(gain, div(numerator, denominator))
    table[0] = phases
    return mul(gain, splat(2.0 / bins.points))


cdef inline void ar_spectrum(
    const Bins* bins, const double* a, const double* variance, int64_t channels, double* out,
    double* work,
) noexcept nogil:
    """The power of the models that `burg` gives, as channels x bins."""
    cdef vec* coefficients = as_vectors(work)
    cdef vec* folded = coefficients + bins.order + 2
    cdef double column[LANES]
    cdef const double* phases
    cdef int64_t c, i, lane
    for c from 0 <= c < channels by LANES:
        for i in range(bins.order + 1):
            for lane in range(LANES):
                column[lane] = a[min(c + lane, channels - 1) * (bins.order + 1) + i]
            coefficients[i] = load(column)
        _fold(coefficients, bins.order, folded)
        phases = bins.table
        for i in range(bins.count):
            store(column, _bin_gain(bins, folded, &phases))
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
    cdef vec mean, variance, power
    cdef const double* phases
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
        phases = bins.table
        for i in range(bins.count):
            power = mul(_bin_gain(bins, folded, &phases), variance)
            store_upto(out + i * channels + c, logarithm(power), channels - c)
