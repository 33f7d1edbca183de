"""The artifact check in the decoder's band, for bursts that are large without being steep.

A short FIR filter passes about 8 Hz to the top of the band, and has zeros at 0 Hz and at the mains
frequencies. Only its energy is wanted, so it is evaluated at a few samples of each cell. Unlike a
recursive filter, it forgets a spike or a NaN by itself. A cell is loud if its energy is over
LOUD_RATIO times the median of that channel's recent cells, unless the channel has only come back to
its usual level after a quiet stretch. The median accepts a level that lasts, so a channel that has
become loud alone is found by comparing it with the others.
"""

from libc.math cimport INFINITY, M_PI, NAN, exp, isfinite, log, pow, sin
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from native.engine.hum cimport (
    ALIASED_HARMONICS, MAINS_COUNT, Basis, add_hum, add_waves, mains_frequency, remove_projection
)
from native.engine.loader cimport Loader, allocate, allocate_integers, bounded, length_of, number
from native.kernels.constants cimport HUGE, MAX_VARIANCE, MIN_VARIANCE
from native.kernels.table cimport (
    ARTIFACT_RATIO, ORDINARY_RATIO, OUTPUTS_PER_CELL, RECENT_CELLS, Band, Kernels, padded
)


cdef extern from *:
    # 15 times the amplitude, where the steps have 10. A cell holds about one cycle of a rhythm, so
    # its energy in the band varies more than that of its steps.
    const double LOUD_RATIO "225.0"


cdef enum:
    MIN_TAPS = 16  # the filter is a cell long, but at low rates its zeros need more
    FIRST_CELLS = 8  # without a stored level, these set the median, and are not judged
    # The rows of work space that `design_band_filter` needs: a taper, and the waves to remove.
    DESIGN_ROWS = 3 + MAINS_COUNT * (2 * ALIASED_HARMONICS + 2)


cdef struct BandCheck:
    Band filter
    int64_t channels
    double top  # of the band, in Hz
    const double* level  # each channel's typical squared output in calibration, or NULL
    double* design_space
    int64_t* entered  # how many of its FIRST_CELLS each channel has had
    bint starting  # whether any may have some to come
    int64_t* clean_from  # the end of the last cell in which the other checks found a fault
    int64_t all_clean_from  # the latest of those
    int64_t* loud  # the verdict on this cell so far
    bint any_loud
    double* before  # each channel's usual energy before the faults that it has yet to recover from
    int64_t* outgrown  # whether it has since grown far more than the others, and still is that loud


cdef inline int64_t band_filter_length(int64_t cell) noexcept nogil:
    return max(cell, <int64_t>MIN_TAPS)


cdef inline void design_band_filter(
    double* taps, int64_t length, double sfreq, double top, double* work
) noexcept nogil:
    """Write a low-pass by the window method, less the least that gives it its zeros.

    The Hann window is applied as two sine tapers, one before the zeros are made and one after, so
    that the correction is tapered too. `work` is DESIGN_ROWS x `length`.
    """
    cdef double* taper = work
    cdef Basis unwanted = Basis(work + length, 0, length)
    cdef double time, cycles = min(top / sfreq, 0.5)
    cdef int64_t t, m
    for t in range(length):
        time = t - (length - 1) / 2.0
        taper[t] = sin(M_PI * (t + 1) / (length + 1))
        taps[t] = taper[t] * (sin(2 * M_PI * cycles * time) / (M_PI * time) if time else 2 * cycles)
    add_waves(&unwanted, 0, False, taper)
    for m in range(MAINS_COUNT):
        add_hum(&unwanted, mains_frequency(m), sfreq, ALIASED_HARMONICS, taper)
    remove_projection(&unwanted, taps)
    for t in range(length):
        taps[t] *= taper[t]


