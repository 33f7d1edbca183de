"""Binds the parts of the engine to a model's entries and to their working memory.

The engine works on its own copy of the model file, and learns by changing the entries named
"state.*" in place. Saving is therefore a copy and a checksum, and can leave nothing out.

Each part has a `bind` function, which runs twice: first to check the model and add up the memory
needed, and again to point into that memory. It also runs on each copy of a decoder. So it must only
set sizes and pointers, and must test `status` before it reads through a pointer. After the first
failure, `status` keeps that error and look-ups return harmless values, so they need no test each.
"""

from libc.stdint cimport int64_t, uintptr_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset, strcmp, strlen, strncmp

from native.engine.model_file cimport (
    BYTES, MAX_MODEL_BYTES, NUMBERS, Entry, append_number, check_file, find_entry
)
from native.engine.types cimport (
    ERROR_ISA, ERROR_MALFORMED, ERROR_MEMORY, ERROR_SIZE, ERROR_VERSION, OK, Status
)
from native.kernels.table cimport Kernels, choose_kernels


cdef extern from "entry_defaults.h" nogil:  # setup.py makes it from bcimod/model/entries.py
    ctypedef struct Default "bcm_default":
        const char* name
        double value

    const Default* DEFAULTS "bcm_defaults"
    enum:
        DEFAULT_COUNT "BCM_DEFAULT_COUNT"


cdef enum:
    CACHE_LINE = 64  # arrays begin on a cache line


cdef struct Loader:
    Kernels kernels
    char* image  # the model file with its present state, followed by the file as it was opened
    int64_t size  # of one of those two, in bytes
    char* allocation  # the working memory, as calloc returned it
    char* memory  # its aligned start, or NULL during the first run of `bind`
    int64_t used  # the bytes handed out so far
    Status status


ctypedef void (*Bind)(void* part, Loader* loader) noexcept nogil


cdef inline void require(Loader* loader, bint condition) noexcept nogil:
    if not condition and loader.status == OK:
        loader.status = ERROR_MALFORMED


cdef inline void unknown_name(Loader* loader) noexcept nogil:
    """Refuse a pipeline or rule that this release lacks, as coming from a later one."""
    if loader.status == OK:
        loader.status = ERROR_VERSION


cdef inline int64_t length_of(Loader* loader, const char* name) noexcept nogil:
    """How many numbers an entry has: none if it is absent."""
    cdef Entry* entry = find_entry(loader.image, name, NUMBERS)
    return 0 if entry == NULL else entry.size // 8


