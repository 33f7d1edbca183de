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
    LANES, REGISTERS, add, all_le, div, fma, fnma, if_le, larger, mul, smaller, splat, store,
    store_upto, sub, vec,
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


cdef inline bint _from_products(
    const vec* x, int64_t count, int64_t order, vec* edge, vec* g, vec* a, vec* residual
) noexcept nogil:
    """The fast form. Writes `a` and `residual`; returns False if any lane would be inaccurate.

    It runs Burg's recursion on R, the covariance matrix of the forward and backward windows. `edge`
    holds the lagged products, and becomes the first row of R; `g` becomes R a. Each order removes
    one window at each end of the signal from R; `head` and `tail` are their prediction errors.
    """
    cdef vec energy = edge[0], power, cross, norm, k, first, last, head, tail, corner, term
    cdef const vec* end
    cdef int64_t m, i
    for i in range(order + 1):
        edge[i] = add(edge[i], edge[i])
    edge[0] = fnma(x[0], x[0], fnma(x[count - 1], x[count - 1], edge[0]))
    power = g[0] = edge[0]
    cross = g[1] = edge[1]
    norm = splat(1)
    for m in range(1, order + 1):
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
        first, last = x[m], end[0]
        head = tail = norm = splat(0)
        for i in range(m + 1):
            head = fma(x[m - i], a[i], head)
            tail = fma(end[i], a[i], tail)
            norm = fma(a[i], a[i], norm)
            edge[i] = fnma(first, x[m - i], fnma(last, end[i], edge[i]))
        corner = power = cross = splat(0)
        for i in range(m + 1):
            term = fnma(x[m - i], head, fnma(end[i], tail, g[i]))
            corner = fma(edge[m + 1 - i], a[i], corner)
            power = fma(a[i], term, power)
            cross = fma(a[m + 1 - i], term, cross)
            g[i] = term
        g[m + 1] = corner
        cross = add(cross, corner)
    return True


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


cdef inline void _from_lattice(
    vec* forward, vec* backward, int64_t count, int64_t order, vec energy, vec* a, vec* residual
) noexcept nogil:
    """The lattice form. Writes `a` and `residual`, and overwrites the signal in `forward`.

    Each order's forward and backward prediction errors are computed from those of the last.
    """
    cdef vec even[3]  # two sets of sums, so that one sample need not wait for the last
    cdef vec odd[3]
    cdef vec k = splat(0), before, cross, power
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
    for i in range(STEP):
        x[count + i] = splat(0)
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
