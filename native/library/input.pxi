"""The host's rate and channels. The matching and the errors mirror recordings/channels.py."""

from libc.stdint cimport int64_t
from libc.string cimport strchr, strlen

from native.engine.lifecycle cimport is_model_rate, rows_changed
from native.engine.types cimport ERROR_CHANNEL, ERROR_NULL, ERROR_RATE, ERROR_SIZE, OK, Status
from native.library.message cimport add_item, add_number, add_text


cdef enum:
    MAX_HOST_CHANNELS = 65536
    MISSING = -1
    TWICE = -2


cdef struct Key:
    const char* start
    size_t size


cdef inline char lowered(char c) noexcept nogil:
    """Not `tolower`, which depends on the host's locale."""
    return c + 32 if c'A' <= c <= c'Z' else c


cdef bint same_prefix(const char* a, const char* b, size_t size) noexcept nogil:
    cdef size_t i
    for i in range(size):
        if lowered(a[i]) != lowered(b[i]):
            return False
    return True


cdef Key stripped(const char* start, size_t size) noexcept nogil:
    cdef const char* padding = " \t\r\n."
    while size > 0 and strchr(padding, start[size - 1]) != NULL:
        size -= 1
    while size > 0 and strchr(padding, start[0]) != NULL:
        start += 1
        size -= 1
    return Key(start, size)


cdef Key key_of(const char* name) noexcept nogil:
    """The part of a name that is compared: without padding, or a leading "EEG "."""
    cdef Key key = stripped(name, strlen(name))
    if key.size >= 4 and same_prefix(key.start, "eeg ", 4):
        return stripped(key.start + 4, key.size - 4)
    return key


cdef int64_t row_of(const char* name, const char* const* names, int64_t count) noexcept nogil:
    cdef Key offered, wanted = key_of(name)
    cdef int64_t i, row = MISSING
    for i in range(count):
        offered = key_of(names[i])
        if offered.size == wanted.size and same_prefix(offered.start, wanted.start, wanted.size):
            if row != MISSING:
                return TWICE
            row = i
    return row


cdef bint report_channels(
    Handle* h, const char* const* names, int64_t count, int64_t fault
) noexcept nogil:
    """Add the needed channels that are MISSING, or there TWICE, to the message. False if none."""
    cdef int64_t c, faulty = 0, listed = 0
    for c in range(h.info.needed_count):
        faulty += row_of(h.info.needed[c], names, count) == fault
    if faulty == 0:
        return False
    if fault == TWICE:
        add_text(&h.message, "more than one channel is named ")
    elif faulty == 1:
        add_text(&h.message, "missing channel ")
    else:
        add_text(&h.message, "missing channels ")
    for c in range(h.info.needed_count):
        if row_of(h.info.needed[c], names, count) == fault:
            add_item(&h.message, h.info.needed[c], listed, faulty)
            listed += 1
    return True


cdef Status check_input(
    Handle* h, double sfreq, const char* const* names, int64_t count
) noexcept nogil:
    cdef int64_t c
    h.message.length = 0
    if not is_model_rate(h.decoder, sfreq):
        add_text(&h.message, "the sampling rate is ")
        add_number(&h.message, sfreq)
        add_text(&h.message, " Hz, but the model's is ")
        add_number(&h.message, h.info.sfreq)
        add_text(&h.message, " Hz")
        return ERROR_RATE
    if report_channels(h, names, count, MISSING):
        add_text(&h.message, "; found ")
        for c in range(count):
            add_item(&h.message, names[c], c, count)
        return ERROR_CHANNEL
    return ERROR_CHANNEL if report_channels(h, names, count, TWICE) else OK


cdef public Status bcimod_set_input(
    Handle* h, double sfreq, const char* const* names, int64_t count
) noexcept nogil:
    cdef int64_t c
    if h == NULL or names == NULL:
        return ERROR_NULL
    if not 1 <= count <= MAX_HOST_CHANNELS:
        return ERROR_SIZE
    for c in range(count):
        if names[c] == NULL:
            return ERROR_NULL
    h.message_status = check_input(h, sfreq, names, count)
    if h.message_status == OK:
        for c in range(h.info.needed_count):
            h.decoder.rows[c] = row_of(h.info.needed[c], names, count)
        rows_changed(h.decoder, count)
    return h.message_status