cdef inline void bind_band(
    BandCheck* b, Loader* loader, int64_t channels, int64_t cell
) noexcept nogil:
    cdef Band* f = &b.filter
    f.width, f.cell, f.length = padded(channels), cell, band_filter_length(cell)
    f.taps = allocate(loader, 2 * f.length)
    f.samples = allocate(loader, f.length * f.width)
    f.output = allocate(loader, f.width)
    f.energy = allocate(loader, f.width)
    f.recent = allocate(loader, RECENT_CELLS * f.width)
    f.usual = allocate(loader, f.width)
    f.least = allocate(loader, f.width)
    b.channels = channels
    b.top = number(loader, "health.band_top", 0, HUGE)
    if length_of(loader, "health.band_level") > 0:
        b.level = bounded(loader, "health.band_level", channels, 0, MAX_VARIANCE)
    b.design_space = allocate(loader, DESIGN_ROWS * f.length)
    b.entered = allocate_integers(loader, channels)
    b.clean_from = allocate_integers(loader, channels)
    b.loud = allocate_integers(loader, channels)
    b.before = allocate(loader, channels)
    b.outgrown = allocate_integers(loader, channels)


cdef inline void prepare_band(BandCheck* b, double sfreq) noexcept nogil:
    cdef Band* f = &b.filter
    design_band_filter(f.taps, f.length, sfreq, b.top, b.design_space)
    memcpy(f.taps + f.length, f.taps, f.length * sizeof(double))


cdef inline void _enter_first(BandCheck* b, int64_t c, double energy) noexcept nogil:
    """Enter one of a channel's FIRST_CELLS, which are repeated to fill the circle."""
    cdef Band* f = &b.filter
    cdef double share = 1.0 / (b.entered[c] + 1)  # in their geometric mean
    cdef int64_t i
    for i from b.entered[c] <= i < RECENT_CELLS by FIRST_CELLS:
        f.recent[i * f.width + c] = energy
    f.usual[c] = pow(f.usual[c], 1 - share) * pow(energy, share)
    b.entered[c] += 1


cdef inline void forget_band_level(BandCheck* b, int64_t c) noexcept nogil:
    """Let the next cells set a channel's median afresh."""
    b.filter.least[c] = 0
    b.entered[c] = 0
    b.before[c] = INFINITY
    b.starting = True


cdef inline void restart_band(BandCheck* b) noexcept nogil:
    cdef Band* f = &b.filter
    cdef int64_t c
    memset(f.samples, 0, f.length * f.width * sizeof(double))
    f.head = f.outputs = f.oldest = b.all_clean_from = 0
    b.any_loud = False
    for c in range(f.width):
        f.energy[c] = 0
        f.usual[c] = INFINITY  # so that the padding is always ordinary
    for c in range(b.channels):
        forget_band_level(b, c)
        b.clean_from[c] = b.loud[c] = 0
        while b.level != NULL and b.level[c] > MIN_VARIANCE and b.entered[c] < FIRST_CELLS:
            _enter_first(b, c, OUTPUTS_PER_CELL * b.level[c])


cdef inline bint _is_mostly_over(const Band* f, int64_t c, double limit) noexcept nogil:
    """Whether this cell's energy is over `limit`, and so are half of the recent ones."""
    cdef int64_t i, over = 0
    for i in range(RECENT_CELLS if f.energy[c] > limit else 0):
        over += f.recent[i * f.width + c] > limit
    return 2 * over >= RECENT_CELLS


cdef inline bint _is_loud(Band* f, int64_t c) noexcept nogil:
    """Compare this cell with the median of the recent ones.

    Also renews `f.least`, which spares most cells that search.
    """
    cdef const double* recent = f.recent + c
    cdef double energy = f.energy[c], limit = energy / LOUD_RATIO, least = recent[0]
    cdef int64_t i, quieter = 0
    if not (energy > ORDINARY_RATIO * f.usual[c] and energy > LOUD_RATIO * f.least[c]):
        return False
    for i in range(RECENT_CELLS):
        quieter += recent[i * f.width] < limit
        least = min(least, recent[i * f.width])
    f.least[c] = least
    return 2 * quieter > RECENT_CELLS


