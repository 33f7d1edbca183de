"""Judges the signal, on a fixed grid of cells so that the size of blocks has no say.

A fault taints its whole cell. Every threshold is relative to the channel's own level. None of this
is stored: each run starts from the levels of calibration. docs/faults.md describes the behaviour.
"""

from libc.math cimport NAN, exp, isfinite, log
from libc.stdint cimport INT32_MIN, int64_t, uint32_t
from libc.string cimport memcpy, memset

from native.engine.loader cimport Loader, allocate, allocate_integers, bounded, integer
from native.engine.repair cimport Repair, bind_repair, plan_repair, repair
from native.engine.types cimport FLAG_DEGRADED, FLAG_UNITS
from native.kernels.table cimport FAULT, HEADROOM, QUIET, Kernels, Screen, padded


cdef enum:
    # Kinds of fault. The flag of each is 1 << kind.
    NONFINITE = 0
    FLAT = 1
    ARTIFACT = 2
    UNITS = 3
    NO_FAULT = 4


cdef enum:
    # Times, in cells of an eighth of a second.
    SETTLING = 2  # for filters to forget a fault
    WRONG_UNITS = 4  # of a wrong level in most channels
    DEAD = 16  # of a flat or non-finite channel
    RECOVERED = 40  # without a fault
    LASTING = 80  # of a loud channel
    UNRELIABLE = 240  # of a channel whose faults keep coming


cdef enum:
    LEVEL_RANGE = 100000  # of power about calibration; beyond it, the units must be wrong


cdef struct Health:
    Screen screen
    Repair repair
    int64_t channels
    int64_t cell  # in samples
    int64_t cell_end
    const double* level  # the typical squared step in calibration
    int found  # by the screen, in this cell so far
    int64_t tainted[4]  # by kind: the end of the last cell with it
    int64_t* tainted_by  # the same for the first three kinds, by channel
    int64_t mute_from  # the last stretch in which no channel was of use
    int64_t mute_until
    int64_t* streak  # by channel: cells with a fault, in a row
    int64_t* clean  # cells without one, in a row
    int64_t* troubled  # cells since the first fault that it has not recovered from
    int64_t* aside
    bint watching  # whether any of those counts is running
    int64_t wrong_units  # cells in a row
    double gain  # of amplitude over calibration, when the units are wrong


cdef inline void bind_health(Health* h, Loader* loader, int64_t channels) noexcept nogil:
    cdef int64_t width = padded(channels)
    h.channels = channels
    h.cell = integer(loader, "health.cell", 2, 1 << 20)
    h.level = bounded(loader, "health.level", channels, 1e-200, 1e200)
    h.screen.width = width
    h.screen.flat_run = integer(loader, "health.flat_run", 2, 1 << 24)
    h.screen.previous = allocate(loader, width)
    h.screen.energy = allocate(loader, width)
    h.screen.ceiling = allocate(loader, width)
    h.screen.floor = allocate(loader, width)
    h.screen.run = allocate(loader, width)
    h.screen.longest = allocate(loader, width)
    h.tainted_by = allocate_integers(loader, UNITS * channels)
    h.streak = allocate_integers(loader, channels)
    h.clean = allocate_integers(loader, channels)
    h.troubled = allocate_integers(loader, channels)
    h.aside = allocate_integers(loader, channels)
    bind_repair(&h.repair, loader, channels)


cdef inline void restart_health(Health* h) noexcept nogil:
    cdef double usual
    cdef int64_t c
    for c in range(h.screen.width):
        usual = h.level[min(c, h.channels - 1)] * h.cell  # the padding repeats the last channel
        h.screen.ceiling[c] = usual * HEADROOM
        h.screen.floor[c] = usual / LEVEL_RANGE
        h.screen.energy[c] = h.screen.run[c] = h.screen.longest[c] = 0
    for c in range(UNITS * h.channels):
        h.tainted_by[c] = INT32_MIN
    for c in range(NO_FAULT):
        h.tainted[c] = INT32_MIN
    memset(h.streak, 0, h.channels * sizeof(int64_t))
    memset(h.troubled, 0, h.channels * sizeof(int64_t))
    memset(h.aside, 0, h.channels * sizeof(int64_t))
    h.mute_from = h.mute_until = INT32_MIN
    h.cell_end = h.cell
    h.repair.count = h.wrong_units = 0
    h.found = 0
    h.watching = False


cdef inline int _fault(const Health* h, int64_t c, bint whole) noexcept nogil:
    cdef double energy = h.screen.energy[c]
    if not isfinite(energy):
        return NONFINITE
    if h.screen.longest[c] >= h.screen.flat_run or (whole and 0 < energy < h.screen.floor[c]):
        return FLAT
    return ARTIFACT if energy > h.screen.ceiling[c] else NO_FAULT


cdef inline void _mute(Health* h) noexcept nogil:
    if h.mute_until < h.cell_end - h.cell:
        h.mute_from = h.cell_end - h.cell
    h.mute_until = h.cell_end


cdef inline bint _taint(Health* h, bint whole) noexcept nogil:
    """Record the faults of this cell so far. False if no channel in use is free of them."""
    cdef bint usable = False
    cdef int64_t c
    cdef int kind
    for c in range(h.channels):
        if h.aside[c]:
            continue
        kind = _fault(h, c, whole)
        if kind == NO_FAULT:
            usable = True
        else:
            h.tainted[kind] = h.tainted_by[kind * h.channels + c] = h.cell_end
    if not usable:
        _mute(h)
    return usable


