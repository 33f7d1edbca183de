"""The part of the artifact check in the decoder's band that every cell of every channel needs.

engine/band_check.pxd has the method, and handles the rare cases a channel at a time.
"""

from libc.float cimport DBL_MAX
from libc.stdint cimport int64_t

from native.kernels.dense cimport combine
from native.kernels.table cimport ORDINARY_RATIO, OUTPUTS_PER_CELL, RECENT_CELLS, Band
from native.shim.vec cimport LANES, all_le, fma, if_le, load, mul, smaller, splat, store, vec


cdef extern from *:
    # The factor by which a cell moves the usual energy, which can thus halve or double in 22 s.
    const double USUAL_STEP "1.004"


cdef inline void _keep(Band* b, const double* frames, int64_t count) noexcept nogil:
    cdef double* samples = b.samples
    cdef int64_t c, t, head = b.head, width = b.width, length = b.length
    for t in range(count):
        for c from 0 <= c < width by LANES:
            store(samples + head * width + c, load(frames + t * width + c))
        head = head + 1 if head + 1 < length else 0
    b.head = head


cdef inline bint filter_band(
    Band* b, const double* frames, int64_t count, int64_t offset
) noexcept nogil:
    """Take in frames that begin `offset` samples into a cell, and add the outputs that are due.

    Returns whether every channel's energy in this cell is still ordinary.
    """
    cdef double* output = b.output
    cdef double* energy = b.energy
    cdef vec y
    cdef int64_t c, due, done = 0, width = b.width
    cdef bint ordinary = True
    while b.outputs < OUTPUTS_PER_CELL:
        due = (b.outputs + 1) * b.cell // OUTPUTS_PER_CELL - offset
        if due > count:
            break
        _keep(b, frames + done * width, due - done)
        done = due
        combine(b.samples, b.length, width, b.taps + b.length - b.head, output)
        for c from 0 <= c < width by LANES:
            y = load(output + c)
            store(energy + c, fma(y, y, load(energy + c)))
        b.outputs += 1
    _keep(b, frames + done * width, count - done)
    for c from 0 <= c < width by LANES:
        ordinary &= all_le(load(energy + c), mul(load(b.usual + c), splat(ORDINARY_RATIO)))
    return ordinary


cdef inline void enter_band_cell(Band* b) noexcept nogil:
    """Enter each energy that is positive and finite among the recent ones, and clear them all."""
    cdef double* recent = b.recent + b.oldest * b.width
    cdef vec zero = splat(0), energy, usual, least, moved
    cdef int64_t c
    for c from 0 <= c < b.width by LANES:
        energy, usual, least = load(b.energy + c), load(b.usual + c), load(b.least + c)
        energy = if_le(energy, splat(DBL_MAX), energy, zero)
        moved = mul(usual, if_le(energy, usual, splat(1 / USUAL_STEP), splat(USUAL_STEP)))
        store(recent + c, if_le(energy, zero, load(recent + c), energy))
        store(b.usual + c, if_le(energy, zero, usual, moved))
        store(b.least + c, if_le(energy, zero, least, smaller(least, energy)))
        store(b.energy + c, zero)
    b.oldest = (b.oldest + 1) % RECENT_CELLS
    b.outputs = 0
