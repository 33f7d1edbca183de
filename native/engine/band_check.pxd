"""The artifact check in the decoder's band, for bursts that are large without being steep.

A short FIR filter passes about 8 Hz to the top of the band, and has zeros at 0 Hz and at the mains
frequencies. Only its energy is wanted, so it is evaluated at a few samples of each cell. Unlike a
recursive filter, it forgets a spike or a NaN by itself. A cell is loud if its energy is over
LOUD_RATIO times the median of that channel's recent cells, unless the channel has only come back to
its usual level after a quiet stretch.
"""

from libc.math cimport M_PI, NAN, isfinite, pow, sin
from libc.stdint cimport int64_t

from native.engine.hum cimport (
    ALIASED_HARMONICS, MAINS_COUNT, Basis, add_hum, add_waves, mains_frequency, remove_projection
)
from native.engine.loader cimport Loader, allocate, allocate_integers, bounded, length_of, number
from native.engine.ring cimport Ring, append, bind_ring, clear_ring, latest
from native.kernels.constants cimport HUGE, MAX_VARIANCE, MIN_VARIANCE
from native.kernels.table cimport Kernels, padded


cdef extern from *:
    # 15 times the amplitude, where the steps have 10. A cell holds about one cycle of a rhythm, so
    # its energy in the band varies more than that of its steps.
    const double LOUD_RATIO "225.0"
    # Ordinary cells stay under this many times the usual energy, so those are never loud.
    const double ORDINARY_RATIO "30.0"
    # The factor by which a cell moves the usual energy, which can thus halve or double in 22 s.
    const double USUAL_STEP "1.004"


cdef enum:
    OUTPUTS_PER_CELL = 8
    MIN_TAPS = 16  # the filter is a cell long, but at low rates its zeros need more
    RECENT_CELLS = 128  # in the median, which therefore accepts a new level after 8 s
    FIRST_CELLS = 8  # without a stored level, these set the median, and are not judged
    # The rows of work space that `design_band_filter` needs: a taper, and the waves to remove.
    DESIGN_ROWS = 3 + MAINS_COUNT * (2 * ALIASED_HARMONICS + 2)


cdef struct BandCheck:
    int64_t channels
    int64_t cell
    double top  # of the band, in Hz
    const double* level  # each channel's typical squared output in calibration, or NULL
    double* taps  # as many as `samples` holds
    double* design_space
    Ring samples  # the latest, as the host sent them
    int64_t outputs  # how many of this cell's have been computed
    double* output  # the latest
    double* energy  # the sum of this cell's squared outputs
    double* recent  # RECENT_CELLS x channels: the energies of earlier cells, in a circle
    int64_t* entered  # how many each channel has entered there
    double* usual  # a median of the energies that moves far more slowly
    double* least  # no recent energy is under this, so most cells pass without a search
    int64_t* clean_from  # the end of the last cell in which the other checks found a fault
    int64_t* loud  # the verdict on this cell so far
    bint any_loud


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
    cdef int64_t length = band_filter_length(cell)
    b.channels = channels
    b.cell = cell
    b.top = number(loader, "health.band_top", 0, HUGE)
    if length_of(loader, "health.band_level") > 0:
        b.level = bounded(loader, "health.band_level", channels, 0, MAX_VARIANCE)
    b.taps = allocate(loader, length)
    b.design_space = allocate(loader, DESIGN_ROWS * length)
    bind_ring(&b.samples, loader, padded(channels), length)
    b.output = allocate(loader, padded(channels))
    b.energy = allocate(loader, channels)
    b.recent = allocate(loader, channels * RECENT_CELLS)
    b.entered = allocate_integers(loader, channels)
    b.usual = allocate(loader, channels)
    b.least = allocate(loader, channels)
    b.clean_from = allocate_integers(loader, channels)
    b.loud = allocate_integers(loader, channels)


cdef inline void prepare_band(BandCheck* b, double sfreq) noexcept nogil:
    design_band_filter(b.taps, b.samples.capacity, sfreq, b.top, b.design_space)


