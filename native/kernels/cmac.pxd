"""The CMAC step (Llera et al., 2012, equations 13 to 17), for any number of classes."""

from libc.stdint cimport int64_t

from native.kernels.dense cimport rank_one
from native.kernels.pmean cimport pmean_step
from native.kernels.table cimport Rates
from native.shim.vec cimport LANES, fma, load_upto, mul, splat, store_upto, sub, vec


cdef inline void cmac_step(
    double* centre, double* offsets, double* covariances, int64_t classes, int64_t size,
    const double* x, const double* shares, Rates rates, bint centred, double* work,
) noexcept nogil:
    """Move `centre`, `offsets` and `covariances` towards `x`, in place.

    Class k has the mean `centre + offsets[k]`, and the responsibility `shares[k]` for `x`. If
    `centred`, the offsets follow x minus the centre; otherwise they follow x itself, as equation 14
    is printed. `work` holds `size` doubles.
    """
    cdef vec raw, deviation, offset, pull, keep = splat(1 - rates.difference)
    cdef double gain
    cdef int64_t k, j
    for k in range(classes):
        pull = splat(rates.difference * (classes * shares[k] - 1))
        for j from 0 <= j < size by LANES:
            raw = load_upto(x + j, size - j)
            deviation = sub(raw, load_upto(centre + j, size - j))
            offset = load_upto(offsets + k * size + j, size - j)
            store_upto(work + j, sub(deviation, offset), size - j)
            offset = fma(pull, deviation if centred else raw, mul(offset, keep))
            store_upto(offsets + k * size + j, offset, size - j)
        gain = rates.covariance * shares[k]
        rank_one(covariances + k * size * size, size, 1 - gain, gain, work)
    pmean_step(centre, x, size, rates.mean)
