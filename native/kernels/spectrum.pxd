"""Binned power of AR models: the mean of 2 variance / |A|² over the points of each bin."""

from libc.stdint cimport int64_t

from native.kernels.bins cimport GROUP, coefficient_pairs
from native.kernels.burg cimport FITS, Signal, Term, after_terms, as_terms, fit
from native.kernels.logarithm cimport logarithms
from native.kernels.table cimport Bins
from native.shim.vec cimport LANES, add, div, fma, load_upto, mul, splat, store_upto, sub, vec


cdef extern from *:
    # Added to |A|², so that a pole on the unit circle gives finite power. The product of a GROUP of
    # these must not underflow.
    const double MIN_RESPONSE "1e-40"


cdef inline const vec* _fold(Term* terms, int64_t fits, int64_t order) noexcept nogil:
    """For each fit, the middle coefficient or zero, and the sum and difference of each pair."""
    cdef vec* folded = after_terms(terms, order)
    cdef int64_t i, v, low, pairs = coefficient_pairs(order)
    for v in range(fits):
        folded[v] = splat(0) if order % 2 else terms[order // 2].a[v]
        for i in range(pairs):
            low = pairs - 1 - i
            folded[(2 * i + 1) * FITS + v] = add(terms[low].a[v], terms[order - low].a[v])
            folded[(2 * i + 2) * FITS + v] = sub(terms[low].a[v], terms[order - low].a[v])
    return folded


cdef inline void _bin_powers(
    const Bins* bins, Term* terms, int64_t fits, const vec* variance, double* out, int64_t stride,
    int64_t channels,
) noexcept nogil:
    """Write the power of the first `channels` in `terms` to `out`, with the bins `stride` apart."""
    cdef vec square[GROUP][FITS]
    cdef vec real[GROUP][FITS]
    cdef vec gain[FITS]
    cdef vec numerator, denominator, term
    cdef const vec* folded = _fold(terms, fits, bins.order)
    cdef const double* phases = bins.table
    cdef int64_t b, point, p, i, v, points = bins.points, pairs = coefficient_pairs(bins.order)
    cdef vec share = splat(2.0 / points)
    for b in range(bins.count):
        for v in range(fits):
            gain[v] = splat(0)
        for point from 0 <= point < points by GROUP:
            # The imaginary parts and then the real ones, as both would not fit in 16 registers.
            for p in range(GROUP):
                for v in range(fits):
                    square[p][v] = splat(0)
            for i in range(pairs):
                for p in range(GROUP):
                    term = splat(phases[(2 * i + 1) * GROUP + p])
                    for v in range(fits):
                        square[p][v] = fma(term, folded[(2 * i + 2) * FITS + v], square[p][v])
            for p in range(GROUP):
                for v in range(fits):
                    square[p][v] = fma(square[p][v], square[p][v], splat(MIN_RESPONSE))
                    real[p][v] = folded[v]
            for i in range(pairs):
                for p in range(GROUP):
                    term = splat(phases[2 * i * GROUP + p])
                    for v in range(fits):
                        real[p][v] = fma(term, folded[(2 * i + 1) * FITS + v], real[p][v])
            phases += 2 * GROUP * pairs
            # The group's reciprocals are summed as one fraction, since division is slow.
            for v in range(fits):
                numerator = splat(1)
                denominator = fma(real[0][v], real[0][v], square[0][v])
                for p in range(1, GROUP):
                    if point + p < points:
                        term = fma(real[p][v], real[p][v], square[p][v])
                        numerator = fma(numerator, term, denominator)
                        denominator = mul(denominator, term)
                gain[v] = add(gain[v], div(numerator, denominator))
        for v in range(fits):
            store_upto(
                out + b * stride + v * LANES, mul(mul(gain[v], share), variance[v]),
                channels - v * LANES)


cdef inline void ar_spectrum(
    const Bins* bins, const double* a, const double* variance, int64_t channels, double* out,
    double* work,
) noexcept nogil:
    """The power of the models that `burg` gives, as channels x bins."""
    cdef Term* terms = as_terms(work + bins.count * LANES)
    cdef vec variances
    cdef int64_t c, i, lane
    for c from 0 <= c < channels by LANES:
        for i in range(bins.order + 1):
            for lane in range(LANES):
                (<double*>terms[i].a)[lane] = a[min(c + lane, channels - 1) * (bins.order + 1) + i]
        variances = load_upto(variance + c, channels - c)
        _bin_powers(bins, terms, 1, &variances, work, LANES, LANES)
        for lane in range(min(<int64_t>LANES, channels - c)):
            for i in range(bins.count):
                out[(c + lane) * bins.count + i] = work[i * LANES + lane]


cdef inline void log_spectrum(
    const Bins* bins, const double* frames, int64_t count, int64_t width, int64_t channels,
    double* out, double* work,
) noexcept nogil:
    """The log power of each channel of a window, its mean removed, as bins x channels."""
    cdef Signal signal = Signal(frames, channels, count, width)
    cdef Term* terms = as_terms(work)
    cdef vec variances[FITS]
    cdef int64_t c
    for c from 0 <= c < channels by FITS * LANES:
        if channels - c > LANES:
            fit(&signal, c, FITS, bins.order, terms, variances)
            _bin_powers(bins, terms, FITS, variances, out + c, channels, channels - c)
        else:
            fit(&signal, c, 1, bins.order, terms, variances)
            _bin_powers(bins, terms, 1, variances, out + c, channels, channels - c)
    logarithms(out, bins.count * channels)