cdef inline void _enter(BandCheck* b, int64_t c, double energy) noexcept nogil:
    """Add a cell to the recent ones. The first few are repeated until they fill the circle."""
    cdef double* recent = b.recent + c
    cdef double share
    cdef int64_t i
    recent[b.entered[c] % RECENT_CELLS * b.channels] = energy
    if b.entered[c] < FIRST_CELLS:
        for i from b.entered[c] <= i < RECENT_CELLS by FIRST_CELLS:
            recent[i * b.channels] = energy
        share = 1.0 / (b.entered[c] + 1)  # in their geometric mean
        b.usual[c] = pow(b.usual[c], 1 - share) * pow(energy, share)
    else:
        b.usual[c] *= USUAL_STEP if energy > b.usual[c] else 1 / USUAL_STEP
    b.entered[c] += 1
    b.least[c] = min(b.least[c], energy)


cdef inline void forget_band_level(BandCheck* b, int64_t c) noexcept nogil:
    """Let the next cells set a channel's median afresh."""
    b.least[c] = 0
    b.entered[c] = 0


cdef inline void restart_band(BandCheck* b) noexcept nogil:
    cdef int64_t c
    clear_ring(&b.samples)
    b.outputs = 0
    b.any_loud = False
    for c in range(b.channels):
        forget_band_level(b, c)
        b.energy[c] = 0
        b.clean_from[c] = b.loud[c] = 0
        while b.level != NULL and b.level[c] > MIN_VARIANCE and b.entered[c] < FIRST_CELLS:
            _enter(b, c, OUTPUTS_PER_CELL * b.level[c])


cdef inline bint _is_loud(BandCheck* b, int64_t c) noexcept nogil:
    """Compare this cell with the median of the recent ones. Also renews `b.least`."""
    cdef const double* recent = b.recent + c
    cdef double limit = b.energy[c] / LOUD_RATIO, least = recent[0]
    cdef int64_t i, quieter = 0
    if b.entered[c] < FIRST_CELLS or b.energy[c] < ORDINARY_RATIO * b.usual[c]:
        return False
    for i in range(RECENT_CELLS):
        quieter += recent[i * b.channels] < limit
        least = min(least, recent[i * b.channels])
    b.least[c] = least
    return 2 * quieter > RECENT_CELLS


cdef inline void _judge(BandCheck* b, int64_t cell_start) noexcept nogil:
    """Write `b.loud` for this cell so far.

    The filter may still hold the start of the run, or a fault that has been flagged. Then only the
    cell's last output can be free of it, and stands for all of them.
    """
    cdef int64_t c, clean, length = b.samples.capacity
    for c in range(b.channels):
        clean = cell_start - b.clean_from[c]  # the samples before this cell that can be used
        if clean < length:
            if b.outputs < OUTPUTS_PER_CELL:
                continue
            b.energy[c] = NAN
            if clean + b.cell >= length:
                b.energy[c] = OUTPUTS_PER_CELL * b.output[c] * b.output[c]
        if b.energy[c] > LOUD_RATIO * b.least[c] and _is_loud(b, c):
            b.loud[c] = b.any_loud = True


cdef inline void check_band(
    BandCheck* b, const Kernels* kernels, const double* frames, int64_t count, int64_t position,
    int64_t cell_start,
) noexcept nogil:
    """Take in `count` frames of one cell, which begin at the sample `position`, and judge them."""
    cdef Ring* ring = &b.samples
    cdef int64_t c, due, done = 0, before = b.outputs
    while b.outputs < OUTPUTS_PER_CELL:
        due = cell_start - position + (b.outputs + 1) * b.cell // OUTPUTS_PER_CELL
        if due > count:
            break
        append(ring, frames + done * ring.width, due - done)
        done = due
        kernels.combine(latest(ring, ring.capacity), ring.capacity, ring.width, b.taps, b.output)
        for c in range(b.channels):
            b.energy[c] += b.output[c] * b.output[c]
        b.outputs += 1
    append(ring, frames + done * ring.width, count - done)
    if b.outputs > before:
        _judge(b, cell_start)


cdef inline void note_fault(BandCheck* b, int64_t c, int64_t cell_end, bint dead) noexcept nogil:
    """Note that another check has flagged this cell. A `dead` one says nothing of the level."""
    b.clean_from[c] = cell_end
    if dead:
        b.energy[c] = NAN


cdef inline void close_band_cell(BandCheck* b) noexcept nogil:
    """Add this cell to each channel's recent ones, and clear it for the next."""
    cdef int64_t c
    for c in range(b.channels):
        if isfinite(b.energy[c]) and b.energy[c] > 0:
            _enter(b, c, b.energy[c])
        b.energy[c] = 0
        b.loud[c] = False
    b.outputs = 0
    b.any_loud = False
