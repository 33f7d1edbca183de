"""The kernels, compiled for AVX2 with FMA."""

from native.kernels.paths.fill cimport fill
from native.kernels.table cimport Kernels


cdef public void bcm_use_avx2(void* table) noexcept nogil:
    fill(<Kernels*>table)
