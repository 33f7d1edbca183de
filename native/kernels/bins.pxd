"""The frequencies at which an AR spectrum is sampled, as BCI2000 defines them."""

from libc.math cimport M_PI, cos, sin
from libc.stdint cimport int64_t

from native.kernels.table cimport Bins


cdef extern from *:
    const double BIN_ROUNDING "1e-9"  # in bins: keeps the last bin if rounding puts it just outside


cdef enum:
    GROUP = 5  # points that are evaluated together, and share a division
    MAX_BINS = 4096
    MAX_POINTS = 1024  # in one bin


cdef inline int64_t count_bins(
    double sfreq, double first, double last, double width
) noexcept nogil:
    """How many bins are centred from `first` to `last` Hz, or 0 if they make no sense."""
    if not (0 <= first <= last <= sfreq / 2 and 0 < width <= sfreq
            and last - first < (MAX_BINS - 1) * width):
        return 0
    return <int64_t>((last - first) / width + 1 + BIN_ROUNDING)


cdef inline int64_t coefficient_pairs(int64_t order) noexcept nogil:
    """How many pairs of coefficients lie at equal distances from the middle of a polynomial."""
    return (order + 1) // 2


cdef inline int64_t _slots(const Bins* bins) noexcept nogil:
    """The points of one bin, rounded up to whole groups."""
    return (bins.points + GROUP - 1) // GROUP * GROUP


cdef inline int64_t bin_table_size(const Bins* bins) noexcept nogil:
    return bins.count * _slots(bins) * 2 * coefficient_pairs(bins.order)


cdef inline void bin_table(
    const Bins* bins, double first, double width, double* table
) noexcept nogil:
    """Write the cosines and sines that evaluate an AR polynomial at each point to `table`.

    `first` and `width` are in cycles per sample. Bin b is centred on first + b width, and its
    points lie in the middles of equal parts of it. Phases are measured from the middle coefficient,
    so the two coefficients at equal distances from it share a cosine and a sine. The values of a
    GROUP of points are interleaved, in the order in which spectrum.pxd reads them.
    """
    cdef double place, angle, real, imaginary, c, s
    cdef double* at
    cdef int64_t slot, i, slots = _slots(bins), pairs = coefficient_pairs(bins.order)
    for slot in range(bins.count * slots):
        place = slot // slots + (slot % slots + 0.5) / bins.points - 0.5
        angle = 2 * M_PI * (first + width * place)
        c, s = cos(angle), sin(angle)
        real, imaginary = (cos(angle / 2), sin(angle / 2)) if bins.order % 2 else (c, s)
        at = table + (slot - slot % GROUP) * 2 * pairs + slot % GROUP
        for i in range(pairs):
            at[2 * i * GROUP] = real
            at[(2 * i + 1) * GROUP] = imaginary
            real, imaginary = real * c - imaginary * s, real * s + imaginary * c
