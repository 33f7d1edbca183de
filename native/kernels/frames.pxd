"""Converts the host's blocks, in any layout and either precision, to frames of doubles."""

from libc.stdint cimport int64_t

from native.shim.vec cimport LANES, load, load_floats, store, transpose, vec


cdef inline void gather_lanes(
    const char* samples, bint single, const int64_t* starts, int64_t step, int64_t count,
    double* frames, int64_t width,
) noexcept nogil:
    """`gather`, for the LANES channels of one vector."""
    cdef vec square[LANES]
    cdef const char* sample
    cdef int64_t t, at, lane
    if count < LANES or step != (4 if single else 8):
        for t in range(count):
            for lane in range(LANES):
                sample = samples + starts[lane] + t * step
                frames[t * width + lane] = (<float*>sample)[0] if single else (<double*>sample)[0]
        return
    for t from 0 <= t < count by LANES:
        at = min(t, count - LANES)  # the last square overlaps the one before it
        if single:
            for lane in range(LANES):
                square[lane] = load_floats(<const float*>(samples + starts[lane]) + at)
        else:
            for lane in range(LANES):
                square[lane] = load(<const double*>(samples + starts[lane]) + at)
        transpose(square)
        for lane in range(LANES):
            store(frames + (at + lane) * width, square[lane])


cdef inline void gather(
    const char* samples, bint single, const int64_t* starts, int64_t step, int64_t count,
    double* frames, int64_t width,
) noexcept nogil:
    """Read `count` samples, floats if `single`, of each of `width` channels.

    Channel c begins `starts[c]` bytes into `samples`, and its samples are `step` bytes apart.
    """
    cdef int64_t c
    for c from 0 <= c < width by LANES:
        gather_lanes(samples, single, starts + c, step, count, frames + c, width)
