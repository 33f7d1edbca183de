"""Spatial projection."""

from libc.stdint cimport int64_t

from native.kernels.table cimport SPARE_FRAMES
from native.shim.vec cimport LANES, REGISTERS, add, fma, load, splat, store, vec


cdef enum:
    FRAMES = SPARE_FRAMES + 1  # are projected together
    WIDE = REGISTERS // 16 + 1  # vectors of outputs are too, if there are so many


cdef inline void _project_wide(
    const double* rows, int64_t width, const double* matrix, int64_t outputs, double* out
) noexcept nogil:
    """FRAMES x WIDE vectors of the result. Each value that is loaded serves several of them."""
    cdef vec sums[FRAMES][WIDE]
    cdef int64_t c, i, j
    for i in range(FRAMES):
        for j in range(WIDE):
            sums[i][j] = splat(0)
    for c in range(width):
        for i in range(FRAMES):
            for j in range(WIDE):
                sums[i][j] = fma(
                    splat(rows[i * width + c]), load(matrix + c * outputs + j * LANES), sums[i][j])
    for i in range(FRAMES):
        for j in range(WIDE):
            store(out + i * outputs + j * LANES, sums[i][j])


cdef inline void _project_narrow(
    const double* rows, int64_t width, const double* matrix, int64_t outputs, double* out
) noexcept nogil:
    """FRAMES x 1 vectors of the result, each in two sums that need not wait for each other."""
    cdef vec even[FRAMES]
    cdef vec odd[FRAMES]
    cdef vec first, second
    cdef int64_t c, i
    for i in range(FRAMES):
        even[i] = odd[i] = splat(0)
    for c in range(0, width, 2):
        first = load(matrix + c * outputs)
        second = load(matrix + (c + 1) * outputs)
        for i in range(FRAMES):
            even[i] = fma(splat(rows[i * width + c]), first, even[i])
            odd[i] = fma(splat(rows[i * width + c + 1]), second, odd[i])
    for i in range(FRAMES):
        store(out + i * outputs, add(even[i], odd[i]))


cdef inline void project(
    const double* frames, int64_t count, int64_t width, const double* matrix, int64_t outputs,
    double* out,
) noexcept nogil:
    """out = frames @ matrix, for a matrix of width x outputs, both padded.

    Frames go four at a time, so `frames` and `out` need SPARE_FRAMES more rows.
    """
    cdef int64_t o, t, whole = outputs - outputs % (WIDE * LANES)
    for o from 0 <= o < whole by WIDE * LANES:
        for t from 0 <= t < count by FRAMES:
            _project_wide(frames + t * width, width, matrix + o, outputs, out + t * outputs + o)
    for o from whole <= o < outputs by LANES:
        for t from 0 <= t < count by FRAMES:
            _project_narrow(frames + t * width, width, matrix + o, outputs, out + t * outputs + o)
