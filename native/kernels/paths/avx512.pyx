"""The kernels, compiled for AVX-512."""

from native.kernels.paths.fill cimport fill
from native.kernels.table cimport Kernels


cdef public void bcm_use_avx512(void* table) noexcept nogil:
    fill(<Kernels*>table)
