"""The adapted state, as a model file."""

from libc.errno cimport errno
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from native.engine.model_file cimport write_checksum
from native.engine.types cimport ERROR_CAPACITY, ERROR_MEMORY, ERROR_NULL, OK, Status
from native.library.files cimport set_errno, write_atomically


cdef public Status bcimod_save_memory(
    const Handle* h, void* buffer, size_t capacity
) noexcept nogil:
    if h == NULL or buffer == NULL:
        return ERROR_NULL
    if capacity < h.info.state_size:
        return ERROR_CAPACITY
    memcpy(buffer, h.decoder.loader.image, h.info.state_size)
    write_checksum(<char*>buffer, h.info.state_size)
    return OK


cdef public Status bcimod_save(const Handle* h, const char* path) noexcept nogil:
    if h == NULL or path == NULL:
        return ERROR_NULL
    cdef void* model = malloc(h.info.state_size)
    if model == NULL:
        return ERROR_MEMORY
    bcimod_save_memory(h, model, h.info.state_size)
    cdef Status status = write_atomically(path, model, h.info.state_size)
    cdef int cause = errno
    free(model)
    set_errno(cause)
    return status
