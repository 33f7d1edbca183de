"""Autoregressive models by Burg's method, with a channel in each lane of a vector.

Burg's sums can be computed from the lagged products of the signal, in one pass over it (Vos, 2013).
But they are then differences of large numbers, and on band-passed signal rounding swamps them. The
lattice form needs a pass for each order, and stays accurate. `fit` tries the fast form, estimates
its rounding error, and falls back on the lattice if that is too large.
"""

from libc.float cimport DBL_EPSILON
from libc.stdint cimport int64_t, uintptr_t

from native.kernels.constants cimport TINY
from native.kernels.frames cimport gather_lanes
from native.kernels.table cimport PAD
from native.shim.vec cimport (
    LANES, add, all_le, div, fma, fnma, if_le, larger, mul, smaller, splat, store, store_upto, sub,
    vec,
)


cdef extern from *:
    # A prediction error under this share of the signal's energy is rounding, and is not fitted.
    const double ROUNDING_POWER "1e-28"
    # The most by which the fast form may magnify DBL_EPSILON. It leaves ten correct digits.
    const double MAX_CANCELLATION "5e5"
    # The least residual variance, as a share of the signal's: about the square of DBL_EPSILON.
    const double MIN_RESIDUAL "1e-32"


cdef enum:
    LAGS = 9  # summed in one pass: enough to hide the latency of a multiply-add


