"""Batches of small symmetric matrices, with one matrix in each lane of a vector.

A batch is size x size x PAD doubles, of which the first `bands` lanes are in use. A vector of
matrices costs no more than one matrix, which makes Jacobi's eigenvalue method fast enough.
"""

from libc.float cimport DBL_EPSILON
from libc.stdint cimport int64_t

from native.kernels.constants cimport MIN_AMPLITUDE
from native.kernels.table cimport PAD
from native.shim.vec cimport (
    LANES, add, all_le, div, fma, fnma, if_le, larger, load, load_upto, mul, root, rough_div,
    rough_root, splat, store, sub, vec,
)


cdef extern from *:
    # Added under a root, so that a pair that is orthogonal gets no rotation instead of 0 / 0.
    const double MIN_SQUARED_RADIUS "1e-280"
    # Two columns count as orthogonal once the squared cosine of their angle is under this.
    const double SQUARED_COSINE "1e-26"


cdef enum:
    MAX_SWEEPS = 20  # Jacobi's method needs far fewer; this only bounds the time


cdef inline vec _get(const double* batch, int64_t index) noexcept nogil:
    return load(batch + index * PAD)


cdef inline void _put(double* batch, int64_t index, vec value) noexcept nogil:
    store(batch + index * PAD, value)


cdef inline void _put_both(
    double* batch, int64_t size, int64_t i, int64_t j, vec value
) noexcept nogil:
    _put(batch, i * size + j, value)
    _put(batch, j * size + i, value)


cdef inline void spread(
    const double* frames, int64_t count, int64_t width, int64_t size, int64_t bands, double* out
) noexcept nogil:
    """Copy `count` frames of size x bands, which lie `width` apart, to frames of size x PAD."""
    cdef vec values
    cdef int64_t g, i, t
    for g from 0 <= g < bands by LANES:
        for t in range(count):
            for i in range(size):
                values = load_upto(frames + t * width + i * bands + g, bands - g)
                _put(out + g, t * size + i, values)


