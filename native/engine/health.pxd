"""The health checks, which find bad signal. docs/faults.md describes their behaviour.

Time is divided into cells of an eighth of a second, so that the size of the host's blocks does not
matter, and a fault marks its whole cell. A step is the difference between successive samples, and a
cell's energy is the sum of its squared steps. Every threshold is relative to the channel's own
level. Nothing here is stored: each run starts from the levels of calibration.

This file judges each cell. band_check.pxd looks for artifacts in the decoder's band too, and
hum.pxd tells them from mains hum. The verdicts go to faults.pxd and exclusion.pxd. A starter, which
has no calibration, gets its levels from level_meter.pxd.
"""

from libc.math cimport NAN, exp, isfinite, log
from libc.stdint cimport INT32_MIN, int64_t, uint32_t
from libc.string cimport memcpy

from native.engine.band_check cimport (
    BandCheck, bind_band, check_band, close_band_cell, find_outgrown, note_fault, prepare_band,
    restart_band,
)
from native.engine.exclusion cimport (
    LOUD_CELLS, Exclusion, bind_exclusion, count_clean_cell, count_faulty_cell, exclusion_changed,
    is_counting, restart_exclusion,
)
from native.engine.faults cimport (
    ARTIFACT, FLAT, NO_FAULT, NONFINITE, UNITS, Faults, bind_faults, channel_faults_since,
    record_dropout, record_fault, restart_faults, undo_provisional_faults,
)
from native.engine.hum cimport Hum, bind_hum, prepare_hum, share_without_hum
from native.engine.level_meter cimport LevelMeter, bind_meter, measure_cell, restart_meter
from native.engine.loader cimport Loader, allocate, bounded, integer
from native.engine.repair cimport repair
from native.engine.types cimport FLAG_DEGRADED
from native.kernels.constants cimport MAX_VARIANCE, MIN_VARIANCE
from native.kernels.table cimport ARTIFACT_RATIO, FAULT, LOW_ENERGY, Kernels, Screen, padded


cdef enum:
    WRONG_UNITS_CELLS = 4  # a wrong level in most channels for this long means wrong units
    LEVEL_RANGE = 100000  # power this many times over or under calibration's is not drift


cdef struct Health:
    Screen screen
    BandCheck band
    Hum hum
    LevelMeter meter
    Faults faults
    Exclusion exclusion
    int64_t channels
    int64_t cell  # its length in samples
    int64_t cell_end  # the sample at which the present cell ends
    const double* level  # each channel's typical squared step in calibration
    double* not_hum  # the share of each channel's energy in this cell that is not hum
    int found  # what the `screen` kernel has found in this cell so far
    int64_t damp_at  # the end of the last cell that may have set the pipeline's filters ringing
    bint recent_faults  # whether a count is running, so that even a clean cell must be checked
    int64_t wrong_units  # cells in a row in which most channels were outside LEVEL_RANGE
    double gain  # the amplitude as a multiple of calibration's, when the units are wrong


cdef inline void bind_health(Health* h, Loader* loader, int64_t channels) noexcept nogil:
    cdef int64_t width = padded(channels)
    h.channels = channels
    h.cell = integer(loader, "health.cell", 2, 1 << 20)
    h.level = bounded(loader, "health.level", channels, MIN_VARIANCE, MAX_VARIANCE)
    bind_meter(&h.meter, loader, channels)
    if h.meter.stored != NULL:
        h.level = h.meter.level
    h.screen.width = width
    h.screen.flat_run = integer(loader, "health.flat_run", 2, 1 << 24)
    h.screen.previous = allocate(loader, width)
    h.screen.energy = allocate(loader, width)
    h.screen.ceiling = allocate(loader, width)
    h.screen.floor = allocate(loader, width)
    h.screen.run = allocate(loader, width)
    h.screen.longest = allocate(loader, width)
    h.not_hum = allocate(loader, channels)
    bind_band(&h.band, loader, channels, h.cell)
    bind_hum(&h.hum, loader, h.cell)
    bind_faults(&h.faults, loader, channels, h.cell)
    bind_exclusion(&h.exclusion, loader, channels)


cdef inline void prepare_health(Health* h, double sfreq) noexcept nogil:
    prepare_band(&h.band, sfreq)
    prepare_hum(&h.hum, sfreq)


cdef inline void _set_limits(Health* h, int64_t c, double hum) noexcept nogil:
    """Set a column's ceiling and floor from its level, and the squared step that `hum` adds.

    Without a level, anything finite passes.
    """
    cdef double usual = h.level[min(c, h.channels - 1)] * h.cell  # padding repeats the last channel
    h.screen.ceiling[c] = (usual + hum * h.cell) * ARTIFACT_RATIO if usual > 0 else MAX_VARIANCE
    h.screen.floor[c] = usual / LEVEL_RANGE