cdef inline double _ratio(const Health* h, int64_t c) noexcept nogil:
    return h.screen.energy[c] / (h.level[c] * h.cell)


cdef inline double _judge_units(Health* h) noexcept nogil:
    """Returns the channels' typical power in this cell, as a multiple of that in calibration."""
    cdef double logs = 0, ratio
    cdef int64_t c, measured = 0, under = 0, over = 0
    for c in range(h.channels):
        ratio = _ratio(h, c)
        if isfinite(ratio) and ratio > 0 and h.screen.longest[c] < h.screen.flat_run:
            logs += log(ratio)
            measured += 1
            under += ratio * LEVEL_RANGE < 1
            over += ratio > LEVEL_RANGE
    logs /= max(measured, <int64_t>1)
    h.wrong_units = h.wrong_units + 1 if 2 * max(under, over) > h.channels else 0
    if h.wrong_units >= WRONG_UNITS or h.wrong_units * h.cell == h.cell_end:
        h.tainted[UNITS] = h.cell_end
        h.gain = exp(logs / 2)
        _mute(h)
    return exp(logs)


cdef inline bint _review(Health* h, int64_t c, bint others_work, double typical) noexcept nogil:
    """Bring one channel's history up to date. Returns whether it should be set aside."""
    cdef int kind = _fault(h, c, True)
    cdef bint outlier = _ratio(h, c) > HEADROOM * typical
    if kind == NO_FAULT:
        h.streak[c] = 0
        h.clean[c] += 1
        if h.troubled[c] > 0:
            h.troubled[c] = 0 if h.clean[c] >= RECOVERED else h.troubled[c] + 1
        return h.aside[c] and h.troubled[c] > 0
    if kind == ARTIFACT and h.streak[c] >= LASTING and not outlier:
        h.screen.ceiling[c] = HEADROOM * h.screen.energy[c]  # the level has changed: that is drift
        return h.aside[c]
    h.streak[c] += others_work or kind == ARTIFACT
    if kind != ARTIFACT or (outlier and h.aside[c]):
        h.screen.energy[c] = NAN  # so that the ceiling stays where it is
    if not others_work:
        return h.aside[c]  # the fault is not this channel's own
    h.clean[c] = 0
    h.troubled[c] += 1
    if h.aside[c] or h.troubled[c] >= UNRELIABLE:
        return True
    return outlier and h.streak[c] >= LASTING if kind == ARTIFACT else h.streak[c] >= DEAD


cdef inline void _review_cell(Health* h) noexcept nogil:
    cdef bint others_work = _taint(h, True), changed = False, aside
    cdef double typical = _judge_units(h)
    cdef int64_t c
    h.watching = h.wrong_units > 0
    for c in range(h.channels):
        if h.wrong_units > 0:
            h.screen.energy[c] = NAN
            continue
        aside = _review(h, c, others_work, typical)
        changed |= aside != h.aside[c]
        h.aside[c] = aside
        h.watching |= h.streak[c] > 0 or h.troubled[c] > 0
    for c in range(h.channels, h.screen.width):
        h.screen.energy[c] = h.screen.energy[h.channels - 1]
        h.screen.ceiling[c] = h.screen.ceiling[h.channels - 1]
    if changed:
        plan_repair(&h.repair, h.aside)


cdef inline void check(
    Health* h, const Kernels* kernels, double* frames, int64_t position, int64_t count
) noexcept nogil:
    """Judge frames that do not pass `cell_end`, and turn them into steps that are safe to sum."""
    if position == 0:
        memcpy(h.screen.previous, frames, h.screen.width * sizeof(double))
    h.found = kernels.screen(&h.screen, frames, count)
    if h.repair.count > 0:
        repair(&h.repair, kernels, frames, count)
    if position + count < h.cell_end:
        if h.found & FAULT:
            _taint(h, False)
        return
    if h.found & (FAULT | QUIET) or h.watching:
        _review_cell(h)
    kernels.close_cell(&h.screen)
    h.cell_end += h.cell


cdef inline bint artifact_ends_at(const Health* h, int64_t position) noexcept nogil:
    return h.tainted[ARTIFACT] == position


cdef inline uint32_t faults_since(const Health* h, int64_t sample) noexcept nogil:
    """The flags of the faults that may have touched the signal from `sample` on."""
    cdef uint32_t flags = 0
    cdef int kind
    for kind in range(NO_FAULT):
        if h.tainted[kind] > sample - SETTLING * h.cell:
            flags |= 1U << kind
    return <uint32_t>FLAG_UNITS if flags & FLAG_UNITS else flags  # it is the cause of the rest


cdef inline uint32_t channel_flags(const Health* h, int64_t c, int64_t sample) noexcept nogil:
    cdef uint32_t flags = FLAG_DEGRADED if h.aside[c] else 0
    cdef int kind
    for kind in range(UNITS):
        if h.tainted_by[kind * h.channels + c] > sample - SETTLING * h.cell:
            flags |= 1U << kind
    return flags


cdef inline bint mostly_mute(const Health* h, int64_t start, int64_t end) noexcept nogil:
    return 2 * (min(end, h.mute_until) - max(start, h.mute_from)) > end - start
