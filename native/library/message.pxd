"""A line of text for the user, built in place."""

from libc.stdint cimport int64_t
from libc.stdio cimport snprintf
from libc.string cimport memcpy, strlen


cdef enum:
    MESSAGE_SIZE = 1024
    MOST_LISTED = 12


cdef struct Message:
    char text[MESSAGE_SIZE]
    size_t length


cdef inline void say(Message* m, const char* text) noexcept nogil:
    """Append as many whole UTF-8 characters as there is room for."""
    cdef size_t size = min(strlen(text), MESSAGE_SIZE - 1 - m.length)
    while size > 0 and <unsigned char>text[size] & 0xC0 == 0x80:
        size -= 1
    memcpy(m.text + m.length, text, size)
    m.length += size
    m.text[m.length] = 0


cdef inline void say_number(Message* m, double value) noexcept nogil:
    cdef char text[32]
    snprintf(text, sizeof(text), "%g", value)
    say(m, text)


cdef inline void say_item(
    Message* m, const char* name, int64_t index, int64_t count
) noexcept nogil:
    """One of `count` names, in the manner of `bcimod.recordings.channels.listing`."""
    if index < MOST_LISTED:
        if index > 0:
            say(m, ", ")
        say(m, name)
    elif index == MOST_LISTED:
        say(m, " and ")
        say_number(m, <double>(count - MOST_LISTED))
        say(m, " more")