cdef inline void restart_health(Health* h) noexcept nogil:
    cdef int64_t c
    restart_meter(&h.meter)
    for c in range(h.screen.width):
        _set_limits(h, c, 0)
        if h.hum.filtered:
            h.screen.ceiling[c] *= LEVEL_RANGE  # until the first cell has shown if there is hum
        h.screen.energy[c] = h.screen.run[c] = h.screen.longest[c] = 0
    restart_band(&h.band)
    restart_faults(&h.faults)
    restart_exclusion(&h.exclusion)
    h.damp_at = INT32_MIN
    h.cell_end = h.cell
    h.found = 0
    h.wrong_units = 0
    h.recent_faults = False


cdef inline int _step_fault(const Health* h, int64_t c, bint cell_complete) noexcept nogil:
    cdef double energy = h.screen.energy[c]
    if not isfinite(energy):
        return NONFINITE
    if h.screen.longest[c] >= h.screen.flat_run:
        return FLAT
    if cell_complete and 0 < energy < h.screen.floor[c]:
        return FLAT
    return ARTIFACT if energy > h.screen.ceiling[c] else NO_FAULT


cdef inline int _fault_kind(const Health* h, int64_t c, bint cell_complete) noexcept nogil:
    cdef int kind = _step_fault(h, c, cell_complete)
    return ARTIFACT if kind == NO_FAULT and h.band.loud[c] else kind


cdef inline bint _record_faults(Health* h, bint cell_complete) noexcept nogil:
    """Record the faults of this cell so far. Returns whether any channel in use is free of them."""
    cdef bint usable = False
    cdef int64_t c
    cdef int kind
    undo_provisional_faults(&h.faults, cell_complete)
    for c in range(h.channels):
        if h.exclusion.excluded[c]:
            continue
        kind = _fault_kind(h, c, cell_complete)
        if kind == NO_FAULT:
            usable = True
        else:
            record_fault(&h.faults, kind, c, h.cell_end)
    if not usable:
        record_dropout(&h.faults, h.cell_end)
    return usable


cdef inline double _relative_power(const Health* h, int64_t c) noexcept nogil:
    return h.not_hum[c] * h.screen.energy[c] / (h.level[c] * h.cell)


cdef inline void _allow_for_hum(Health* h, bint first_cell) noexcept nogil:
    """Write `h.not_hum`, and raise the ceiling of each channel whose steps are nearly all hum."""
    cdef double energy, limit
    cdef int64_t c
    for c in range(h.channels):
        energy = h.screen.energy[c]
        limit = min(h.screen.ceiling[c], ARTIFACT_RATIO * h.level[c] * h.cell)
        h.not_hum[c] = 1
        if h.hum.filtered and isfinite(energy) and (first_cell or energy > limit):
            h.not_hum[c] = share_without_hum(&h.hum, &h.band.filter, c)
        if h.not_hum[c] < 1 and (first_cell or energy > h.screen.ceiling[c]):
            h.screen.ceiling[c] = max(h.screen.ceiling[c], ARTIFACT_RATIO * energy)


cdef inline bint _judge_cell(Health* h) noexcept nogil:
    """Record the faults of a whole cell. Returns whether any channel in use is free of them.

    Hum that sets in during a run costs a cell or two, as its steps were too large to be passed on.
    In the first cell of a run the ceiling lets them all pass, and only now takes its real value.
    """
    cdef bint usable, first_cell = h.hum.filtered and h.cell_end == h.cell
    cdef int64_t c
    cdef int kind
    if first_cell:
        for c in range(h.channels):
            h.screen.ceiling[c] /= LEVEL_RANGE
        _allow_for_hum(h, True)
    if h.hum.filtered:  # then hum can raise a ceiling, and hide a loud channel's steps
        find_outgrown(&h.band, h.exclusion.unstable_cells)
    usable = _record_faults(h, True)
    if h.faults.end[ARTIFACT] == h.cell_end:
        h.damp_at = h.cell_end
    for c in range(h.channels):
        kind = _step_fault(h, c, True)
        if kind != NO_FAULT:
            note_fault(&h.band, c, h.cell_end, kind != ARTIFACT)
            if first_cell:
                h.damp_at = h.cell_end
    if not first_cell:
        _allow_for_hum(h, False)
    return usable