cdef inline vec* as_vectors(double* work) noexcept nogil:
    """The first aligned place in a work space."""
    return <vec*>(work + (PAD - <uintptr_t>work // sizeof(double) % PAD) % PAD)


cdef inline vec* signal_in(vec* work, int64_t order) noexcept nogil:
    """Where `fit` wants the signal. The coefficients come back at the start of `work`."""
    return work + 3 * (order + 2) + 2 * LAGS


cdef inline vec _reflection(vec cross, vec power, vec energy) noexcept nogil:
    """The reflection coefficient -cross / power, kept inside (-1, 1) for a stable model."""
    cdef vec k = div(sub(splat(0), cross), power)
    k = larger(smaller(k, splat(1 - DBL_EPSILON)), splat(DBL_EPSILON - 1))
    return if_le(power, mul(energy, splat(ROUNDING_POWER)), splat(0), k)


cdef inline void _add_reversed(vec* a, int64_t last, vec k) noexcept nogil:
    """The Levinson step, in place: a[i] += k a[last - i] for every i at once."""
    cdef vec low, high
    cdef int64_t i
    for i in range(last // 2 + 1):
        low = a[i]
        high = a[last - i]
        a[i] = fma(k, high, low)
        a[last - i] = fma(k, low, high)


cdef inline vec _remaining(vec power, vec k) noexcept nogil:
    """The power of the prediction error after a stage with the reflection coefficient k."""
    return mul(power, mul(sub(splat(1), k), add(splat(1), k)))


cdef inline void _lagged_products(
    const vec* x, int64_t count, int64_t order, vec* products
) noexcept nogil:
    """Write the sum of x[t] x[t - lag] to `products[lag]`, for each lag up to `order`.

    There must be LAGS zeros before `x`, and room for order + LAGS products.
    """
    cdef vec sums[LAGS]
    cdef vec now, then, shared
    cdef const vec* past
    cdef int64_t first, t, lag
    for first from 0 <= first < order + 1 by LAGS:
        for lag in range(LAGS):
            sums[lag] = splat(0)
        # Two samples at a time, so that each load serves two products.
        for t in range(first, count - 1, 2):
            past = x + t - first
            now = x[t]
            then = x[t + 1]
            sums[0] = fma(then, past[1], sums[0])
            for lag in range(LAGS - 1):
                shared = past[-lag]
                sums[lag + 1] = fma(then, shared, sums[lag + 1])
                sums[lag] = fma(now, shared, sums[lag])
            sums[LAGS - 1] = fma(now, past[1 - LAGS], sums[LAGS - 1])
        if (count - first) % 2:
            for lag in range(LAGS):
                sums[lag] = fma(x[count - 1], x[count - 1 - first - lag], sums[lag])
        for lag in range(LAGS):
            products[first + lag] = sums[lag]


cdef inline bint _from_products(
    const vec* x, int64_t count, int64_t order, vec* edge, vec* g, vec* a, vec* residual
) noexcept nogil:
    """The fast form. Writes `a` and `residual`; returns False if any lane would be inaccurate.

    It runs Burg's recursion on R, the covariance matrix of the forward and backward windows. `edge`
    holds the lagged products, and becomes the first row of R; `g` becomes R a. Each order removes
    one window at each end of the signal from R.
    """
    cdef vec energy = edge[0], power, cross, norm, k, head, tail, corner
    cdef const vec* end
    cdef int64_t m, i
    for i in range(order + 1):
        edge[i] = add(edge[i], edge[i])
    edge[0] = fnma(x[0], x[0], fnma(x[count - 1], x[count - 1], edge[0]))
    g[0] = edge[0]
    g[1] = edge[1]
    for m in range(1, order + 1):
        power = splat(0)
        cross = splat(0)
        norm = splat(0)
        for i in range(m):
            power = fma(a[i], g[i], power)
            cross = fma(a[i], g[m - i], cross)
            norm = fma(a[i], a[i], norm)
        k = _reflection(cross, power, energy)
        # The rounding error in `power` is about DBL_EPSILON * norm * energy.
        if not all_le(mul(norm, energy), mul(_remaining(power, k), splat(MAX_CANCELLATION))):
            return False
        residual[0] = _remaining(residual[0], k)
        _add_reversed(a, m, k)
        if m == order:
            break
        _add_reversed(g, m, k)
        end = x + count - 1 - m
        head = splat(0)
        tail = splat(0)
        for i in range(m + 1):
            head = fma(x[m - i], a[i], head)
            tail = fma(end[i], a[i], tail)
            edge[i] = fnma(x[m], x[m - i], fnma(end[0], end[i], edge[i]))
        corner = splat(0)
        for i in range(m + 1):
            g[i] = fnma(x[m - i], head, fnma(end[i], tail, g[i]))
            corner = fma(edge[m + 1 - i], a[i], corner)
        g[m + 1] = corner
    return True


cdef inline void _from_lattice(
    vec* forward, vec* backward, int64_t count, int64_t order, vec energy, vec* a, vec* residual
) noexcept nogil:
    """The lattice form. Writes `a` and `residual`, and overwrites the signal in `forward`.

    Each order's forward and backward prediction errors are computed from those of the last.
    """
    cdef vec k = splat(0), f, b, before, cross, f_power, b_power
    cdef vec* ahead
    cdef int64_t m, t
    for t in range(count):
        backward[t] = forward[t]
    for m in range(1, order + 1):
        ahead = forward + m - 1
        before = fma(k, ahead[0], backward[0])
        backward[0] = before
        cross = splat(0)
        f_power = splat(0)
        b_power = splat(0)
        for t in range(1, count - m + 1):
            f = fma(k, backward[t], ahead[t])
            b = fma(k, ahead[t], backward[t])
            ahead[t] = f
            backward[t] = b
            cross = fma(f, before, cross)
            f_power = fma(f, f, f_power)
            b_power = fma(before, before, b_power)
            before = b
        k = _reflection(add(cross, cross), add(f_power, b_power), energy)
        residual[0] = _remaining(residual[0], k)
        _add_reversed(a, m, k)


cdef inline void _restart(vec* a, int64_t order) noexcept nogil:
    cdef int64_t i
    a[0] = splat(1)
    for i in range(1, order + 1):
        a[i] = splat(0)


cdef inline vec fit(vec* work, int64_t count, int64_t order) noexcept nogil:
    """Fit the signal at `signal_in`, which is overwritten. Returns the residual variance."""
    cdef vec* a = work
    cdef vec* g = a + order + 2
    cdef vec* products = g + order + 2
    cdef vec* x = signal_in(work, order)
    cdef vec energy, residual = splat(1)
    cdef int64_t i
    for i in range(1, LAGS + 1):
        x[-i] = splat(0)
    _lagged_products(x, count, order, products)
    energy = products[0]
    _restart(a, order)
    if not _from_products(x, count, order, products, g, a, &residual):
        _restart(a, order)
        residual = splat(1)
        _from_lattice(x, x + count, count, order, energy, a, &residual)
    # The floors keep the logarithm of a perfectly predictable signal finite.
    residual = mul(larger(splat(MIN_RESIDUAL), residual), mul(energy, splat(1.0 / count)))
    return larger(splat(TINY), residual)


cdef inline void burg(
    const double* x, int64_t channels, int64_t count, int64_t order, double* a, double* variance,
    double* work,
) noexcept nogil:
    """Fit each row of `x`, channels x count, for 0 < order < count. `a` has order + 1 columns."""
    cdef vec* vectors = as_vectors(work)
    cdef int64_t starts[LANES]
    cdef double column[LANES]
    cdef int64_t c, lane, i
    for c from 0 <= c < channels by LANES:
        for lane in range(LANES):
            starts[lane] = min(c + lane, channels - 1) * count * 8
        gather_lanes(
            <const char*>x, False, starts, 8, count, <double*>signal_in(vectors, order), LANES)
        store_upto(variance + c, fit(vectors, count, order), channels - c)
        for i in range(order + 1):
            store(column, vectors[i])
            for lane in range(min(<int64_t>LANES, channels - c)):
                a[(c + lane) * (order + 1) + i] = column[lane]
