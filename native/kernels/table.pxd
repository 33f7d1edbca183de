"""What the rest of the native code sees of the kernels: their types, and one table of them.

Signal is held as frames: one row per sample, `width` doubles long, where `width` is the number
of channels rounded up to PAD. So a vector holds neighbouring channels, on every CPU path.
"""

from libc.stdint cimport int64_t
from libc.stdlib cimport getenv
from libc.string cimport strcmp


cdef extern from "shim/cpu.h" nogil:
    bint cpu_has_avx2()
    bint cpu_has_avx512()
    void bcm_use_portable(void* table)
    void bcm_use_avx2(void* table)
    void bcm_use_avx512(void* table)


cdef enum:
    PAD = 8  # the lanes of the widest vector
    SPARE_FRAMES = 3  # `project` works on four frames at a time, so it may overrun by this many
    ARTIFACT_RATIO = 100  # a cell with this many times the usual energy holds an artifact


cdef enum:
    # Of the check in the decoder's band.
    OUTPUTS_PER_CELL = 8
    RECENT_CELLS = 128  # in the median, which therefore accepts a new level after 8 s
    ORDINARY_RATIO = 30  # ordinary cells stay under this many times the usual energy


cdef enum:
    # What `screen` found, in any channel.
    FAULT = 1  # energy over the ceiling or not finite, or a flat stretch
    LOW_ENERGY = 2  # energy under the floor, which is a fault only once the cell is complete


cdef struct Screen:
    # Signal health by channel, over one cell of the health grid. Arrays are `width` long.
    int64_t width
    double flat_run  # this many equal samples in a row are a fault
    double* previous  # the last sample
    double* energy  # the sum of squared steps in this cell
    double* ceiling  # more energy than this is a fault
    double* floor  # less energy than this in a complete cell is a fault
    double* run  # equal samples in a row, now
    double* longest  # the longest such run in this cell


cdef struct Band:
    # An FIR filter for each channel, and the energy of its output. Rows are `width` long.
    int64_t width
    int64_t cell  # its length in samples
    int64_t length  # of the filter: at least a cell
    double* taps  # twice over, so that they can be turned to match `samples`
    double* samples  # `length` rows: the latest, as the host sent them, in a circle
    int64_t head  # the row of the oldest
    int64_t outputs  # how many of this cell's have been computed
    double* output  # the latest
    double* energy  # the sum of this cell's squared outputs
    double* recent  # RECENT_CELLS rows: the energies of earlier cells, in a circle
    int64_t oldest  # the row that this cell's will replace
    double* usual  # a median of the energies that moves far more slowly than that of `recent`
    double* least  # no recent energy is under this


cdef struct Bins:
    # Where an AR spectrum is sampled: see `bin_table`.
    int64_t order
    int64_t count
    int64_t points  # per bin
    const double* table


cdef struct Rolling:
    # A fixed projection, minus a weighted sum of its own recent values.
    int64_t inputs
    int64_t outputs
    int64_t length  # of the buffer
    const double* matrix  # outputs x inputs
    const double* offset  # outputs
    const double* weights  # length, oldest first
    double* buffer  # length x outputs, oldest first
    double* baseline  # outputs: weights @ buffer


cdef struct Rates:
    # How far one step moves each estimate, from 0 to 1.
    double mean
    double difference  # of the class means
    double covariance


cdef struct Kernels:
    const char* name
    void (*ar_spectrum)(
        const Bins*, const double*, const double*, int64_t, double*, double*) noexcept nogil
    void (*burg)(const double*, int64_t, int64_t, int64_t, double*, double*, double*) noexcept nogil
    void (*close_cell)(Screen*) noexcept nogil
    void (*cmac_step)(
        double*, double*, double*, int64_t, int64_t, const double*, const double*, Rates, bint,
        double*) noexcept nogil
    void (*combine)(const double*, int64_t, int64_t, const double*, double*) noexcept nogil
    void (*compose)(double*, int64_t, int64_t, const double*, double*) noexcept nogil
    void (*congruence)(const double*, double*, int64_t, int64_t, double*) noexcept nogil
    void (*covariances)(const double*, int64_t, int64_t, int64_t, double*) noexcept nogil
    void (*eigen)(double*, int64_t, int64_t, double*) noexcept nogil
    void (*enter_band_cell)(Band*) noexcept nogil
    bint (*filter_band)(Band*, const double*, int64_t, int64_t) noexcept nogil
    void (*gather)(
        const char*, bint, const int64_t*, int64_t, int64_t, double*, int64_t) noexcept nogil
    void (*iir)(double*, int64_t, int64_t, int64_t, const double*, bint, double*) noexcept nogil
    void (*log_spectrum)(
        const Bins*, const double*, int64_t, int64_t, int64_t, double*, double*) noexcept nogil
    void (*log_variance)(const double*, int64_t, int64_t, int64_t, bint, double*) noexcept nogil
    void (*logarithms)(double*, int64_t) noexcept nogil
    void (*matvec)(const double*, int64_t, int64_t, const double*, double*) noexcept nogil
    void (*pmean_step)(double*, const double*, int64_t, double) noexcept nogil
    void (*project)(const double*, int64_t, int64_t, const double*, int64_t, double*) noexcept nogil
    void (*rank_one)(double*, int64_t, double, double, const double*) noexcept nogil
    void (*rolling_pca)(const Rolling*, const double*, double*) noexcept nogil
    void (*rolling_push)(Rolling*, const double*) noexcept nogil
    int (*screen)(Screen*, double*, int64_t) noexcept nogil
    bint (*sherman_morrison)(double*, const double*, int64_t, double, double*) noexcept nogil
    void (*spread)(const double*, int64_t, int64_t, int64_t, int64_t, double*) noexcept nogil


cdef inline int64_t padded(int64_t count) noexcept nogil:
    return (count + PAD - 1) // PAD * PAD


cdef inline int64_t burg_work(int64_t samples, int64_t order) noexcept nogil:
    """Doubles of work space for `burg` and `log_spectrum`."""
    return PAD * (2 * samples + 12 * order + 64)


cdef inline int64_t spectrum_work(const Bins* bins) noexcept nogil:
    """Doubles of work space for `ar_spectrum`."""
    return PAD * bins.count + burg_work(0, bins.order)


cdef inline bint _is_wanted(Kernels* table, const char* name, const char* wanted) noexcept nogil:
    """Write `name` to the table, and return whether BCIMOD_ISA allows that path."""
    table.name = name
    return wanted == NULL or wanted[0] == 0 or strcmp(wanted, name) == 0


cdef inline bint choose_kernels(Kernels* table) noexcept nogil:
    """Take the widest CPU path, or the one that BCIMOD_ISA names. False if that cannot run."""
    cdef const char* wanted = getenv("BCIMOD_ISA")
    if cpu_has_avx512() and _is_wanted(table, "avx512", wanted):
        bcm_use_avx512(table)
    elif cpu_has_avx2() and _is_wanted(table, "avx2", wanted):
        bcm_use_avx2(table)
    elif _is_wanted(table, "portable", wanted):
        bcm_use_portable(table)
    else:
        return False
    return True
