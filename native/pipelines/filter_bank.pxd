"""The front end of `csp` and `auto`: spatial filters, each followed by its own band-pass.

The two steps commute, and in this order only the few projected channels are filtered.
"""

from libc.stdint cimport int64_t
from libc.string cimport memset

from native.engine.loader cimport Loader, allocate, integer, numbers, require
from native.engine.ring cimport Ring, append
from native.kernels.table cimport PAD, SPARE_FRAMES, Kernels, padded
from native.pipelines.pipeline cimport TILE


cdef struct FilterBank:
    int64_t channels
    int64_t outputs
    int64_t width  # of a frame of those
    # If not 0, output i of band b is computed in column i * bands + b of a frame. It is passed on
    # in column i * PAD + b, so that a vector holds that output of every band.
    int64_t bands
    int64_t signals  # the columns that are passed on
    int64_t sections  # of second order, in each band-pass
    const double* stored_filters  # outputs x channels
    const double* stored_sos  # outputs x sections x 5
    double* matrix  # `stored_filters`, laid out for the `project` kernel
    double* coefficients  # `stored_sos`, laid out for the `iir` kernel
    double* state
    double* frames
    double* spread  # `frames` as they are passed on, if there are bands


cdef inline void bind_bank(
    FilterBank* bank, Loader* loader, int64_t channels, int64_t bands
) noexcept nogil:
    bank.channels = channels
    bank.outputs = integer(loader, "bank.outputs", 1, 4096)
    bank.bands = bands
    bank.width = padded(bank.outputs)
    bank.signals = bank.outputs // bands * PAD if bands else bank.outputs
    require(loader, bands == 0 or bank.outputs % bands == 0)
    bank.sections = integer(loader, "bank.sections", 0, 32)
    bank.stored_filters = numbers(loader, "bank.filters", bank.outputs * channels)
    bank.stored_sos = numbers(loader, "bank.sos", bank.outputs * bank.sections * 5)
    bank.matrix = allocate(loader, padded(channels) * bank.width)
    bank.coefficients = allocate(loader, bank.sections * 5 * bank.width)
    bank.state = allocate(loader, (1 + 2 * bank.sections) * bank.width)
    bank.frames = allocate(loader, (TILE + SPARE_FRAMES) * bank.width)
    bank.spread = allocate(loader, TILE * bank.signals if bands else 0)


cdef inline void prepare_bank(FilterBank* bank) noexcept nogil:
    """Write `bank.matrix` and `bank.coefficients` from the model's entries."""
    cdef int64_t o, i, lane, size, terms = 5 * bank.sections
    for o in range(bank.outputs):
        lane = o
        if bank.bands:
            size = bank.outputs // bank.bands
            lane = o % size * bank.bands + o // size
        for i in range(bank.channels):
            bank.matrix[i * bank.width + lane] = bank.stored_filters[o * bank.channels + i]
        for i in range(terms):
            bank.coefficients[i * bank.width + lane] = bank.stored_sos[o * terms + i]


cdef inline void restart_bank(FilterBank* bank) noexcept nogil:
    memset(bank.state, 0, (1 + 2 * bank.sections) * bank.width * sizeof(double))


cdef inline void feed_bank(
    FilterBank* bank, const Kernels* kernels, const double* steps, int64_t count, Ring* ring
) noexcept nogil:
    kernels.project(steps, count, padded(bank.channels), bank.matrix, bank.width, bank.frames)
    kernels.iir(bank.frames, count, bank.width, bank.sections, bank.coefficients, False, bank.state)
    if bank.bands:
        kernels.spread(bank.frames, count, bank.width, bank.signals // PAD, bank.bands, bank.spread)
    append(ring, bank.spread if bank.bands else bank.frames, count)
