"""Products of row-major matrices and vectors, of any size."""

from libc.math cimport sqrt
from libc.stdint cimport int64_t

from native.shim.vec cimport (
    LANES, add, fma, load, load_first, load_upto, mul, splat, store, store_upto, total, vec
)


cdef inline double _dot(const double* a, const double* b, int64_t size) noexcept nogil:
    cdef vec even = splat(0), odd = splat(0)
    cdef int64_t j = 0
    while j + 2 * LANES <= size:
        even = fma(load(a + j), load(b + j), even)
        odd = fma(load(a + j + LANES), load(b + j + LANES), odd)
        j += 2 * LANES
    while j < size:
        even = fma(load_upto(a + j, size - j), load_upto(b + j, size - j), even)
        j += LANES
    return total(add(even, odd))


cdef inline void matvec(
    const double* matrix, int64_t rows, int64_t columns, const double* x, double* out
) noexcept nogil:
    """out = matrix @ x"""
    cdef vec sums[4]
    cdef vec part
    cdef int64_t r, i, j, rest = columns % LANES, whole = columns - rest
    for r in range(0, rows - 3, 4):
        for i in range(4):
            sums[i] = splat(0)
        for j from 0 <= j < whole by LANES:
            part = load(x + j)
            for i in range(4):
                sums[i] = fma(load(matrix + (r + i) * columns + j), part, sums[i])
        part = load_first(x + whole, rest)
        for i in range(4):
            out[r + i] = total(
                fma(load_first(matrix + (r + i) * columns + whole, rest), part, sums[i]))
    for r in range(rows - rows % 4, rows):
        out[r] = _dot(matrix + r * columns, x, columns)


cdef inline void combine(
    const double* matrix, int64_t rows, int64_t columns, const double* weights, double* out
) noexcept nogil:
    """out = weights @ matrix"""
    cdef vec sums[4]
    cdef int64_t r, i, j = 0
    while j + 4 * LANES <= columns:
        for i in range(4):
            sums[i] = splat(0)
        for r in range(rows):
            for i in range(4):
                sums[i] = fma(
                    splat(weights[r]), load(matrix + r * columns + j + i * LANES), sums[i])
        for i in range(4):
            store(out + j + i * LANES, sums[i])
        j += 4 * LANES
    while j < columns:
        sums[0] = splat(0)
        for r in range(rows):
            sums[0] = fma(
                splat(weights[r]), load_upto(matrix + r * columns + j, columns - j), sums[0])
        store_upto(out + j, sums[0], columns - j)
        j += LANES


cdef inline void rank_one(
    double* matrix, int64_t size, double keep, double gain, const double* x
) noexcept nogil:
    """matrix = keep matrix + gain x xᵀ. Each x is scaled by √gain, to keep it exactly symmetric."""
    cdef vec part, row, new, root_gain = splat(sqrt(gain))
    cdef double* at
    cdef int64_t i, j
    for j from 0 <= j < size by LANES:
        part = mul(load_upto(x + j, size - j), root_gain)
        row = load_upto(matrix + j, size - j)
        for i in range(size):
            at = matrix + i * size + j
            new = fma(mul(splat(x[i]), root_gain), part, mul(row, splat(keep)))
            if i + 1 < size:  # read first, as a masked store would stall a read that overlaps it
                row = load_upto(at + size, size - j)
            store_upto(at, new, size - j)
