"""Each band's covariance, as a vector in the tangent space at that band's running mean.

With W the inverse square root of the mean, a covariance C has the vector vec log(W C W). vec joins
the upper triangles of all bands, with √2 on the terms off the diagonal.
"""

from libc.math cimport M_SQRT1_2, M_SQRT2, exp, sqrt
from libc.stdint cimport int64_t

from native.engine.loader cimport Loader, allocate, numbers
from native.kernels.constants cimport TINY
from native.kernels.table cimport PAD, Kernels


cdef extern from *:
    # This share of a covariance's mean eigenvalue is added to its diagonal. Otherwise W would grow
    # without end along a direction that has lost its signal, as when two electrodes bridge.
    const double EIGENVALUE_FLOOR "1e-6"


cdef struct Tangent:
    int64_t bands
    int64_t size  # the rows of each matrix
    double* stored_whitener  # W, as bands x size x size
    # These are batches of matrices, with a band in each lane: see kernels/spd.pxd.
    double* whitener  # W again
    double* matrices  # those being worked on
    double* vectors  # their eigenvectors
    double* work


ctypedef double (*Function)(double) noexcept nogil


cdef inline int64_t tangent_size(const Tangent* t) noexcept nogil:
    return t.bands * t.size * (t.size + 1) // 2


cdef inline void bind_tangent(
    Tangent* t, Loader* loader, int64_t bands, int64_t size
) noexcept nogil:
    """`bands` and `size` must be at most PAD."""
    t.bands, t.size = bands, size
    t.stored_whitener = numbers(loader, "state.whitener", bands * size * size)
    t.whitener = allocate(loader, size * size * PAD)
    t.matrices = allocate(loader, size * size * PAD)
    t.vectors = allocate(loader, size * size * PAD)
    t.work = allocate(loader, size * size * PAD)


cdef inline void load_whitener(Tangent* t) noexcept nogil:
    """Copy `t.stored_whitener` into `t.whitener`."""
    cdef int64_t band, i, area = t.size * t.size
    for band in range(t.bands):
        for i in range(area):
            t.whitener[i * PAD + band] = t.stored_whitener[band * area + i]


cdef inline void store_whitener(Tangent* t) noexcept nogil:
    """Copy `t.whitener` into `t.stored_whitener`."""
    cdef int64_t band, i, area = t.size * t.size
    for band in range(t.bands):
        for i in range(area):
            t.stored_whitener[band * area + i] = t.whitener[i * PAD + band]


cdef inline double* element(const Tangent* t, int64_t band, int64_t i, int64_t j) noexcept nogil:
    """Point to row i and column j of one of `t.matrices`."""
    return t.matrices + (i * t.size + j) * PAD + band


cdef inline double _root(double x) noexcept nogil:
    return sqrt(max(x, TINY))


cdef inline void apply_function(
    Tangent* t, const Kernels* kernels, Function function
) noexcept nogil:
    """Apply `function` to the eigenvalues of `t.matrices`, which are positive definite."""
    cdef int64_t band, i
    kernels.eigen(t.matrices, t.size, t.bands, t.vectors)
    for band in range(t.bands):
        for i in range(t.size):
            element(t, band, i, i)[0] = function(element(t, band, i, i)[0])
    kernels.compose(t.matrices, t.size, t.bands, t.vectors, t.work)


cdef inline void _exponential(Tangent* t, const Kernels* kernels) noexcept nogil:
    """Take the exponential of `t.matrices`, in place.

    `eigen` needs them positive definite, so for its sake their eigenvalues are all shifted up.
    """
    cdef double shifts[PAD]
    cdef double squares
    cdef int64_t band, i
    for band in range(t.bands):
        squares = 0
        for i in range(t.size * t.size):
            squares += t.matrices[i * PAD + band] * t.matrices[i * PAD + band]
        shifts[band] = 1 + sqrt(squares)  # no eigenvalue is larger than the Frobenius norm
        for i in range(t.size):
            element(t, band, i, i)[0] += shifts[band]
    kernels.eigen(t.matrices, t.size, t.bands, t.vectors)
    for band in range(t.bands):
        for i in range(t.size):
            element(t, band, i, i)[0] = exp(element(t, band, i, i)[0] - shifts[band])
    kernels.compose(t.matrices, t.size, t.bands, t.vectors, t.work)


cdef inline void _logarithm(Tangent* t, const Kernels* kernels, int64_t rank) noexcept nogil:
    """Take the logarithm of `t.matrices`, in place, as if all but `rank` eigenvalues were 1.

    The smallest belong to directions without signal. These are thus put at the running mean, so
    that they neither swamp the features nor move that mean.
    """
    cdef double logs[PAD * PAD]
    cdef const double* own
    cdef int64_t band, i, j, larger, size = t.size
    kernels.eigen(t.matrices, size, t.bands, t.vectors)
    for band in range(t.bands):
        for i in range(size):
            logs[band * size + i] = element(t, band, i, i)[0]
    kernels.logarithms(logs, t.bands * size)
    for band in range(t.bands):
        own = logs + band * size
        for i in range(size):
            larger = 0
            for j in range(size if rank < size else 0):
                larger += own[j] > own[i] or (own[j] == own[i] and j < i)
            element(t, band, i, i)[0] = own[i] if larger < rank else 0
    kernels.compose(t.matrices, t.size, t.bands, t.vectors, t.work)


cdef inline void add_tangent_vector(
    Tangent* t, const Kernels* kernels, int64_t rank, double* out
) noexcept nogil:
    """Add the tangent vector of the covariances in `t.matrices` to `out`.

    `rank` is the most directions that can hold signal.
    """
    cdef double trace, floor
    cdef int64_t band, i, j, at = 0
    for band in range(t.bands):
        trace = 0
        for i in range(t.size):
            trace += element(t, band, i, i)[0]
        floor = EIGENVALUE_FLOOR * trace / t.size
        for i in range(t.size):
            element(t, band, i, i)[0] += floor
    kernels.congruence(t.whitener, t.matrices, t.size, t.bands, t.work)
    _logarithm(t, kernels, rank)
    for band in range(t.bands):
        for i in range(t.size):
            out[at] += element(t, band, i, i)[0]
            at += 1
            for j in range(i + 1, t.size):
                out[at] += element(t, band, i, j)[0] * M_SQRT2
                at += 1


cdef inline void move_running_mean(
    Tangent* t, const Kernels* kernels, const double* tangent, double rate
) noexcept nogil:
    """Go the share `rate` of the way along the geodesic from the mean to `tangent`.

    With L the matrix of `tangent`, this leaves the new mean's inverse, W exp(-rate L) W, in
    `t.matrices`. `set_whitener` must follow.
    """
    cdef double step
    cdef int64_t band, i, j, at = 0
    for band in range(t.bands):
        for i in range(t.size):
            for j in range(i, t.size):
                step = -rate * tangent[at] * (1 if i == j else M_SQRT1_2)
                element(t, band, i, j)[0] = element(t, band, j, i)[0] = step
                at += 1
    _exponential(t, kernels)
    kernels.congruence(t.whitener, t.matrices, t.size, t.bands, t.work)


cdef inline void set_whitener(Tangent* t, const Kernels* kernels) noexcept nogil:
    """Make W the square root of `t.matrices`.

    Taking the symmetric root keeps the axes of the tangent space from turning over time.
    """
    cdef int64_t band, i
    apply_function(t, kernels, _root)
    for band in range(t.bands):
        for i in range(t.size * t.size):
            t.whitener[i * PAD + band] = t.matrices[i * PAD + band]
