"""Reading and writing whole files. After ERROR_FILE, errno is that of the step that failed."""

from libc.errno cimport EEXIST, ENOMEM, errno
from libc.stdio cimport FILE, fclose, ferror, fread, fwrite, snprintf
from libc.stdlib cimport free, malloc, realloc
from libc.string cimport strlen

from native.engine.model_file cimport MAX_MODEL_BYTES, check_file
from native.engine.types cimport ERROR_FILE, ERROR_MEMORY, ERROR_NOT_A_MODEL, ERROR_SIZE, OK, Status


cdef extern from "shim/file.h" nogil:
    FILE* bcm_open(const char* path)
    char* bcm_follow_links(const char* path)
    FILE* bcm_create(const char* path, const char* target)
    bint bcm_sync(FILE* file)
    bint bcm_replace(const char* source, const char* target)
    void bcm_remove(const char* path)


cdef enum:
    FIRST_READ = 4096
    MAX_TEMPORARIES = 10000


cdef inline void set_errno(int cause) noexcept nogil:
    """Restore errno after a clean-up, which may have changed it."""
    (&errno)[0] = cause


cdef inline Status _read_all(FILE* file, char** data, size_t* size) noexcept nogil:
    cdef size_t capacity = FIRST_READ
    cdef char* grown
    while True:
        grown = <char*>realloc(data[0], capacity)
        if grown == NULL:
            return ERROR_MEMORY
        data[0] = grown
        size[0] += fread(grown + size[0], 1, capacity - size[0], file)
        if size[0] < capacity:
            return ERROR_FILE if ferror(file) else OK
        if size[0] > MAX_MODEL_BYTES:
            return ERROR_SIZE
        if capacity == FIRST_READ and check_file(grown, capacity) == ERROR_NOT_A_MODEL:
            return ERROR_NOT_A_MODEL  # a recording given by mistake may be gigabytes long
        capacity = min(2 * capacity, <size_t>MAX_MODEL_BYTES + 1)


cdef inline Status read_model(const char* path, char** data, size_t* size) noexcept nogil:
    """`data` and `size` begin as NULL and 0. The caller frees `data` whether or not this works."""
    cdef FILE* file = bcm_open(path)
    if file == NULL:
        return ERROR_FILE
    cdef Status status = _read_all(file, data, size)
    cdef int cause = errno
    fclose(file)
    set_errno(cause)
    return status


cdef inline FILE* _create_temporary(const char* path, char* temporary, size_t room) noexcept nogil:
    """A new file beside `path`, under a name that no other writer has."""
    cdef FILE* file = NULL
    cdef int number
    for number in range(MAX_TEMPORARIES):
        snprintf(temporary, room, "%s.%d.tmp", path, number)
        file = bcm_create(temporary, path)
        if file != NULL or errno != EEXIST:
            break
    return file


cdef inline Status _replace_file(const char* path, const void* data, size_t size) noexcept nogil:
    cdef size_t room = strlen(path) + 16
    cdef char* temporary = <char*>malloc(room)
    if temporary == NULL:
        return ERROR_MEMORY
    cdef FILE* file = _create_temporary(path, temporary, room)
    cdef bint written = file != NULL and fwrite(data, 1, size, file) == size and bcm_sync(file)
    cdef int cause = errno
    if file != NULL:
        if written:
            written = fclose(file) == 0 and bcm_replace(temporary, path)
            cause = errno
        else:
            fclose(file)
        if not written:
            bcm_remove(temporary)
    free(temporary)
    set_errno(cause)
    return OK if written else ERROR_FILE


cdef inline Status write_atomically(const char* path, const void* data, size_t size) noexcept nogil:
    """Write a temporary file and rename it, so that a crash leaves the old file or the new one."""
    cdef char* target = bcm_follow_links(path)
    if target == NULL:
        return ERROR_MEMORY if errno == ENOMEM else ERROR_FILE
    cdef Status status = _replace_file(target, data, size)
    cdef int cause = errno
    free(target)
    set_errno(cause)
    return status
