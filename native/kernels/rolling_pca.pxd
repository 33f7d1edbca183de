"""Principal components, normalised by their recent values (Spüler et al., 2012)."""

from libc.stdint cimport int64_t
from libc.string cimport memcpy, memmove

from native.kernels.dense cimport combine, matvec
from native.kernels.table cimport Rolling


cdef inline void rolling_pca(const Rolling* r, const double* x, double* out) noexcept nogil:
    """The components of `x`, or `x` itself without a matrix. The caller takes `baseline` off."""
    cdef int64_t i
    if r.matrix == NULL:
        memcpy(out, x, r.outputs * sizeof(double))
        return
    matvec(r.matrix, r.outputs, r.inputs, x, out)
    for i in range(r.outputs):
        out[i] -= r.offset[i]


cdef inline void rolling_push(Rolling* r, const double* components) noexcept nogil:
    """Put `components` into the buffer in place of the oldest, or nothing if it is NULL.

    The baseline is summed from the buffer each time. That is small beside the projection, serves
    any window shape, and leaves no rounding behind to add up over a session.
    """
    cdef int64_t kept = (r.length - 1) * r.outputs
    if components != NULL and r.length > 0:
        memmove(r.buffer, r.buffer + r.outputs, kept * sizeof(double))
        memcpy(r.buffer + kept, components, r.outputs * sizeof(double))
    combine(r.buffer, r.length, r.outputs, r.weights, r.baseline)
