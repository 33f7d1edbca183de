"""Spatial projection."""

from libc.stdint cimport int64_t

from native.shim.vec cimport LANES, add, fma, load, splat, store, vec


cdef inline void project(
    const double* frames, int64_t count, int64_t width, const double* matrix, int64_t outputs,
    double* out,
) noexcept nogil:
    """out = frames @ matrix, for a matrix of width x outputs, both padded.

    Frames go four at a time, so `frames` and `out` need SPARE_FRAMES more rows.
    """
    cdef vec even[4]
    cdef vec odd[4]
    cdef vec first, second
    cdef const double* rows
    cdef int64_t o, t, c, i
    for o from 0 <= o < outputs by LANES:
        for t in range(0, count, 4):
            rows = frames + t * width
            for i in range(4):
                even[i] = splat(0)
                odd[i] = splat(0)
            for c in range(0, width, 2):
                first = load(matrix + c * outputs + o)
                second = load(matrix + (c + 1) * outputs + o)
                for i in range(4):
                    even[i] = fma(splat(rows[i * width + c]), first, even[i])
                    odd[i] = fma(splat(rows[i * width + c + 1]), second, odd[i])
            for i in range(4):
                store(out + (t + i) * outputs + o, add(even[i], odd[i]))
