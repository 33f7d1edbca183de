"""Takes each channel's level from the live signal, for a model that was never calibrated.

A level is the typical squared step between samples, without mains hum, to which the health checks'
thresholds are relative. It follows the median of the last few seconds, so that an amplifier that is
still settling leaves no trace, until the decoder learns. Then it is fixed and stored.
"""

from libc.math cimport exp, log
from libc.stdint cimport int64_t

from native.engine.band_check cimport BandCheck, forget_band_level
from native.engine.hum cimport Hum, share_without_hum
from native.engine.loader cimport Loader, allocate, allocate_integers, bounded, length_of
from native.kernels.constants cimport MAX_VARIANCE, MIN_VARIANCE
from native.kernels.table cimport ARTIFACT_RATIO, Screen


cdef enum:
    METER_CELLS = 32  # in the median: 4 s


cdef struct LevelMeter:
    int64_t channels
    double* stored  # 0 for a channel that has no level yet; NULL in a calibrated model
    double* level  # the level in use, or 0
    double* hum  # the mean squared step of the hum, in the last cell that was measured
    int64_t* following  # whether each channel's level follows its median
    bint measuring  # whether any does
    double* history  # channels x METER_CELLS: the latest mean squared steps, in a circle
    int64_t* measured  # the cells that each channel has entered there
    double* before_jump  # each channel's level when it last jumped, or first had one
    int64_t jumped_at  # the end of the last cell in which that happened to a channel in use


cdef inline void bind_meter(LevelMeter* m, Loader* loader, int64_t channels) noexcept nogil:
    if length_of(loader, "state.level") > 0:
        m.channels = channels
        m.stored = bounded(loader, "state.level", channels, 0, MAX_VARIANCE)
        m.level = allocate(loader, channels)
        m.hum = allocate(loader, channels)
        m.following = allocate_integers(loader, channels)
        m.history = allocate(loader, channels * METER_CELLS)
        m.measured = allocate_integers(loader, channels)
        m.before_jump = allocate(loader, channels)


cdef inline void restart_meter(LevelMeter* m) noexcept nogil:
    cdef int64_t c
    m.measuring = False
    m.jumped_at = 0
    for c in range(m.channels):
        m.level[c] = m.before_jump[c] = m.stored[c]
        m.hum[c] = 0
        m.measured[c] = 0
        m.following[c] = m.stored[c] == 0
        m.measuring |= m.stored[c] == 0


cdef inline double lower_median(const double* values, int64_t count, int64_t stride) noexcept nogil:
    """Of 1 to METER_CELLS values, which lie `stride` apart."""
    cdef double ordered[METER_CELLS]
    cdef int64_t i, at
    ordered[0] = values[0]
    for i in range(1, count):
        at = i
        while at > 0 and ordered[at - 1] > values[i * stride]:
            ordered[at] = ordered[at - 1]
            at -= 1
        ordered[at] = values[i * stride]
    return ordered[(count - 1) // 2]


cdef inline double _enter(LevelMeter* m, int64_t c, double power) noexcept nogil:
    """Add a cell to a channel's history, and return the history's lower median."""
    cdef double* history = m.history + c * METER_CELLS
    history[m.measured[c] % METER_CELLS] = power
    m.measured[c] += 1
    return lower_median(history, min(m.measured[c], <int64_t>METER_CELLS), 1)


cdef inline bint _is_near(double level, double other) noexcept nogil:
    return level < ARTIFACT_RATIO * other and other < ARTIFACT_RATIO * level


cdef inline bint _was_mended(
    const LevelMeter* m, int64_t c, double median, const int64_t* excluded
) noexcept nogil:
    """Whether an excluded channel's level is now like the others', and its fixed level is not.

    The electrode was then bad when its level was fixed, and would otherwise be lost for good.
    """
    cdef double logs = 0, typical
    cdef int64_t i, count = 0
    for i in range(m.channels):
        if not excluded[i] and m.level[i] > 0:
            logs += log(m.level[i])
            count += 1
    if count == 0 or m.measured[c] < METER_CELLS:
        return False
    typical = exp(logs / count)
    return _is_near(median, typical) and not _is_near(m.level[c], typical)


cdef inline void measure_cell(
    LevelMeter* m, const Screen* screen, BandCheck* band, Hum* hum, const int64_t* excluded,
    int64_t cell_end,
) noexcept nogil:
    """Enter a whole cell, for each channel that is finite and not flat in it.

    When a level jumps, the check in the band must find its own level again too.
    """
    cdef double power, share, median
    cdef int64_t c
    for c in range(m.channels):
        power = screen.energy[c] / band.filter.cell
        if not (m.following[c] or excluded[c]):
            m.measured[c] = 0
        elif screen.longest[c] < screen.flat_run and MIN_VARIANCE < power < MAX_VARIANCE:
            share = share_without_hum(hum, &band.filter, c) if hum.filtered else 1
            m.hum[c] = (1 - share) * power
            median = _enter(m, c, max(share * power, MIN_VARIANCE))
            if m.following[c] or _was_mended(m, c, median, excluded):
                m.following[c] = m.measuring = True
                m.level[c] = median
            if not _is_near(m.level[c], m.before_jump[c]):
                m.before_jump[c] = m.level[c]
                m.jumped_at = m.jumped_at if excluded[c] else cell_end
                forget_band_level(band, c)


cdef inline bint has_hum(const LevelMeter* m) noexcept nogil:
    cdef int64_t c
    for c in range(m.channels):
        if m.hum[c] > 0:
            return True
    return False


cdef inline void store_levels(LevelMeter* m, const int64_t* excluded) noexcept nogil:
    """Fix and store the levels of the channels in use. The others go on being measured."""
    cdef int64_t c
    m.measuring = False
    for c in range(m.channels):
        if not excluded[c]:
            m.stored[c] = m.level[c]
            m.following[c] = m.level[c] == 0
        m.measuring |= m.following[c] != 0
