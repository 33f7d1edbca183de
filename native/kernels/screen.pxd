"""The part of the health checks that touches every sample."""

from libc.stdint cimport int64_t

from native.kernels.table cimport ARTIFACT_RATIO, FAULT, LOW_ENERGY, Screen
from native.shim.vec cimport LANES, add, all_le, if_le, larger, load, mul, splat, store, sub, vec


cdef extern from *:
    # The factor by which the ceiling moves in one cell. It can double in about 4 s, so it follows
    # drift, while a short artifact barely moves it.
    const double CEILING_STEP "1.02"


cdef inline int screen(Screen* s, double* frames, int64_t count) noexcept nogil:
    """Overwrite each sample with its step from the last, or with zero if that is huge or NaN.

    The pipelines sum the steps up again. That removes the amplifier's offset, starts filters in
    their steady state, and keeps NaN and spikes out of them. Updates the cell's statistics in `s`,
    and returns the bits FAULT and LOW_ENERGY.
    """
    cdef vec zero = splat(0), one = splat(1), tolerated = splat(s.flat_run - 1)
    cdef vec x, step, square, previous, energy, ceiling, run, longest
    cdef int64_t c, t, width = s.width
    cdef bint healthy = True, above_floor = True
    for c from 0 <= c < width by LANES:
        previous = load(s.previous + c)
        energy = load(s.energy + c)
        ceiling = load(s.ceiling + c)
        run = load(s.run + c)
        longest = load(s.longest + c)
        for t in range(count):
            x = load(frames + t * width + c)
            step = sub(x, previous)
            previous = x
            square = mul(step, step)
            energy = add(energy, square)
            run = if_le(square, zero, add(run, one), zero)
            longest = larger(longest, run)
            store(frames + t * width + c, if_le(square, ceiling, step, zero))
        store(s.previous + c, previous)
        store(s.energy + c, energy)
        store(s.run + c, run)
        store(s.longest + c, longest)
        healthy &= all_le(energy, ceiling) & all_le(longest, tolerated)
        above_floor &= all_le(load(s.floor + c), energy)
    return (0 if healthy else FAULT) | (0 if above_floor else LOW_ENERGY)


cdef inline void close_cell(Screen* s) noexcept nogil:
    """Move each channel's ceiling, and clear its statistics for the next cell.

    The ceiling goes up or down by a fixed factor, so it settles at ARTIFACT_RATIO times the median
    energy, however large an artifact is. An energy that is NaN or under the floor leaves it alone.
    """
    cdef vec energy, ceiling, factor
    cdef int64_t c
    for c from 0 <= c < s.width by LANES:
        energy = load(s.energy + c)
        ceiling = load(s.ceiling + c)
        factor = if_le(
            mul(energy, splat(ARTIFACT_RATIO)), ceiling, splat(1 / CEILING_STEP),
            splat(CEILING_STEP))
        store(s.ceiling + c, if_le(load(s.floor + c), energy, mul(ceiling, factor), ceiling))
        store(s.energy + c, splat(0))
        store(s.longest + c, splat(0))
