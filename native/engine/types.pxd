"""The types and codes that the engine shares with its callers."""

from libc.stdint cimport int32_t, int64_t, uint32_t


cdef extern from "include/bcimod.h" nogil:
    ctypedef int32_t Status "bcimod_status"

    enum:
        MAX_CLASSES "BCIMOD_MAX_CLASSES"

        OK "BCIMOD_OK"
        ERROR_NULL "BCIMOD_ERROR_NULL"
        ERROR_SIZE "BCIMOD_ERROR_SIZE"
        ERROR_VALUE "BCIMOD_ERROR_VALUE"
        ERROR_MEMORY "BCIMOD_ERROR_MEMORY"
        ERROR_FILE "BCIMOD_ERROR_FILE"
        ERROR_NOT_A_MODEL "BCIMOD_ERROR_NOT_A_MODEL"
        ERROR_TRUNCATED "BCIMOD_ERROR_TRUNCATED"
        ERROR_CHECKSUM "BCIMOD_ERROR_CHECKSUM"
        ERROR_VERSION "BCIMOD_ERROR_VERSION"
        ERROR_MALFORMED "BCIMOD_ERROR_MALFORMED"
        ERROR_PYTHON "BCIMOD_ERROR_PYTHON"
        ERROR_ISA "BCIMOD_ERROR_ISA"
        ERROR_CHANNEL "BCIMOD_ERROR_CHANNEL"
        ERROR_RATE "BCIMOD_ERROR_RATE"
        ERROR_EVENT "BCIMOD_ERROR_EVENT"
        ERROR_OVERLAP "BCIMOD_ERROR_OVERLAP"
        ERROR_CAPACITY "BCIMOD_ERROR_CAPACITY"
        ERROR_TRIAL "BCIMOD_ERROR_TRIAL"
        ERROR_CLOCK "BCIMOD_ERROR_CLOCK"

        FLAG_NONFINITE "BCIMOD_FLAG_NONFINITE"
        FLAG_FLAT "BCIMOD_FLAG_FLAT"
        FLAG_ARTIFACT "BCIMOD_FLAG_ARTIFACT"
        FLAG_UNITS "BCIMOD_FLAG_UNITS"
        FLAG_DEGRADED "BCIMOD_FLAG_DEGRADED"
        FLAG_LATE "BCIMOD_FLAG_LATE"

    ctypedef struct Event "bcimod_event":
        int64_t offset
        const char* name

    ctypedef struct Decision "bcimod_decision":
        double score
        double proba[MAX_CLASSES]
        int32_t label
        int32_t ok

    ctypedef struct TrialResult "bcimod_trial":
        int64_t id
        int64_t sample
        Decision decision

    ctypedef struct Result "bcimod_result":
        Decision decision
        uint32_t flags
        int32_t trial_count


cdef struct Block:
    const char* samples
    bint single  # floats, not doubles
    int64_t count
    int64_t channel_stride  # in bytes
    int64_t sample_stride
    const Event* events  # in order of offset
    int64_t event_count


cdef inline const char* status_text(Status status) noexcept nogil:
    if status == OK:
        return "no error"
    if status == ERROR_NULL:
        return "a pointer that is needed is null"
    if status == ERROR_SIZE:
        return "a count is negative, too large or not the one agreed"
    if status == ERROR_VALUE:
        return "an argument is outside its range"
    if status == ERROR_MEMORY:
        return "out of memory"
    if status == ERROR_FILE:
        return "the file could not be read or written"
    if status == ERROR_NOT_A_MODEL:
        return "not a bcimod model, or one whose start is damaged"
    if status == ERROR_TRUNCATED:
        return "the model is damaged: it is cut off"
    if status == ERROR_CHECKSUM:
        return "the model is damaged: its checksum does not match"
    if status == ERROR_VERSION:
        return "the model was made by a newer version of bcimod; upgrade to open it"
    if status == ERROR_MALFORMED:
        return "the model is damaged: its parts do not fit together"
    if status == ERROR_PYTHON:
        return "the model's rule refits in Python; use the server, or a sequential rule"
    if status == ERROR_ISA:
        return "BCIMOD_ISA must be portable, avx2 or avx512, and one that this processor has"
    if status == ERROR_CHANNEL:
        return "a channel that the model needs is missing, or is named twice"
    if status == ERROR_RATE:
        return "the sampling rate is not the model's"
    if status == ERROR_EVENT:
        return "events must lie inside their block, in order of offset"
    if status == ERROR_OVERLAP:
        return "more than 256 trials would be open at once; send each cue only once"
    if status == ERROR_CAPACITY:
        return "a buffer is too small for the result"
    if status == ERROR_TRIAL:
        return "the trial has not been decided, or is too old to be known"
    if status == ERROR_CLOCK:
        return "the model's rule learns from whole trials, so it cannot be self-paced"
    return "unknown status"
