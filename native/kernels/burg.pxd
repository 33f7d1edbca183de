"""Autoregressive models by Burg's method, with a channel in each lane of a vector.

Burg's sums can be computed from the lagged products of the signal, in one pass over it (Vos, 2013).
But they are then differences of large numbers, and on narrow-band signal rounding swamps them. The
lattice form needs a pass for each order, and stays accurate. `fit` tries the fast form, estimates
its rounding error, and falls back on the lattice if that is too large.
"""

from libc.float cimport DBL_EPSILON
from libc.stdint cimport int64_t, uintptr_t

from native.kernels.constants cimport TINY
from native.kernels.frames cimport gather_lanes
from native.kernels.table cimport PAD
from native.shim.vec cimport (
    LANES, REGISTERS, add, all_le, div, fma, fnma, if_le, larger, load, mul, smaller, splat, sub,
    vec,
)


cdef extern from *:
    # A prediction error under this share of the signal's energy is rounding, and is not fitted.
    const double ROUNDING_POWER "1e-28"
    # The most by which the fast form may magnify DBL_EPSILON. The log spectrum is then right to
    # about 1e-5. Rounding such a signal to single precision, as hosts do, changes it by more.
    const double MAX_CANCELLATION "2e9"
    # The least residual variance, as a share of the signal's: about the square of DBL_EPSILON.
    const double MIN_RESIDUAL "1e-32"


cdef enum:
    LAGS = REGISTERS // 2  # summed in one pass beside lag 0, each in a register of its own
    STEP = 4  # samples that are taken together, so that one load serves several products
    # Each step of a recursion waits for the last, so this many vectors of channels are fitted side
    # by side. Callers give `fit` the number as a literal, for which the compiler unrolls the loops.
    FITS = 2


cdef struct Signal:
    const double* values
    int64_t channels
    int64_t count  # of samples
    int64_t width  # of a frame, whose channels lose their means; 0 if each channel is a row


cdef struct Term:
    # Element i of each array that a fit keeps. The work space begins with order + 2 of these.
    vec a[FITS]  # the coefficient
    vec g[FITS]  # see `_from_products`
    vec edge[FITS]
    vec start[FITS]  # the sample that is i after the first
    vec end[FITS]  # and the one that is i before the last


