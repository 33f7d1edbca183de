"""The part of the health checks that touches every sample."""

from libc.stdint cimport int64_t

from native.kernels.table cimport FAULT, HEADROOM, QUIET, Screen
from native.shim.vec cimport LANES, add, all_le, if_le, larger, load, mul, splat, store, sub, vec


cdef inline int screen(Screen* s, double* frames, int64_t count) noexcept nogil:
    """Replace each sample by its step from the one before, and a wild step by zero.

    The pipelines sum the steps up again. That removes the amplifier's offset, starts filters in
    their steady state, and keeps NaN and spikes out of them.
    """
    cdef vec zero = splat(0), one = splat(1), tolerated = splat(s.flat_run - 1)
    cdef vec x, step, square, previous, energy, ceiling, run, longest
    cdef int64_t c, t, width = s.width
    cdef bint healthy = True, audible = True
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
        audible &= all_le(load(s.floor + c), energy)
    return (0 if healthy else FAULT) | (0 if audible else QUIET)


cdef inline void close_cell(Screen* s) noexcept nogil:
    """Begin the next cell.

    The ceiling follows HEADROOM times the median energy, by a fixed factor a cell, so that the size
    of an artifact has no say in it. An energy that is NaN or under the floor leaves it alone.
    """
    cdef vec energy, ceiling, factor
    cdef int64_t c
    for c from 0 <= c < s.width by LANES:
        energy = load(s.energy + c)
        ceiling = load(s.ceiling + c)
        factor = if_le(mul(energy, splat(HEADROOM)), ceiling, splat(1 / 1.02), splat(1.02))
        store(s.ceiling + c, if_le(load(s.floor + c), energy, mul(ceiling, factor), ceiling))
        store(s.energy + c, splat(0))
        store(s.longest + c, splat(0))
