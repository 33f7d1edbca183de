"""The record of the faults that the health checks have found: of what kind, where and when."""

from libc.stdint cimport INT32_MIN, int64_t, uint32_t
from libc.string cimport memcpy

from native.engine.loader cimport Loader, allocate_integers
from native.engine.types cimport FLAG_UNITS


cdef enum:
    # Kinds of fault. The flag of each is 1 << kind.
    NONFINITE = 0
    FLAT = 1
    ARTIFACT = 2
    UNITS = 3
    NO_FAULT = 4


cdef enum:
    SETTLING_CELLS = 2  # a fault still counts for this long, while the filters recover


cdef struct Faults:
    int64_t channels
    int64_t cell  # its length in samples
    int64_t end[NO_FAULT]  # for each kind of fault, the end of the last cell that had it
    int64_t* channel_end  # the same as kinds x channels, for the kinds before UNITS
    # Those two as they were before this cell, if `provisional` faults have been recorded in it.
    bint provisional
    int64_t earlier_end[NO_FAULT]
    int64_t* earlier_channel_end
    int64_t dropout_start  # the last stretch in which no channel was usable
    int64_t dropout_end


cdef inline void bind_faults(
    Faults* f, Loader* loader, int64_t channels, int64_t cell
) noexcept nogil:
    f.channels, f.cell = channels, cell
    f.channel_end = allocate_integers(loader, UNITS * channels)
    f.earlier_channel_end = allocate_integers(loader, UNITS * channels)


cdef inline void restart_faults(Faults* f) noexcept nogil:
    cdef int64_t i
    for i in range(UNITS * f.channels):
        f.channel_end[i] = INT32_MIN
    for i in range(NO_FAULT):
        f.end[i] = INT32_MIN
    f.dropout_start = f.dropout_end = INT32_MIN
    f.provisional = False


cdef inline void undo_provisional_faults(Faults* f, bint cell_complete) noexcept nogil:
    """Go back to the records from before this cell, or keep a copy of them to go back to.

    Part of a cell can show another kind of fault than the whole: a channel jumps to its rail before
    it is seen to be flat. Where the host's blocks ended must leave no trace.
    """
    cdef size_t size = UNITS * f.channels * sizeof(int64_t)
    if f.provisional:
        memcpy(f.end, f.earlier_end, NO_FAULT * sizeof(int64_t))
        memcpy(f.channel_end, f.earlier_channel_end, size)
    elif not cell_complete:
        memcpy(f.earlier_end, f.end, NO_FAULT * sizeof(int64_t))
        memcpy(f.earlier_channel_end, f.channel_end, size)
    f.provisional = not cell_complete


cdef inline void record_fault(Faults* f, int kind, int64_t c, int64_t cell_end) noexcept nogil:
    f.end[kind] = f.channel_end[kind * f.channels + c] = cell_end


cdef inline void record_dropout(Faults* f, int64_t cell_end) noexcept nogil:
    """Record that no channel is usable in a cell, extending the last dropout if it adjoins."""
    if f.dropout_end < cell_end - f.cell:
        f.dropout_start = cell_end - f.cell
    f.dropout_end = cell_end


cdef inline uint32_t faults_since(const Faults* f, int64_t sample) noexcept nogil:
    """The flags of the faults that may have touched the signal from `sample` on."""
    cdef uint32_t flags = 0
    cdef int kind
    for kind in range(NO_FAULT):
        if f.end[kind] > sample - SETTLING_CELLS * f.cell:
            flags |= 1U << kind
    # Wrong units raise the other faults too, so only the cause is reported.
    return <uint32_t>FLAG_UNITS if flags & FLAG_UNITS else flags


cdef inline uint32_t channel_faults_since(
    const Faults* f, int64_t c, int64_t sample
) noexcept nogil:
    cdef uint32_t flags = 0
    cdef int kind
    for kind in range(UNITS):
        if f.channel_end[kind * f.channels + c] > sample - SETTLING_CELLS * f.cell:
            flags |= 1U << kind
    return flags


cdef inline bint is_mostly_dropout(const Faults* f, int64_t start, int64_t end) noexcept nogil:
    """Whether the last dropout covers more than half of the samples from `start` to `end`."""
    return 2 * (min(end, f.dropout_end) - max(start, f.dropout_start)) > end - start
