"""Errors and arrays, for all the bindings."""

cimport numpy as cnp
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from native.engine.types cimport ERROR_MEMORY, OK, Status, status_text

import numpy as np

from bcimod.errors import Error


cdef int check_status(Status status) except -1:
    if status == ERROR_MEMORY:
        raise MemoryError
    if status != OK:
        raise Error(status_text(status).decode())
    return 0


cdef inline double* values_of(object array) noexcept:
    return <double*>cnp.PyArray_DATA(<cnp.ndarray>array)


cdef inline int64_t extent(object array, int axis) noexcept:
    return cnp.PyArray_DIM(<cnp.ndarray>array, axis)


cdef inline bint is_plain(object array, int dimensions) noexcept:
    return (
        cnp.PyArray_Check(array)
        and cnp.PyArray_NDIM(<cnp.ndarray>array) == dimensions
        and cnp.PyArray_TYPE(<cnp.ndarray>array) == cnp.NPY_FLOAT64
        and cnp.PyArray_ISCARRAY_RO(<cnp.ndarray>array)
    )


cdef inline object readable(object values, int dimensions, str name):
    """`values` as a C-contiguous array of doubles, copied only if need be."""
    if is_plain(values, dimensions):
        return values
    try:
        array = np.asarray(values).astype(np.float64, order="C", casting="same_kind")
    except (TypeError, ValueError):
        raise Error(f"{name} must be an array of real numbers") from None
    if array.ndim != dimensions:
        raise Error(f"{name} must be {dimensions}-dimensional, but its shape is {array.shape}")
    return array


cdef inline int writable(object array, int dimensions, str name) except -1:
    if not (is_plain(array, dimensions) and cnp.PyArray_ISWRITEABLE(<cnp.ndarray>array)):
        raise Error(
            f"{name} is changed in place, so it must be a writable, C-contiguous, "
            f"{dimensions}-dimensional array of float64"
        )
    return 0


cdef inline object empty(int64_t rows, int64_t columns=-1):
    cdef cnp.npy_intp[2] shape = [rows, columns]
    return cnp.PyArray_EMPTY(1 if columns < 0 else 2, shape, cnp.NPY_FLOAT64, 0)


cdef inline object copied(const double* values, int64_t size):
    array = empty(size)
    memcpy(values_of(array), values, size * sizeof(double))
    return array
