"""The kernels, compiled for any processor."""

from native.kernels.paths.fill cimport fill
from native.kernels.table cimport Kernels


cdef public void bcm_use_portable(void* table) noexcept nogil:
    fill(<Kernels*>table)
