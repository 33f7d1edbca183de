"""Binned power of AR models: the mean of 2 variance / |A|² over the points of each bin."""

from libc.stdint cimport int64_t

from native.kernels.bins cimport GROUP, coefficient_pairs
from native.kernels.burg cimport as_vectors, fit, signal_in
from native.kernels.logarithm cimport logarithm
from native.kernels.table cimport Bins
from native.shim.vec cimport (
    LANES, add, div, fma, load, load_upto, mul, splat, store, store_upto, sub, vec
)


cdef extern from *:
    # Added to |A|², so that a pole on the unit circle gives finite power. The product of a GROUP of
    # these must not underflow.
    const double MIN_RESPONSE "1e-40"


cdef inline void _fold(const vec* a, int64_t order, vec* folded) noexcept nogil:
    """Write the middle coefficient, or zero, and then the sum and difference of each pair."""
    cdef int64_t i, low, pairs = coefficient_pairs(order)
    folded[0] = splat(0) if order % 2 else a[order // 2]
    for i in range(pairs):
        low = pairs - 1 - i
        folded[2 * i + 1] = add(a[low], a[order - low])
        folded[2 * i + 2] = sub(a[low], a[order - low])


cdef inline vec _bin_gain(const Bins* bins, const vec* folded, const double** table) noexcept nogil:
    """The mean of 2 / |A|² over the bin whose phases are at `table[0]`. Advances that pointer."""
    cdef vec real[GROUP]
    cdef vec imaginary[GROUP]
    cdef vec square, numerator, denominator, gain = splat(0)
    cdef const double* phases = table[0]
    cdef int64_t point, p, i
    for point from 0 <= point < bins.points by GROUP:
        for p in range(GROUP):
            real[p] = folded[0]
            imaginary[p] = splat(0)
        for i in range(coefficient_pairs(bins.order)):
            for p in range(GROUP):
                real[p] = fma(splat(phases[p]), folded[2 * i + 1], real[p])
                imaginary[p] = fma(splat(phases[GROUP + p]), folded[2 * i + 2], imaginary[p])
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
    cdef vec mean, variance
    cdef const double* phases
    cdef int64_t c, t, i, left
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
            store_upto(
                out + i * channels + c, mul(_bin_gain(bins, folded, &phases), variance),
                channels - c)
    # In a loop of their own, the processor works on several logarithms at once.
    for i from 0 <= i < bins.count * channels by LANES:
        left = bins.count * channels - i
        store_upto(out + i, logarithm(load_upto(out + i, left)), left)
