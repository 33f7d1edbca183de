"""The model file: a header, named entries and a checksum. docs/model-file.md has the format."""

from libc.math cimport isfinite
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcmp, memcpy, memset, strcmp, strlen

from native.engine.types cimport (
    ERROR_CHECKSUM, ERROR_MALFORMED, ERROR_NOT_A_MODEL, ERROR_TRUNCATED, ERROR_VERSION, OK, Status
)


cdef enum:
    FORMAT_VERSION = 1
    MAX_MODEL_BYTES = 1 << 30
    BYTES = 0  # the kinds of entry
    NUMBERS = 1


cdef struct Header:
    char magic[8]
    uint32_t version
    uint32_t entries
    uint64_t size  # of the whole file


cdef struct Entry:
    char name[32]
    uint32_t kind
    uint32_t size  # of the data that follow, before padding to 8 bytes


cdef inline uint32_t _crc32(const char* data, int64_t size) noexcept nogil:
    cdef uint32_t table[256]
    cdef uint32_t crc
    cdef int64_t i, _bit
    for i in range(256):
        crc = <uint32_t>i
        for _bit in range(8):
            crc = (crc >> 1) ^ (0xEDB88320U if crc & 1 else 0U)
        table[i] = crc
    crc = 0xFFFFFFFFU
    for i in range(size):
        crc = (crc >> 8) ^ table[<uint8_t>crc ^ <uint8_t>data[i]]
    return ~crc


cdef inline void write_checksum(char* image, int64_t size) noexcept nogil:
    """Write the checksum of a model whose state has changed."""
    cdef uint32_t crc = _crc32(image, size - 4)
    memcpy(image + size - 4, &crc, 4)


cdef inline int64_t _extent(const Entry* entry) noexcept nogil:
    """The bytes from the start of this entry to the start of the next."""
    return <int64_t>sizeof(Entry) + (<int64_t>entry.size + 7) // 8 * 8


cdef inline bint _is_valid(const Entry* entry) noexcept nogil:
    cdef const double* values = <const double*>(entry + 1)
    cdef int64_t i
    if entry.name[31] != 0:
        return False
    if entry.kind != NUMBERS:
        return entry.kind == BYTES
    for i in range(entry.size // 8):
        if not isfinite(values[i]):
            return False
    return entry.size % 8 == 0


cdef inline Status check_file(const char* image, int64_t size) noexcept nogil:
    """Check the header, the checksum and each entry of `image`, which is aligned to 8 bytes."""
    cdef const Header* header = <const Header*>image
    cdef const Entry* entry
    cdef uint32_t crc
    cdef int64_t _index, at = sizeof(Header)
    if memcmp(image, b"\x89BCIMOD\n", min(size, <int64_t>8)) != 0:
        return ERROR_NOT_A_MODEL
    if size < at + 4 or header.size > <uint64_t>size:
        return ERROR_TRUNCATED
    memcpy(&crc, image + size - 4, 4)
    if header.size != <uint64_t>size or crc != _crc32(image, size - 4):
        return ERROR_CHECKSUM
    if header.version != FORMAT_VERSION:
        return ERROR_VERSION if header.version > FORMAT_VERSION else ERROR_MALFORMED
    for _index in range(header.entries):
        entry = <const Entry*>(image + at)
        if at + <int64_t>sizeof(Entry) > size - 4:
            return ERROR_MALFORMED
        at += _extent(entry)
        if at > size - 4 or not _is_valid(entry):
            return ERROR_MALFORMED
    return OK if at == size - 4 else ERROR_MALFORMED


cdef inline Entry* find_entry(char* image, const char* name, uint32_t kind) noexcept nogil:
    """The entry of that name and kind in a checked file, or NULL."""
    cdef Entry* entry = <Entry*>(image + sizeof(Header))
    cdef int64_t _index
    for _index in range((<Header*>image).entries):
        if entry.kind == kind and strcmp(entry.name, name) == 0:
            return entry
        entry = <Entry*>(<char*>entry + _extent(entry))
    return NULL


cdef inline int64_t append_number(char* image, const char* name, double value) noexcept nogil:
    """Add an entry of one number to a checked file that has room for it, and return the new size.

    The checksum is left as zeros, to be written when the model is saved.
    """
    cdef Header* header = <Header*>image
    cdef Entry* entry = <Entry*>(image + header.size - 4)
    memset(entry, 0, sizeof(Entry) + sizeof(double) + 4)
    memcpy(entry.name, name, strlen(name))
    entry.kind, entry.size = NUMBERS, sizeof(double)
    (<double*>(entry + 1))[0] = value
    header.entries += 1
    header.size += _extent(entry)
    return header.size
