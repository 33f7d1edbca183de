"""The functions of bcimod.h."""

from native.engine.types cimport Status, status_text


cdef public const char* bcimod_status_text(Status status) noexcept nogil:
    return status_text(status)
