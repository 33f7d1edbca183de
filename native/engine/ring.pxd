"""The latest frames of a signal. Each is stored twice, so that any window lies in one piece."""

from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from native.engine.loader cimport Loader, allocate


cdef struct Ring:
    double* frames
    int64_t width
    int64_t capacity
    int64_t head  # where the next frame goes


cdef inline void bind_ring(
    Ring* ring, Loader* loader, int64_t width, int64_t capacity
) noexcept nogil:
    ring.width = width
    ring.capacity = capacity
    ring.frames = allocate(loader, 2 * capacity * width)


cdef inline void clear_ring(Ring* ring) noexcept nogil:
    memset(ring.frames, 0, 2 * ring.capacity * ring.width * sizeof(double))
    ring.head = 0


cdef inline void append(Ring* ring, const double* frames, int64_t count) noexcept nogil:
    cdef int64_t part
    cdef size_t size
    while count > 0:
        part = min(count, ring.capacity - ring.head)
        size = part * ring.width * sizeof(double)
        memcpy(ring.frames + ring.head * ring.width, frames, size)
        memcpy(ring.frames + (ring.head + ring.capacity) * ring.width, frames, size)
        ring.head += part
        if ring.head == ring.capacity:
            ring.head = 0
        frames += part * ring.width
        count -= part


cdef inline const double* latest(const Ring* ring, int64_t count) noexcept nogil:
    """The last `count` frames, oldest first. `count` is at most the capacity."""
    return ring.frames + (ring.head + ring.capacity - count) * ring.width
