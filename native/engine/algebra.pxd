"""Small dense algebra for the steps that run once a trial."""

from libc.math cimport exp, fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memset


cdef extern from *:
    # The least Cholesky pivot, as a share of its diagonal term. A smaller one is mostly rounding.
    const double MIN_PIVOT_SHARE "1e-12"
    # A term off the diagonal counts as zero under this share of its two diagonal terms.
    const double JACOBI_TOLERANCE "1e-16"


cdef enum:
    MAX_SWEEPS = 40  # Jacobi's method needs far fewer; this only bounds the time


cdef inline double dot(const double* a, const double* b, int64_t size) noexcept nogil:
    cdef double result = 0
    cdef int64_t i
    for i in range(size):
        result += a[i] * b[i]
    return result


cdef inline int64_t argmax(const double* values, int64_t size) noexcept nogil:
    cdef int64_t i, best = 0
    for i in range(1, size):
        if values[i] > values[best]:
            best = i
    return best


cdef inline void softmax(const double* logits, int64_t size, double* out) noexcept nogil:
    cdef int64_t i, best = argmax(logits, size)
    cdef double top = logits[best], overall = 0
    for i in range(size):
        out[i] = 1 if i == best else exp(logits[i] - top)
        overall += out[i]
    overall = 1 / overall
    for i in range(size):
        out[i] *= overall


cdef inline void cholesky(double* matrix, int64_t size, const double* floor) noexcept nogil:
    """Factor the lower triangle in place, with the reciprocal of each pivot on the diagonal.

    No variable is left with less variance than its `floor` once the earlier ones are known. That
    bounds the inverse of a singular matrix and leaves any other exact.
    """
    cdef double* row
    cdef double pivot
    cdef int64_t i, j
    for i in range(size):
        row = matrix + i * size
        for j in range(i):
            row[j] = (row[j] - dot(row, matrix + j * size, j)) * matrix[j * size + j]
        pivot = max(row[i] - dot(row, row, i), floor[i], MIN_PIVOT_SHARE * row[i])
        row[i] = 1 / sqrt(pivot)


cdef inline void whiten(const double* factor, int64_t size, double* x) noexcept nogil:
    """Replace x by L⁻¹ x, where L is a factor from `cholesky`."""
    cdef int64_t i
    for i in range(size):
        x[i] = (x[i] - dot(factor + i * size, x, i)) * factor[i * size + i]


cdef inline void solve(const double* factor, int64_t size, double* x) noexcept nogil:
    """Replace x by (L Lᵀ)⁻¹ x, which solves the system that `cholesky` factored."""
    cdef int64_t i, j
    whiten(factor, size, x)
    for i in range(size - 1, -1, -1):
        x[i] *= factor[i * size + i]
        for j in range(i):
            x[j] -= factor[i * size + j] * x[i]


cdef inline void _rotate(
    double* a, double* b, int64_t size, int64_t stride, double c, double s
) noexcept nogil:
    cdef int64_t i, at
    for i in range(size):
        at = i * stride
        a[at], b[at] = c * a[at] - s * b[at], s * a[at] + c * b[at]


cdef inline void diagonalise(double* matrix, int64_t size, double* vectors) noexcept nogil:
    """Jacobi's method, in place. The eigenvalues end on the diagonal of `matrix`.

    The eigenvectors are written to the rows of `vectors`.
    """
    cdef double off, scale, half, t, c
    cdef int64_t _sweep, p, q
    cdef bint rotated
    memset(vectors, 0, size * size * sizeof(double))
    for p in range(size):
        vectors[p * size + p] = 1
    for _sweep in range(MAX_SWEEPS):
        rotated = False
        for p in range(size):
            for q in range(p + 1, size):
                off = matrix[p * size + q]
                scale = sqrt(fabs(matrix[p * size + p] * matrix[q * size + q]))
                if not fabs(off) > JACOBI_TOLERANCE * scale:
                    continue
                rotated = True
                half = (matrix[q * size + q] - matrix[p * size + p]) / (2 * off)
                t = (1 if half >= 0 else -1) / (fabs(half) + sqrt(half * half + 1))
                c = 1 / sqrt(t * t + 1)
                _rotate(matrix + p * size, matrix + q * size, size, 1, c, t * c)
                _rotate(matrix + p, matrix + q, size, size, c, t * c)
                _rotate(vectors + p * size, vectors + q * size, size, 1, c, t * c)
                matrix[p * size + q] = matrix[q * size + p] = 0
        if not rotated:
            return
