"""The inverse of an exponentially weighted covariance (Vidaurre et al., 2011, equations 5, 6).

Any asymmetry would grow by 1 / (1 - rate) with each step. So the matrix is read from its upper
triangle, in squares of LANES x LANES, and each square is written back to both triangles.
"""

from libc.math cimport isfinite, sqrt
from libc.stdint cimport int64_t

from native.kernels.table cimport padded
from native.shim.vec cimport (
    LANES, add, fma, fnma, load, load_first, load_upto, mul, splat, store, store_first, total,
    transpose, vec,
)


cdef inline void _read(
    const double* corner, int64_t size, int64_t rows, int64_t columns, vec* square
) noexcept nogil:
    cdef int64_t r
    if rows >= LANES and columns >= LANES:
        for r in range(LANES):
            square[r] = load(corner + r * size)
    else:
        for r in range(LANES):
            square[r] = splat(0)
            if r < rows:
                square[r] = load_first(corner + r * size, min(columns, <int64_t>LANES))


cdef inline void _write(
    double* corner, int64_t size, int64_t rows, int64_t columns, const vec* square
) noexcept nogil:
    cdef int64_t r
    if rows >= LANES and columns >= LANES:
        for r in range(LANES):
            store(corner + r * size, square[r])
    else:
        for r in range(LANES):
            if r < rows:
                store_first(corner + r * size, square[r], min(columns, <int64_t>LANES))


cdef inline double _multiply(
    const double* matrix, const double* x, int64_t size, double* v
) noexcept nogil:
    """v += matrix @ x, for padded vectors. Returns x · v."""
    cdef vec square[LANES]
    cdef vec across[LANES]
    cdef vec down, part, product = splat(0)
    cdef int64_t i, j, r
    for i from 0 <= i < size by LANES:
        _read(matrix + i * size + i, size, size - i, size - i, square)
        part = load(x + i)
        for r in range(LANES):
            across[r] = mul(square[r], part)
        for j from i + LANES <= j < size by LANES:
            _read(matrix + i * size + j, size, LANES, size - j, square)
            part = load(x + j)
            down = load(v + j)
            for r in range(LANES):
                across[r] = fma(square[r], part, across[r])
                down = fma(square[r], splat(x[i + r]), down)
            store(v + j, down)
        transpose(across)
        down = load(v + i)
        for r in range(LANES):
            down = add(down, across[r])
        store(v + i, down)
        product = fma(down, load(x + i), product)
    return total(product)


cdef inline bint sherman_morrison(
    double* inverse, const double* x, int64_t size, double rate, double* work
) noexcept nogil:
    """Turn the inverse of C into that of (1 - rate) C + rate x xᵀ, for a rate in [0, 1).

    `work` holds 2 padded(size) doubles. Returns False, with nothing changed, if the result would
    not be finite or `inverse` shows itself not to be positive definite.
    """
    cdef vec square[LANES]
    cdef vec mirror[LANES]
    cdef vec part, grow = splat(1 / (1 - rate))
    cdef double* v = work + padded(size)
    cdef double distance
    cdef int64_t i, j, r
    for j from 0 <= j < size by LANES:
        store(work + j, load_upto(x + j, size - j))
        store(v + j, splat(0))
    distance = _multiply(inverse, work, size, v)
    if not (distance >= 0 and isfinite(distance)):
        return False
    part = splat(sqrt(rate / ((1 - rate) * (1 - rate + rate * distance))))
    for j from 0 <= j < size by LANES:
        store(v + j, mul(load(v + j), part))

    for i from 0 <= i < size by LANES:
        _read(inverse + i * size + i, size, size - i, size - i, square)
        for r in range(LANES):
            mirror[r] = square[r]
        transpose(mirror)
        part = load(v + i)
        for r in range(LANES):
            square[r] = mul(add(square[r], mirror[r]), mul(grow, splat(0.5)))
            square[r] = fnma(splat(v[i + r]), part, square[r])
        _write(inverse + i * size + i, size, size - i, size - i, square)
        for j from i + LANES <= j < size by LANES:
            _read(inverse + i * size + j, size, LANES, size - j, square)
            part = load(v + j)
            for r in range(LANES):
                square[r] = fnma(splat(v[i + r]), part, mul(square[r], grow))
            _write(inverse + i * size + j, size, LANES, size - j, square)
            transpose(square)
            _write(inverse + j * size + i, size, size - j, LANES, square)
    return True