cdef inline Term* as_terms(double* work) noexcept nogil:
    """The first aligned place in a work space."""
    return <Term*>(work + (PAD - <uintptr_t>work // sizeof(double) % PAD) % PAD)


cdef inline vec* after_terms(Term* terms, int64_t order) noexcept nogil:
    """The rest of the work space, which is free between calls of `fit`."""
    return <vec*>(terms + order + 2)


cdef inline void _read(const Signal* s, int64_t first, vec* x) noexcept nogil:
    """Write the samples of the LANES channels from `first` on to `x`."""
    cdef int64_t starts[LANES]
    cdef int64_t t, lane, count = s.count, width = s.width
    cdef const double* frames = s.values + first
    cdef vec mean = splat(0)
    if width == 0:
        for lane in range(LANES):
            starts[lane] = min(first + lane, s.channels - 1) * count * 8
        gather_lanes(<const char*>s.values, False, starts, 8, count, <double*>x, LANES)
        return
    for t in range(count):
        x[t] = load(frames + t * width)
        mean = add(mean, x[t])
    mean = mul(mean, splat(1.0 / count))
    for t in range(count):
        x[t] = sub(x[t], mean)


cdef inline vec _reflection(vec cross, vec power, vec energy) noexcept nogil:
    """The reflection coefficient -cross / power, kept inside (-1, 1) for a stable model."""
    cdef vec k = div(sub(splat(0), cross), power)
    k = larger(smaller(k, splat(1 - DBL_EPSILON)), splat(DBL_EPSILON - 1))
    return if_le(power, mul(energy, splat(ROUNDING_POWER)), splat(0), k)


cdef inline void _add_reversed(vec* low, vec* high, vec k) noexcept nogil:
    """The Levinson step for two coefficients at equal distances from the ends, or for one."""
    cdef vec first = low[0], second = high[0]
    low[0] = fma(k, second, first)
    high[0] = fma(k, first, second)


cdef inline vec _remaining(vec power, vec k) noexcept nogil:
    """The power of the prediction error after a stage with the reflection coefficient k."""
    return mul(power, mul(sub(splat(1), k), add(splat(1), k)))


cdef inline void _lagged_products(
    const vec* x, int64_t count, int64_t order, vec* products
) noexcept nogil:
    """Write the sum of x[t] x[t - lag] to `products[lag]`, for each lag up to `order`.

    There must be LAGS zeros before `x` and STEP after it, and room for order + LAGS + 1 products.
    """
    cdef vec sums[LAGS + STEP]  # those past LAGS are incomplete, and the compiler drops them
    cdef vec now[STEP]
    cdef const vec* past
    cdef int64_t first, t, i, j
    for first from 0 <= first <= order by LAGS + 1:
        for i in range(LAGS):  # in two loops, each short enough for the compiler to unroll
            sums[i] = splat(0)
        for i in range(STEP):
            sums[LAGS + i] = splat(0)
        for t from first <= t < count by STEP:
            past = x + t - first
            for j in range(STEP):
                now[j] = x[t + j]
                for i in range(j + 1):
                    sums[j - i] = fma(now[j], past[i], sums[j - i])
            for i in range(1, LAGS + 1):
                for j in range(STEP):
                    sums[j + i] = fma(now[j], past[-i], sums[j + i])
        products[first] = sums[0]
        for i in range(1, LAGS + 1):
            products[first + i] = sums[i]


cdef inline int _from_products(
    Term* terms, int64_t fits, int64_t order, const vec* energy, vec* residual
) noexcept nogil:
    """The fast form. Writes `a` and `residual`; returns a bit for each fit that is inaccurate.

    It runs Burg's recursion on R, the covariance matrix of the forward and backward windows. `edge`
    holds twice the lagged products, and becomes the first row of R; `g` becomes R a. Each order
    removes one window at each end of the signal from R; `head` and `tail` are their prediction
    errors.
    """
    cdef vec power[FITS]
    cdef vec cross[FITS]
    cdef vec norm[FITS]
    cdef vec k[FITS]
    cdef vec first[FITS]
    cdef vec last[FITS]
    cdef vec head[FITS]
    cdef vec tail[FITS]
    cdef vec corner[FITS]
    cdef vec a, g, start, end
    cdef Term* low
    cdef Term* high
    cdef int64_t m, i, v
    cdef int inaccurate = 0
    for v in range(fits):
        start, end = terms.start[v], terms.end[v]
        power[v] = terms.g[v] = terms.edge[v] = fnma(start, start, fnma(end, end, terms.edge[v]))
        cross[v] = terms[1].g[v] = terms[1].edge[v]
        norm[v] = residual[v] = splat(1)
    for m in range(1, order + 1):
        for v in range(fits):
            k[v] = _reflection(cross[v], power[v], energy[v])
            # The rounding error in `power` is about DBL_EPSILON * norm * energy.
            inaccurate |= (not all_le(
                mul(norm[v], energy[v]), mul(_remaining(power[v], k[v]), splat(MAX_CANCELLATION))
            )) << v
            residual[v] = _remaining(residual[v], k[v])
        for i in range(m // 2 + 1):
            low, high = terms + i, terms + m - i
            for v in range(fits):
                _add_reversed(low.a + v, high.a + v, k[v])
                _add_reversed(low.g + v, high.g + v, k[v])
        if m == order or inaccurate == (1 << fits) - 1:
            break
        for v in range(fits):
            first[v], last[v] = terms[m].start[v], terms[m].end[v]
            head[v] = tail[v] = norm[v] = corner[v] = power[v] = cross[v] = splat(0)
        for i in range(m + 1):
            low, high = terms + i, terms + m - i
            for v in range(fits):
                a, start, end = low.a[v], high.start[v], high.end[v]
                head[v] = fma(start, a, head[v])
                tail[v] = fma(end, a, tail[v])
                norm[v] = fma(a, a, norm[v])
                low.edge[v] = fnma(first[v], start, fnma(last[v], end, low.edge[v]))
        for i in range(m + 1):
            low, high = terms + i, terms + m - i
            for v in range(fits):
                a = low.a[v]
                g = fnma(high.start[v], head[v], fnma(high.end[v], tail[v], low.g[v]))
                corner[v] = fma(high[1].edge[v], a, corner[v])
                power[v] = fma(a, g, power[v])
                cross[v] = fma(high[1].a[v], g, cross[v])
                low.g[v] = g
        for v in range(fits):
            terms[m + 1].g[v] = corner[v]
            cross[v] = add(cross[v], corner[v])
    return inaccurate


cdef inline void _lattice_step(
    vec* forward, vec* backward, vec k, vec* before, vec* sums
) noexcept nogil:
    """Update one sample's prediction errors, and add to the three sums that give the next k.

    `before` holds the new backward error of the sample before, and moves on to this one.
    """
    cdef vec f = fma(k, backward[0], forward[0]), b = fma(k, forward[0], backward[0])
    sums[0] = fma(f, before[0], sums[0])
    sums[1] = fma(f, f, sums[1])
    sums[2] = fma(before[0], before[0], sums[2])
    forward[0], backward[0], before[0] = f, b, b


cdef inline vec _from_lattice(
    vec* forward, int64_t count, int64_t order, vec energy, Term* terms, int64_t v
) noexcept nogil:
    """The lattice form, for fit `v`. Returns the residual, and overwrites the signal in `forward`.

    Each order's forward and backward prediction errors are computed from those of the last.
    """
    cdef vec* backward = forward + count
    cdef vec even[3]  # two sets of sums, so that one sample need not wait for the last
    cdef vec odd[3]
    cdef vec k = splat(0), residual = splat(1), before, cross, power
    cdef int64_t m, t, i
    for t in range(count):
        backward[t] = forward[t]
    for m in range(1, order + 1):
        before = backward[0] = fma(k, forward[0], backward[0])
        for i in range(3):
            even[i] = odd[i] = splat(0)
        for t in range(1, count - m, 2):
            _lattice_step(forward + t, backward + t, k, &before, odd)
            _lattice_step(forward + t + 1, backward + t + 1, k, &before, even)
        if (count - m) % 2:
            _lattice_step(forward + count - m, backward + count - m, k, &before, odd)
        forward += 1
        cross = add(even[0], odd[0])
        power = add(add(even[1], odd[1]), add(even[2], odd[2]))
        k = _reflection(add(cross, cross), power, energy)
        residual = _remaining(residual, k)
        terms[m].a[v] = splat(0)
        for i in range(m // 2 + 1):
            _add_reversed(terms[i].a + v, terms[m - i].a + v, k)
    return residual


cdef inline void fit(
    const Signal* s, int64_t first, int64_t fits, int64_t order, Term* terms, vec* variance
) noexcept nogil:
    """Fit `fits` vectors of channels from `first` on. Writes `a`, and the residual `variance`."""
    cdef vec* products = after_terms(terms, order)
    cdef vec* x = products + order + 2 * LAGS + 1
    cdef vec energy[FITS]
    cdef vec residual[FITS]
    cdef int64_t i, v, count = s.count
    cdef int inaccurate
    for i in range(1, LAGS + 1):
        x[-i] = splat(0)
    for i in range(STEP):
        x[count + i] = splat(0)
    for v in range(fits):
        _read(s, first + v * LANES, x)
        _lagged_products(x, count, order, products)
        energy[v] = products[0]
        for i in range(order + 1):
            terms[i].a[v] = splat(i == 0)
            terms[i].edge[v] = add(products[i], products[i])
            terms[i].start[v], terms[i].end[v] = x[i], x[count - 1 - i]
    inaccurate = _from_products(terms, fits, order, energy, residual)
    for v in reversed(range(fits)):
        if inaccurate >> v & 1:
            if v < fits - 1:  # the last one's signal is still there
                _read(s, first + v * LANES, x)
            terms.a[v] = splat(1)
            residual[v] = _from_lattice(x, count, order, energy[v], terms, v)
        # The floors keep the logarithm of a perfectly predictable signal finite.
        variance[v] = larger(splat(TINY), mul(
            larger(splat(MIN_RESIDUAL), residual[v]), mul(energy[v], splat(1.0 / count))))


cdef inline void burg(
    const double* x, int64_t channels, int64_t count, int64_t order, double* a, double* variance,
    double* work,
) noexcept nogil:
    """Fit each row of `x`, channels x count, for 0 < order < count. `a` has order + 1 columns."""
    cdef Signal signal = Signal(x, channels, count, 0)
    cdef Term* terms = as_terms(work)
    cdef vec variances[FITS]
    cdef int64_t first, c, i
    for first from 0 <= first < channels by FITS * LANES:
        if channels - first > LANES:
            fit(&signal, first, FITS, order, terms, variances)
        else:
            fit(&signal, first, 1, order, terms, variances)
        for c in range(first, min(first + FITS * LANES, channels)):
            variance[c] = (<double*>variances)[c - first]
            for i in range(order + 1):
                a[c * (order + 1) + i] = (<double*>terms[i].a)[c - first]