cdef inline double* numbers(Loader* loader, const char* name, int64_t count) noexcept nogil:
    """Point to the values of an entry, which must have exactly `count` of them."""
    cdef Entry* entry = find_entry(loader.image, name, NUMBERS)
    require(loader, entry != NULL and entry.size // 8 == count)
    return <double*>(entry + 1) if loader.status == OK else NULL


cdef inline double* bounded(
    Loader* loader, const char* name, int64_t count, double low, double high
) noexcept nogil:
    """As `numbers`, for values that must lie from `low` to `high`."""
    cdef double* values = numbers(loader, name, count)
    cdef int64_t i
    for i in range(0 if values == NULL else count):
        require(loader, low <= values[i] <= high)
    return values if loader.status == OK else NULL


cdef inline double number(Loader* loader, const char* name, double low, double high) noexcept nogil:
    """An entry of one number, or its declared default if the file is too old to have it."""
    cdef double* value
    cdef int64_t i
    for i in range(DEFAULT_COUNT):
        if strcmp(DEFAULTS[i].name, name) == 0 and length_of(loader, name) == 0:
            return DEFAULTS[i].value
    value = bounded(loader, name, 1, low, high)
    return low if value == NULL else value[0]


cdef inline int64_t integer(
    Loader* loader, const char* name, int64_t low, int64_t high
) noexcept nogil:
    return <int64_t>number(loader, name, <double>low, <double>high)


cdef inline const char* texts(
    Loader* loader, const char* name, int64_t* count, int64_t low, int64_t high
) noexcept nogil:
    """The first text of an entry that has `low` to `high` of them. Writes how many to `count`.

    Each text ends in a zero byte, and the next one follows it.
    """
    cdef Entry* entry = find_entry(loader.image, name, BYTES)
    cdef int64_t i
    count[0] = 0
    require(loader, entry != NULL and entry.size > 0 and (<char*>(entry + 1))[entry.size - 1] == 0)
    for i in range(entry.size if loader.status == OK else 0):
        count[0] += (<char*>(entry + 1))[i] == 0
    require(loader, low <= count[0] <= high)
    if loader.status == OK:
        return <char*>(entry + 1)
    count[0] = low
    return ""


cdef inline const char* text(Loader* loader, const char* name) noexcept nogil:
    cdef int64_t count
    return texts(loader, name, &count, 1, 1)


cdef inline const char* text_after(const char* first, int64_t skipped) noexcept nogil:
    cdef int64_t _index
    for _index in range(skipped):
        first += strlen(first) + 1
    return first


cdef inline double* allocate(Loader* loader, int64_t count) noexcept nogil:
    """Working memory for `count` doubles, zero at first. NULL during the first run of `bind`."""
    cdef int64_t at = loader.used
    require(loader, 0 <= count <= (MAX_MODEL_BYTES - at) // 8)
    if loader.status == OK:
        loader.used += (8 * count + CACHE_LINE - 1) // CACHE_LINE * CACHE_LINE
    return NULL if loader.memory == NULL else <double*>(loader.memory + at)


cdef inline int64_t* allocate_integers(Loader* loader, int64_t count) noexcept nogil:
    return <int64_t*>allocate(loader, count)


cdef inline void unload(Loader* loader) noexcept nogil:
    free(loader.image)
    free(loader.allocation)
    loader.image = NULL
    loader.allocation = NULL


cdef inline Status _bind_to_memory(Loader* loader, Bind bind, void* part) noexcept nogil:
    loader.allocation = <char*>calloc(loader.used + CACHE_LINE, 1)
    if loader.allocation == NULL:
        return ERROR_MEMORY
    loader.memory = loader.allocation + (CACHE_LINE - <uintptr_t>loader.allocation % CACHE_LINE)
    loader.used = 0
    bind(part, loader)
    return loader.status


cdef inline void _add_missing_state(Loader* loader) noexcept nogil:
    """Append each "state.*" entry that the file predates, with its default.

    Other entries are never added, because they would change the model's identity.
    """
    cdef const char* name
    cdef int64_t i
    for i in range(DEFAULT_COUNT):
        name = DEFAULTS[i].name
        if strncmp(name, "state.", 6) == 0 and find_entry(loader.image, name, NUMBERS) == NULL:
            require(loader, find_entry(loader.image, name, BYTES) == NULL)
            loader.size = append_number(loader.image, name, DEFAULTS[i].value)


cdef inline Status load(
    Loader* loader, const void* data, size_t size, Bind bind, void* part, bint add_state
) noexcept nogil:
    """Copy and check a model, and bind `part` to it. Call `unload` whether or not it works.

    With `add_state`, the copy gains the state entries of later releases than the file's own.
    """
    memset(loader, 0, sizeof(Loader))
    if not choose_kernels(&loader.kernels):
        return ERROR_ISA
    if size > MAX_MODEL_BYTES:
        return ERROR_SIZE
    loader.size = size
    loader.image = <char*>malloc(2 * (size + DEFAULT_COUNT * (sizeof(Entry) + sizeof(double))))
    if loader.image == NULL:
        return ERROR_MEMORY
    memcpy(loader.image, data, size)
    loader.status = check_file(loader.image, size)
    if loader.status == OK and add_state:
        _add_missing_state(loader)
    if loader.status == OK:
        memcpy(loader.image + loader.size, loader.image, loader.size)
        bind(part, loader)
    return _bind_to_memory(loader, bind, part) if loader.status == OK else loader.status


cdef inline Status load_copy(
    Loader* loader, const Loader* source, Bind bind, void* part
) noexcept nogil:
    """Give `part`, a bytewise copy of what `source` was loaded for, memory of its own."""
    cdef Status status
    loader.allocation = NULL
    loader.image = <char*>malloc(2 * source.size + 1)
    if loader.image == NULL:
        return ERROR_MEMORY
    # Bind to the model as it was opened, as learning may have left the ranges that are checked.
    memcpy(loader.image, source.image + source.size, source.size)
    status = _bind_to_memory(loader, bind, part)
    if status == OK:
        memcpy(loader.image, source.image, 2 * source.size)
        memcpy(loader.memory, source.memory, source.used)
    return status


cdef inline void restore(Loader* loader) noexcept nogil:
    """Undo all learning, by copying the model as it was opened over the working copy."""
    memcpy(loader.image, loader.image + loader.size, loader.size)