cdef inline double _check_units(Health* h) noexcept nogil:
    """Record a fault if most channels are far from their level in calibration.

    Returns the geometric mean of the channels' power in this cell, relative to calibration.
    """
    cdef double logs = 0, ratio
    cdef int64_t c, measured = 0, under = 0, over = 0
    for c in range(h.channels):
        ratio = _relative_power(h, c)
        if isfinite(ratio) and ratio > 0 and h.screen.longest[c] < h.screen.flat_run:
            logs += log(ratio)
            measured += 1
            under += ratio * LEVEL_RANGE < 1
            over += ratio > LEVEL_RANGE
    logs /= max(measured, <int64_t>1)
    h.wrong_units = h.wrong_units + 1 if 2 * max(under, over) > h.channels else 0
    # Wrong units are flagged at once if they have been there since the run began.
    if h.wrong_units >= WRONG_UNITS_CELLS or h.wrong_units * h.cell == h.cell_end:
        h.faults.end[UNITS] = h.cell_end
        h.gain = exp(logs / 2)
        record_dropout(&h.faults, h.cell_end)
    return exp(logs)


cdef inline bint _update_channel(
    Health* h, int64_t c, bint others_work, double typical
) noexcept nogil:
    """Add this cell to the history of channel `c`. Returns whether it should be excluded."""
    cdef Exclusion* e = &h.exclusion
    cdef int kind = _fault_kind(h, c, True)
    cdef bint outgrown = h.band.outgrown[c] != 0
    cdef bint outlier = outgrown or _relative_power(h, c) > ARTIFACT_RATIO * typical
    if kind == NO_FAULT:
        return count_clean_cell(e, c)
    if kind == ARTIFACT and e.faulty_cells[c] >= LOUD_CELLS and not outlier:
        # The other channels have become loud too, so this is drift: accept the new level.
        h.screen.ceiling[c] = ARTIFACT_RATIO * h.screen.energy[c]
        return e.excluded[c]
    if kind != ARTIFACT or (outlier and e.excluded[c]):
        h.screen.energy[c] = NAN  # so that the ceiling stays where it is
    if count_faulty_cell(e, c, kind == ARTIFACT, outlier, others_work):
        return True
    # The energy in the band varies too much for its loud cells to come all in a row.
    return outgrown and others_work and e.unstable_cells[c] >= LOUD_CELLS


cdef inline void _check_cell(Health* h) noexcept nogil:
    """At the end of a cell, record its faults and choose the channels to exclude."""
    cdef bint others_work = _judge_cell(h), changed = False, excluded
    cdef double typical = _check_units(h)
    cdef int64_t c
    h.recent_faults = h.wrong_units > 0
    for c in range(h.channels):
        if h.wrong_units > 0:
            h.screen.energy[c] = NAN
            continue
        excluded = _update_channel(h, c, others_work, typical)
        changed |= excluded != h.exclusion.excluded[c]
        h.exclusion.excluded[c] = excluded
        h.recent_faults |= is_counting(&h.exclusion, c)
    for c in range(h.channels, h.screen.width):
        h.screen.energy[c] = h.screen.energy[h.channels - 1]
        h.screen.ceiling[c] = h.screen.ceiling[h.channels - 1]
    if changed:
        exclusion_changed(&h.exclusion, h.cell_end)


cdef inline void _follow_meter(Health* h) noexcept nogil:
    cdef int64_t c, channel
    for c in range(h.screen.width):
        channel = min(c, h.channels - 1)
        if h.meter.following[channel]:
            _set_limits(h, c, h.meter.hum[channel])


cdef inline void check_signal(
    Health* h, const Kernels* kernels, double* frames, int64_t position, int64_t count
) noexcept nogil:
    """Check `frames`, which must not pass `cell_end`, and overwrite them with their steps.

    A step that is huge or not finite becomes zero, and excluded channels are estimated.
    """
    if position == 0:
        memcpy(h.screen.previous, frames, h.screen.width * sizeof(double))
    check_band(&h.band, kernels, frames, count, position, h.cell_end - h.cell)
    h.found = kernels.screen(&h.screen, frames, count) | (FAULT if h.band.any_loud else 0)
    if h.exclusion.repair.count > 0:
        repair(&h.exclusion.repair, kernels, frames, count)
    if position + count < h.cell_end:
        if h.found & FAULT:
            _record_faults(h, False)
        return
    if h.meter.stored != NULL:
        measure_cell(&h.meter, &h.screen, &h.band, &h.hum, h.exclusion.excluded, h.cell_end)
    if h.found & (FAULT | LOW_ENERGY) or h.recent_faults or h.cell_end == h.cell:
        _check_cell(h)
    close_band_cell(&h.band, kernels)
    kernels.close_cell(&h.screen)
    if h.meter.measuring:
        _follow_meter(h)
    h.cell_end += h.cell


cdef inline bint artifact_ends_at(const Health* h, int64_t position) noexcept nogil:
    return h.damp_at == position


cdef inline uint32_t channel_flags(const Health* h, int64_t c, int64_t sample) noexcept nogil:
    cdef uint32_t flags = FLAG_DEGRADED if h.exclusion.excluded[c] else 0
    return flags | channel_faults_since(&h.faults, c, sample)
