"""The frequencies at which an AR spectrum is sampled, as BCI2000 defines them."""

from libc.math cimport M_PI, cos, sin
from libc.stdint cimport int64_t

from native.kernels.table cimport Bins


cdef inline int64_t count_bins(double sfreq, double first, double last, double width) noexcept nogil:
    """How many bins are centred from `first` to `last` Hz, or 0 if they make no sense."""
    if not (0 <= first <= last <= sfreq / 2 and 0 < width <= sfreq and last - first < 4095 * width):
        return 0
    return <int64_t>((last - first) / width + 1 + 1e-9)


cdef inline int64_t bin_table_size(const Bins* bins) noexcept nogil:
    return bins.count * bins.points * 2 * (bins.order // 2 + 1)


cdef inline void bin_table(
    const Bins* bins, double first, double width, double* table
) noexcept nogil:
    """Fill in the phases of each point. `first` and `width` are in cycles per sample.

    Bin b is centred on first + b width, and its points lie in the middles of equal parts of it.
    Phases are taken about the middle coefficient, so that two coefficients share each.
    """
    cdef double angle, real, imaginary, c, s
    cdef int64_t point, i
    for point in range(bins.count * bins.points):
        angle = 2 * M_PI * (first + width * ((point + 0.5) / bins.points - 0.5))
        c, s = cos(angle), sin(angle)
        real, imaginary = (cos(angle / 2), sin(angle / 2)) if bins.order % 2 else (1.0, 0.0)
        for i in range(bins.order // 2 + 1):
            table[2 * i] = real
            table[2 * i + 1] = imaginary
            real, imaginary = real * c - imaginary * s, real * s + imaginary * c
        table += 2 * (bins.order // 2 + 1)
