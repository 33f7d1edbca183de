"""Tells mains hum from an artifact, for a model whose filters remove hum.

Hum can make the steps between samples hundreds of times their usual size. It is recognised by
fitting sine waves at 50 or 60 Hz and their harmonics to the steps of one cell.
"""

from libc.math cimport M_PI, cos, fabs, floor, sin, sqrt
from libc.stdint cimport int64_t

from native.engine.algebra cimport dot
from native.engine.loader cimport Loader, allocate, integer
from native.kernels.table cimport Band


cdef extern from *:
    # The share of a cell's energy that the waves must explain. Noise has next to no chance of it.
    const double HUM_SHARE "0.95"
    # In Hz. A harmonic that is aliased lower than this could not be told from EEG.
    const double LOWEST_ALIAS "39.0"
    # A wave that adds less than this to a basis, per sample, is in it already.
    const double MIN_NEW_ENERGY "1e-12"


cdef enum:
    MAINS_COUNT = 2
    HARMONICS = 9  # the highest multiple that is fitted
    ALIASED_HARMONICS = 3  # and the highest that is fitted above half the sampling rate
    MAX_WAVES = 2 * HARMONICS + 2  # for each mains frequency


cdef struct Basis:
    # Orthonormal waves, as rows.
    double* waves
    int64_t count
    int64_t length


cdef struct Hum:
    bint filtered  # whether the pipeline removes hum; if not, hum is an artifact like any other
    Basis bases[MAINS_COUNT]
    double* steps  # of one channel


cdef inline double mains_frequency(int64_t index) noexcept nogil:
    return 60.0 if index else 50.0


cdef inline void remove_projection(const Basis* basis, double* x) noexcept nogil:
    """Subtract from `x` its projection on `basis`."""
    cdef const double* wave
    cdef double weight
    cdef int64_t w, t
    for w in range(basis.count):
        wave = basis.waves + w * basis.length
        weight = dot(wave, x, basis.length)
        for t in range(basis.length):
            x[t] -= weight * wave[t]


cdef inline void add_waves(
    Basis* basis, double cycles, bint drifting, const double* taper
) noexcept nogil:
    """Add a cosine and a sine of `cycles` per sample, times `taper` unless that is NULL.

    If `drifting`, add both times a ramp too, which lets them fit a frequency that is slightly off.
    """
    cdef double* wave
    cdef double time, energy
    cdef int64_t w, t
    for w in range(4 if drifting else 2):
        wave = basis.waves + basis.count * basis.length
        for t in range(basis.length):
            time = t - (basis.length - 1) / 2.0
            wave[t] = sin(2 * M_PI * cycles * time) if w % 2 else cos(2 * M_PI * cycles * time)
            wave[t] *= (time / basis.length if w >= 2 else 1) * (1 if taper == NULL else taper[t])
        remove_projection(basis, wave)
        energy = dot(wave, wave, basis.length)
        if energy > MIN_NEW_ENERGY * basis.length:
            for t in range(basis.length):
                wave[t] /= sqrt(energy)
            basis.count += 1


cdef inline void add_hum(
    Basis* basis, double mains, double sfreq, int64_t harmonics, const double* taper
) noexcept nogil:
    """Add the waves of hum at `mains` Hz, up to its multiple `harmonics`."""
    cdef double cycles, alias
    cdef int64_t multiple
    add_waves(basis, mains / sfreq, True, taper)
    for multiple in range(2, harmonics + 1):
        cycles = multiple * mains / sfreq
        alias = fabs(cycles - floor(cycles + 0.5)) * sfreq
        if cycles <= 0.5 or (multiple <= ALIASED_HARMONICS and alias >= LOWEST_ALIAS):
            add_waves(basis, cycles, False, taper)


cdef inline void bind_hum(Hum* hum, Loader* loader, int64_t cell) noexcept nogil:
    cdef int64_t m
    hum.filtered = integer(loader, "health.hum_filtered", 0, 1)
    if hum.filtered:
        hum.steps = allocate(loader, cell - 1)
        for m in range(MAINS_COUNT):
            hum.bases[m].length = cell - 1
            hum.bases[m].waves = allocate(loader, MAX_WAVES * (cell - 1))


cdef inline void prepare_hum(Hum* hum, double sfreq) noexcept nogil:
    cdef int64_t m
    for m in range(MAINS_COUNT if hum.filtered else 0):
        add_hum(&hum.bases[m], mains_frequency(m), sfreq, HARMONICS, NULL)


cdef inline double share_without_hum(Hum* hum, const Band* band, int64_t c) noexcept nogil:
    """The share of channel `c`'s squared steps that is not hum, or 1 unless nearly all of it is.

    The steps are those of the last cell's worth of samples that `band` has kept.
    """
    cdef const double* samples = band.samples + c
    cdef int64_t m, t, row, before, length = hum.bases[0].length
    cdef double whole, rest
    for m in range(MAINS_COUNT):
        row = (band.head + band.length - band.cell) % band.length
        for t in range(length):
            before, row = row, row + 1 if row + 1 < band.length else 0
            hum.steps[t] = samples[row * band.width] - samples[before * band.width]
        whole = dot(hum.steps, hum.steps, length)
        remove_projection(&hum.bases[m], hum.steps)
        rest = dot(hum.steps, hum.steps, length)
        if rest < (1 - HUM_SHARE) * whole:
            return rest / whole
    return 1