cdef inline void covariances(
    const double* frames, int64_t count, int64_t size, int64_t bands, double* out
) noexcept nogil:
    """Write the batch of covariances, about zero, of `count` frames of size x PAD to `out`.

    The terms are summed in tiles of 4 x 2, which stay in registers.
    """
    cdef vec sums[8]
    cdef int64_t rows[4]
    cdef int64_t columns[2]
    cdef vec first, second, x
    cdef const double* frame
    cdef int64_t g, i, j, r, t
    for g from 0 <= g < bands by LANES:
        for i in range(0, size, 4):
            for r in range(4):
                rows[r] = min(i + r, size - 1)
            for j in range(i, size, 2):
                columns[0], columns[1] = j, min(j + 1, size - 1)
                for r in range(8):
                    sums[r] = splat(0)
                for t in range(count):
                    frame = frames + t * size * PAD + g
                    first, second = _get(frame, columns[0]), _get(frame, columns[1])
                    for r in range(4):
                        x = _get(frame, rows[r])
                        sums[2 * r] = fma(x, first, sums[2 * r])
                        sums[2 * r + 1] = fma(x, second, sums[2 * r + 1])
                for r in range(8):
                    _put_both(
                        out + g, size, rows[r // 2], columns[r % 2],
                        mul(sums[r], splat(1.0 / count)))


cdef inline void _row_products(
    const double* a, const double* b, int64_t size, bint symmetric, double* out
) noexcept nogil:
    cdef vec row[PAD]
    cdef vec result
    cdef int64_t i, j, k
    for i in range(size):
        for k in range(size):
            row[k] = _get(a, i * size + k)
        for j in range(i + 1 if symmetric else size):
            result = splat(0)
            for k in range(size):
                result = fma(row[k], _get(b, j * size + k), result)
            _put(out, i * size + j, result)
            if symmetric:
                _put(out, j * size + i, result)


cdef inline void _times_transpose(
    const double* a, const double* b, int64_t size, bint symmetric, double* out
) noexcept nogil:
    """out = a @ bᵀ. If that is known to be `symmetric`, only half of it is computed."""
    if size == PAD:  # the usual size, for which the compiler keeps a row in registers
        _row_products(a, b, PAD, symmetric, out)
    else:
        _row_products(a, b, size, symmetric, out)


cdef inline void congruence(
    const double* outer, double* matrices, int64_t size, int64_t bands, double* work
) noexcept nogil:
    """matrices = outer @ matrices @ outerᵀ. `work` holds a batch."""
    cdef int64_t g
    for g from 0 <= g < bands by LANES:
        _times_transpose(outer + g, matrices + g, size, False, work + g)
        _times_transpose(work + g, outer + g, size, True, matrices + g)


cdef inline void _cholesky(const double* a, int64_t size, double* factor) noexcept nogil:
    """Write the lower triangular L for which a = L Lᵀ. A pivot lost in rounding is raised."""
    cdef vec rest, scale = splat(0)
    cdef int64_t i, j, k
    for j in range(size):
        for i in range(j):
            _put(factor, i * size + j, splat(0))
        for i in range(j, size):
            rest = _get(a, i * size + j)
            for k in range(j):
                rest = fnma(_get(factor, i * size + k), _get(factor, j * size + k), rest)
            if i == j:
                rest = larger(
                    rest, fma(_get(a, j * size + j), splat(DBL_EPSILON), splat(MIN_AMPLITUDE)))
                scale = div(splat(1), root(rest))
            _put(factor, i * size + j, mul(rest, scale))


cdef inline vec _slope(
    vec first, vec second, vec product, vec first_growth, vec second_growth
) noexcept nogil:
    """The tangent of the smaller angle that makes two columns orthogonal, over √(both growths).

    `first` and `second` are their squared lengths, and `product` is their dot product. A rough
    angle will do: the rotation is exact for any, and the next sweep takes up what is left.
    """
    cdef vec gap = mul(fnma(first, second_growth, mul(second, first_growth)), splat(0.5))
    cdef vec off = fma(
        mul(product, first_growth), mul(product, second_growth), splat(MIN_SQUARED_RADIUS))
    cdef vec radius = rough_root(fma(gap, gap, off))
    return rough_div(product, if_le(splat(0), gap, add(gap, radius), sub(gap, radius)))


cdef inline void _rotate(
    double* a, vec* growth, int64_t size, int64_t p, int64_t q, vec slope
) noexcept nogil:
    """Rotate columns p and q, but leave out the factor of the cosine, which halves the work.

    So the columns grow, and `growth` keeps the factor by which each one's squared length has.
    """
    cdef vec x, y, into_p = mul(slope, growth[p]), into_q = mul(slope, growth[q])
    cdef vec factor = fma(into_p, into_q, splat(1))
    cdef int64_t k
    for k in range(size):
        x, y = _get(a, k * size + p), _get(a, k * size + q)
        _put(a, k * size + p, fnma(into_p, y, x))
        _put(a, k * size + q, fma(into_q, x, y))
    growth[p] = mul(growth[p], factor)
    growth[q] = mul(growth[q], factor)


cdef inline int64_t _rounds(int64_t size) noexcept nogil:
    """How many rounds it takes for each column to meet each other one."""
    return size + size % 2 - 1


cdef inline bint _round(double* a, vec* growth, int64_t size, int64_t turn) noexcept nogil:
    """Pair off the columns as in a round-robin tournament, and make each pair orthogonal.

    The pairs share no column, so the processor can work on all of them together. Returns False if
    they were orthogonal already.
    """
    cdef int64_t p[PAD]
    cdef int64_t q[PAD]
    cdef vec first[PAD]
    cdef vec second[PAD]
    cdef vec product[PAD]
    cdef vec slope[PAD]
    cdef vec x, y
    cdef int64_t rounds = _rounds(size), pairs = size // 2, step, i, k
    cdef bint orthogonal = True
    for i in range(pairs):
        step = i + size % 2
        p[i] = turn + step - (rounds if turn + step >= rounds else 0)
        q[i] = rounds if step == 0 else turn - step + (rounds if turn < step else 0)
        first[i] = second[i] = product[i] = splat(0)
    for k in range(size):
        for i in range(pairs):
            x, y = _get(a, k * size + p[i]), _get(a, k * size + q[i])
            first[i] = fma(x, x, first[i])
            second[i] = fma(y, y, second[i])
            product[i] = fma(x, y, product[i])
    for i in range(pairs):
        orthogonal &= all_le(
            mul(product[i], product[i]), mul(mul(first[i], second[i]), splat(SQUARED_COSINE)))
    if orthogonal:
        return False
    for i in range(pairs):
        slope[i] = _slope(first[i], second[i], product[i], growth[p[i]], growth[q[i]])
    for i in range(pairs):
        _rotate(a, growth, size, p[i], q[i], slope[i])
    return True


cdef inline void _eigen_of_lanes(double* a, int64_t size, double* vectors) noexcept nogil:
    cdef vec growth[PAD]
    cdef vec square, scale
    cdef int64_t i, j, turn, rounds = _rounds(size), idle_rounds = 0
    _cholesky(a, size, vectors)
    for j in range(size):
        growth[j] = splat(1)
    for turn in range(MAX_SWEEPS * rounds):
        idle_rounds = 0 if _round(vectors, growth, size, turn % rounds) else idle_rounds + 1
        if idle_rounds == rounds:
            break
    for j in range(size):
        square = splat(0)
        for i in range(size):
            square = fma(_get(vectors, i * size + j), _get(vectors, i * size + j), square)
        _put(a, j * size + j, div(square, growth[j]))
        scale = div(splat(1), root(square))
        for i in range(size):
            _put(vectors, i * size + j, mul(_get(vectors, i * size + j), scale))


cdef inline void eigen(
    double* matrices, int64_t size, int64_t bands, double* vectors
) noexcept nogil:
    """Write the eigenvalues to the diagonals, and the eigenvectors to the columns of `vectors`.

    The matrices must be positive definite, and `size` at most PAD. This is the one-sided Jacobi
    method. Rotating the columns of a Cholesky factor L leaves L Lᵀ as it is. Once they are
    orthogonal, they are the eigenvectors, each times the root of its eigenvalue.
    """
    cdef int64_t g
    for g from 0 <= g < bands by LANES:
        if size == PAD:  # the usual size, for which the compiler can unroll the loops
            _eigen_of_lanes(matrices + g, PAD, vectors + g)
        else:
            _eigen_of_lanes(matrices + g, size, vectors + g)


cdef inline void compose(
    double* matrices, int64_t size, int64_t bands, const double* vectors, double* work
) noexcept nogil:
    """The reverse of `eigen`, once the diagonals have been changed. `work` holds a batch."""
    cdef int64_t g, i, j
    for g from 0 <= g < bands by LANES:
        for i in range(size):
            for j in range(size):
                _put(
                    work + g, i * size + j,
                    mul(_get(vectors + g, i * size + j), _get(matrices + g, j * size + j)))
        _times_transpose(work + g, vectors + g, size, True, matrices + g)