cdef inline void _judge(BandCheck* b, int64_t cell_start) noexcept nogil:
    """Write `b.loud` for this cell so far.

    The filter may still hold the start of the run, or a fault that has been flagged. Then only the
    cell's last output can be free of it, and stands for all of them.
    """
    cdef Band* f = &b.filter
    cdef int64_t c, clean
    for c in range(b.channels):
        clean = cell_start - b.clean_from[c]  # the samples before this cell that can be used
        if clean < f.length:
            if f.outputs < OUTPUTS_PER_CELL:
                continue
            f.energy[c] = NAN
            if clean + f.cell >= f.length:
                f.energy[c] = OUTPUTS_PER_CELL * f.output[c] * f.output[c]
        if b.entered[c] == FIRST_CELLS and _is_loud(f, c):
            b.loud[c] = b.any_loud = True


cdef inline void check_band(
    BandCheck* b, const Kernels* kernels, const double* frames, int64_t count, int64_t position,
    int64_t cell_start,
) noexcept nogil:
    """Take in `count` frames of one cell, which begin at the sample `position`, and judge them."""
    cdef int64_t before = b.filter.outputs
    cdef bint ordinary = kernels.filter_band(&b.filter, frames, count, position - cell_start)
    cdef bint clean = cell_start - b.all_clean_from >= b.filter.length
    if b.filter.outputs > before and not (ordinary and clean):
        _judge(b, cell_start)


cdef inline double _growth_of_others(const BandCheck* b, int64_t c) noexcept nogil:
    """The geometric mean of their energies over those `before`, but at least 1."""
    cdef double logs = 0, growth
    cdef int64_t other, count = 0
    for other in range(b.channels):
        growth = b.filter.energy[other] / b.before[other]
        if other != c and isfinite(growth) and growth > 0:
            logs += log(growth)
            count += 1
    return exp(max(logs / count, 0.0)) if count else INFINITY


cdef inline void find_outgrown(BandCheck* b, const int64_t* unstable) noexcept nogil:
    """At the end of a cell, write `b.outgrown`, and count those channels as loud.

    Only an `unstable` channel can be one, so a level that changes slowly is still drift.
    """
    cdef Band* f = &b.filter
    cdef double limit
    cdef int64_t c
    for c in range(b.channels):
        if not unstable[c] and b.entered[c] == FIRST_CELLS:
            b.before[c] = f.usual[c]
    for c in range(b.channels):
        limit = ARTIFACT_RATIO * b.before[c]
        b.outgrown[c] = (
            unstable[c] and _is_mostly_over(f, c, limit)
            and _is_mostly_over(f, c, limit * _growth_of_others(b, c)))
        if b.outgrown[c]:
            b.loud[c] = b.any_loud = True
            f.usual[c] = b.before[c]  # so that the check is as keen as ever once it is mended


cdef inline void note_fault(BandCheck* b, int64_t c, int64_t cell_end, bint dead) noexcept nogil:
    """Note that another check has flagged this cell. A `dead` one says nothing of the level."""
    b.clean_from[c] = b.all_clean_from = cell_end
    if dead:
        b.filter.energy[c] = NAN


cdef inline void close_band_cell(BandCheck* b, const Kernels* kernels) noexcept nogil:
    """Add this cell to each channel's recent ones, and clear it for the next."""
    cdef double* energy = b.filter.energy
    cdef int64_t c
    if b.starting:
        b.starting = False
        for c in range(b.channels):
            if b.entered[c] < FIRST_CELLS and isfinite(energy[c]) and energy[c] > 0:
                _enter_first(b, c, energy[c])
                energy[c] = 0  # so that it is not entered again
            b.starting |= b.entered[c] < FIRST_CELLS
    kernels.enter_band_cell(&b.filter)
    if b.any_loud:
        memset(b.loud, 0, b.channels * sizeof(int64_t))
        b.any_loud = False
