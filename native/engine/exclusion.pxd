"""Excludes a channel whose faults last or keep coming, and takes it back once it has recovered."""

from libc.stdint cimport INT32_MIN, int64_t
from libc.string cimport memset

from native.engine.loader cimport Loader, allocate_integers
from native.engine.repair cimport Repair, bind_repair, plan_repair


cdef enum:
    DEAD_CELLS = 16  # a channel that is flat or not finite for this long is excluded
    RECOVERY_CELLS = 40  # a channel with no fault for this long is healthy again
    LOUD_CELLS = 80  # a channel loud for this long is excluded, unless the others are loud too
    UNSTABLE_CELLS = 240  # a channel whose faults keep coming for this long is excluded


cdef struct Exclusion:
    Repair repair

    # Each channel's history.
    int64_t* faulty_cells  # cells in a row with a fault
    int64_t* clean_cells  # cells in a row without one
    int64_t* unstable_cells  # cells since the first fault that it has not recovered from
    int64_t* excluded  # whether it is being estimated from the others

    int64_t changed_at  # the sample at which the excluded channels last changed
    int64_t excluded_before  # and how many there were until then


cdef inline void bind_exclusion(Exclusion* e, Loader* loader, int64_t channels) noexcept nogil:
    e.faulty_cells = allocate_integers(loader, channels)
    e.clean_cells = allocate_integers(loader, channels)
    e.unstable_cells = allocate_integers(loader, channels)
    e.excluded = allocate_integers(loader, channels)
    bind_repair(&e.repair, loader, channels)


cdef inline void restart_exclusion(Exclusion* e) noexcept nogil:
    cdef size_t size = e.repair.channels * sizeof(int64_t)
    memset(e.faulty_cells, 0, size)
    memset(e.unstable_cells, 0, size)
    memset(e.excluded, 0, size)
    e.changed_at = INT32_MIN
    e.repair.count = 0


cdef inline bint count_clean_cell(Exclusion* e, int64_t c) noexcept nogil:
    """Add a cell with no fault to a channel's history. Returns whether it stays excluded."""
    e.faulty_cells[c] = 0
    e.clean_cells[c] += 1
    if e.unstable_cells[c] > 0:
        e.unstable_cells[c] += 1
        if e.clean_cells[c] >= RECOVERY_CELLS:
            e.unstable_cells[c] = 0
    return e.excluded[c] and e.unstable_cells[c] > 0


cdef inline bint count_faulty_cell(
    Exclusion* e, int64_t c, bint loud, bint outlier, bint others_work
) noexcept nogil:
    """Add a cell that is `loud`, or else dead. Returns whether the channel should be excluded.

    An `outlier` is far louder than the other channels.
    """
    e.faulty_cells[c] += others_work or loud
    if not others_work:
        return e.excluded[c]  # all channels have a fault, so it is not counted against this one
    e.clean_cells[c] = 0
    e.unstable_cells[c] += 1
    if e.excluded[c] or e.unstable_cells[c] >= UNSTABLE_CELLS:
        return True
    if loud:
        return outlier and e.faulty_cells[c] >= LOUD_CELLS
    return e.faulty_cells[c] >= DEAD_CELLS


cdef inline bint is_counting(const Exclusion* e, int64_t c) noexcept nogil:
    """Whether a channel's next cell must be counted even if it has no fault."""
    return e.faulty_cells[c] > 0 or e.unstable_cells[c] > 0


cdef inline void exclusion_changed(Exclusion* e, int64_t sample) noexcept nogil:
    e.changed_at, e.excluded_before = sample, e.repair.count
    plan_repair(&e.repair, e.excluded)


cdef inline int64_t excluded_since(const Exclusion* e, int64_t sample) noexcept nogil:
    """How many channels are excluded, or were until a change after `sample`, if that is more."""
    return max(e.repair.count, e.excluded_before) if e.changed_at > sample else e.repair.count
