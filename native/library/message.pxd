"""A line of text for the user, built in place."""

from libc.stdint cimport int64_t
from libc.stdio cimport snprintf
from libc.string cimport memcpy, strlen


cdef enum:
    MESSAGE_SIZE = 1024
    MAX_LISTED = 12


cdef struct Message:
    char text[MESSAGE_SIZE]
    size_t length


cdef inline void add_text(Message* m, const char* text) noexcept nogil:
    """Append as many whole UTF-8 characters as there is room for."""
    cdef size_t size = min(strlen(text), MESSAGE_SIZE - 1 - m.length)
    while size > 0 and <unsigned char>text[size] & 0xC0 == 0x80:
        size -= 1
    memcpy(m.text + m.length, text, size)
    m.length += size
    m.text[m.length] = 0


cdef inline void add_number(Message* m, double value) noexcept nogil:
    cdef char text[32]
    snprintf(text, sizeof(text), "%g", value)
    add_text(m, text)


cdef inline void add_item(
    Message* m, const char* name, int64_t index, int64_t count
) noexcept nogil:
    """Append one of `count` names, shortening a long list as `bcimod.errors.listing` does."""
    if index < MAX_LISTED:
        if index > 0:
            add_text(m, ", ")
        add_text(m, name)
    elif index == MAX_LISTED:
        add_text(m, " and ")
        add_number(m, <double>(count - MAX_LISTED))
        add_text(m, " more")
