"""Batches of small symmetric matrices, with one matrix in each lane of a vector.

A batch is size x size x PAD doubles, of which the first `bands` lanes are in use. A vector of
matrices costs no more than one matrix, which makes Jacobi's eigenvalue method fast enough.
"""

from libc.stdint cimport int64_t

from native.kernels.table cimport PAD
from native.shim.vec cimport (
    LANES, add, all_le, div, fma, fnma, if_le, load, mul, root, splat, store, sub, vec
)


cdef extern from *:
    # Added under a root, so that a pair that is already diagonal gets no rotation instead of 0 / 0.
    const double MIN_SQUARED_RADIUS "1e-280"
    # A matrix counts as diagonal once the squares below its diagonal are this share of those on it.
    const double DIAGONAL_TOLERANCE "1e-26"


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


cdef inline vec _row_product(
    const double* a, const double* b, int64_t size, int64_t i, int64_t j
) noexcept nogil:
    cdef vec result = splat(0)
    cdef int64_t k
    for k in range(size):
        result = fma(_get(a, i * size + k), _get(b, j * size + k), result)
    return result


cdef inline void congruence(
    const double* outer, double* matrices, int64_t size, int64_t bands, double* work
) noexcept nogil:
    """matrices = outer @ matrices @ outerᵀ. `work` holds a batch."""
    cdef int64_t g, i, j
    for g from 0 <= g < bands by LANES:
        for i in range(size):
            for j in range(size):
                _put(work + g, i * size + j, _row_product(outer + g, matrices + g, size, i, j))
        for i in range(size):
            for j in range(i + 1):
                _put_both(matrices + g, size, i, j, _row_product(work + g, outer + g, size, i, j))


cdef inline void _angle(
    const double* a, int64_t size, int64_t p, int64_t q, vec* turn
) noexcept nogil:
    """Write to `turn` the cosine and sine of the smaller rotation that makes a[p, q] zero."""
    cdef vec zero = splat(0), off = _get(a, p * size + q)
    cdef vec gap = mul(sub(_get(a, q * size + q), _get(a, p * size + p)), splat(0.5))
    cdef vec radius = root(fma(gap, gap, fma(off, off, splat(MIN_SQUARED_RADIUS))))
    cdef vec side = add(radius, if_le(zero, gap, gap, sub(zero, gap)))
    cdef vec scale = div(splat(1), root(fma(side, side, mul(off, off))))
    turn[0] = mul(side, scale)
    turn[1] = mul(if_le(zero, gap, off, sub(zero, off)), scale)


cdef inline void _rotate(
    double* a, double* vectors, int64_t size, int64_t p, int64_t q, vec c, vec s
) noexcept nogil:
    cdef vec x, y, off = _get(a, p * size + q)
    cdef vec low = _get(a, p * size + p), high = _get(a, q * size + q)
    cdef vec moved = mul(s, fma(s, sub(low, high), mul(add(c, c), off)))
    cdef int64_t k
    for k in range(size):
        x, y = _get(a, p * size + k), _get(a, q * size + k)
        _put_both(a, size, p, k, fnma(s, y, mul(c, x)))
        _put_both(a, size, q, k, fma(s, x, mul(c, y)))
        x, y = _get(vectors, k * size + p), _get(vectors, k * size + q)
        _put(vectors, k * size + p, fnma(s, y, mul(c, x)))
        _put(vectors, k * size + q, fma(s, x, mul(c, y)))
    _put(a, p * size + p, sub(low, moved))
    _put(a, q * size + q, add(high, moved))
    _put_both(a, size, p, q, splat(0))


cdef inline bint _is_diagonal(const double* a, int64_t size) noexcept nogil:
    cdef vec on = splat(0), off = splat(0)
    cdef int64_t i, j
    for i in range(size):
        on = fma(_get(a, i * size + i), _get(a, i * size + i), on)
        for j in range(i):
            off = fma(_get(a, i * size + j), _get(a, i * size + j), off)
    return all_le(off, mul(on, splat(DIAGONAL_TOLERANCE)))


cdef inline void _sweep(double* a, double* vectors, int64_t size) noexcept nogil:
    """Rotate every pair of rows once, in the order of a round-robin tournament.

    The pairs of one round share no row, so the processor can work on their angles together.
    """
    cdef vec turns[PAD]
    cdef int64_t pairs[PAD]
    cdef int64_t rounds = size + size % 2 - 1, turn, i
    for turn in range(rounds):
        for i in range(size % 2, (size + 1) // 2):
            pairs[2 * i] = turn + i - (rounds if turn + i >= rounds else 0)
            pairs[2 * i + 1] = rounds if i == 0 else turn - i + (rounds if turn < i else 0)
            _angle(a, size, pairs[2 * i], pairs[2 * i + 1], turns + 2 * i)
        for i in range(size % 2, (size + 1) // 2):
            _rotate(
                a, vectors, size, pairs[2 * i], pairs[2 * i + 1], turns[2 * i], turns[2 * i + 1])


cdef inline void eigen(
    double* matrices, int64_t size, int64_t bands, double* vectors
) noexcept nogil:
    """Leave the eigenvalues on the diagonals, and the eigenvectors in the columns of `vectors`.

    `size` is at most PAD.
    """
    cdef int64_t g, i, j, _round
    for g from 0 <= g < bands by LANES:
        for i in range(size):
            for j in range(size):
                _put(vectors + g, i * size + j, splat(1 if i == j else 0))
        for _round in range(MAX_SWEEPS):
            if _is_diagonal(matrices + g, size):
                break
            if size == PAD:  # the usual size, for which the compiler can unroll the loops
                _sweep(matrices + g, vectors + g, PAD)
            else:
                _sweep(matrices + g, vectors + g, size)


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
        for i in range(size):
            for j in range(i + 1):
                _put_both(matrices + g, size, i, j, _row_product(work + g, vectors + g, size, i, j))
