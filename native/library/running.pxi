"""What a real-time thread calls."""

from libc.stdint cimport int32_t, int64_t, uint32_t, uintptr_t
from libc.string cimport memcpy, memset

from native.engine.control cimport set_control
from native.engine.cues cimport MAX_OPEN, CuedTrial, recent_trial
from native.engine.decoder cimport process
from native.engine.health cimport channel_flags
from native.engine.learning cimport feedback, set_learning
from native.engine.lifecycle cimport new_run, reset, set_clock
from native.engine.types cimport (
    ERROR_NULL, ERROR_SIZE, ERROR_TRIAL, ERROR_VALUE, OK, Block, Event, Result, Status, TrialResult
)
from native.library.sizes cimport fits


cdef extern from "include/bcimod.h" nogil:
    enum:
        BCIMOD_FLOAT, BCIMOD_DOUBLE, BCIMOD_CHANNEL_MAJOR, BCIMOD_INTERLEAVED
        BCIMOD_CLOCK_TRIAL, BCIMOD_CLOCK_SELF_PACED, BCIMOD_LAST_TRIAL

    ctypedef struct HostBlock "bcimod_block":
        const void* data
        int32_t type, layout
        int64_t channels, samples, stride
        const Event* events
        int64_t event_count


cdef enum:
    MAX_EVENTS = 1 << 30  # so that the trials of a block can be counted in 32 bits


cdef inline Status check_block(const HostBlock* b, int64_t channels, Block* out) noexcept nogil:
    cdef bint interleaved = b.layout == BCIMOD_INTERLEAVED
    cdef int64_t size = sizeof(float) if b.type == BCIMOD_FLOAT else sizeof(double)
    cdef int64_t rows = b.samples if interleaved else b.channels
    cdef int64_t columns = b.channels if interleaved else b.samples
    cdef int64_t stride = b.stride if b.stride != 0 else columns
    if not (b.type == BCIMOD_FLOAT or b.type == BCIMOD_DOUBLE):
        return ERROR_VALUE
    if not (interleaved or b.layout == BCIMOD_CHANNEL_MAJOR):
        return ERROR_VALUE
    if not (b.channels == channels and 0 <= columns <= stride and fits(rows, stride, 1)
            and 0 <= b.event_count <= MAX_EVENTS):
        return ERROR_SIZE
    if (b.data == NULL and b.samples > 0) or (b.events == NULL and b.event_count > 0):
        return ERROR_NULL
    if <uintptr_t>b.data & (size - 1):
        return ERROR_VALUE
    out.samples, out.single, out.count = <const char*>b.data, b.type == BCIMOD_FLOAT, b.samples
    out.channel_stride = size if interleaved else size * stride
    out.sample_stride = size * stride if interleaved else size
    out.events, out.event_count = b.events, b.event_count
    return OK


cdef public Status bcimod_process(
    Handle* h, const HostBlock* block, Result* result, TrialResult* trials, int64_t capacity
) noexcept nogil:
    cdef Block checked
    cdef TrialResult none
    if h == NULL or block == NULL or result == NULL or (trials == NULL and capacity > 0):
        return ERROR_NULL
    if capacity < 0:
        return ERROR_SIZE
    cdef Status status = check_block(block, h.decoder.host_channels, &checked)
    if status != OK:
        return status
    return process(h.decoder, &checked, result, &none if trials == NULL else trials, NULL, capacity)


cdef public Status bcimod_channel_flags(
    const Handle* h, uint32_t* flags, int64_t channels
) noexcept nogil:
    cdef int64_t c
    if h == NULL or flags == NULL:
        return ERROR_NULL
    cdef const Decoder* d = h.decoder
    if channels != d.host_channels:
        return ERROR_SIZE
    memset(flags, 0, channels * sizeof(uint32_t))
    for c in range(d.channels):
        flags[d.rows[c]] = channel_flags(&d.health, c, d.reported_from)
    return OK


cdef public Status bcimod_get_control(
    const Handle* h, double* control, int64_t classes
) noexcept nogil:
    if h == NULL or control == NULL:
        return ERROR_NULL
    if classes != h.info.class_count:
        return ERROR_SIZE
    memcpy(control, h.decoder.control.values, classes * sizeof(double))
    return OK


cdef public Status bcimod_get_cue(const Handle* h, int64_t trial, int32_t* label) noexcept nogil:
    cdef const CuedTrial* recent
    cdef int64_t age
    if h == NULL or label == NULL:
        return ERROR_NULL
    for age in range(MAX_OPEN):
        recent = recent_trial(&h.decoder.history, age)
        if recent != NULL and (recent.id == trial or trial == BCIMOD_LAST_TRIAL):
            label[0] = <int32_t>recent.label
            return OK
    return ERROR_TRIAL


cdef Status give_feedback(
    Handle* h, int64_t trial, int64_t label, double error, int32_t* used
) noexcept nogil:
    cdef bint learned
    if h == NULL:
        return ERROR_NULL
    if trial == BCIMOD_LAST_TRIAL:
        trial = h.decoder.next_trial - 1
    cdef Status status = feedback(h.decoder, trial, label, error, &learned)
    if used != NULL:
        used[0] = learned
    return status


cdef public Status bcimod_feedback_label(
    Handle* h, int64_t trial, int32_t label, int32_t* used
) noexcept nogil:
    return give_feedback(h, trial, label, -1, used)


cdef public Status bcimod_feedback_error(
    Handle* h, int64_t trial, double error, int32_t* used
) noexcept nogil:
    return give_feedback(h, trial, -1, error, used)


cdef public Status bcimod_set_clock(Handle* h, int32_t clock) noexcept nogil:
    if h == NULL:
        return ERROR_NULL
    if not (clock == BCIMOD_CLOCK_TRIAL or clock == BCIMOD_CLOCK_SELF_PACED):
        return ERROR_VALUE
    return set_clock(h.decoder, clock == BCIMOD_CLOCK_SELF_PACED)


cdef public Status bcimod_set_control(Handle* h, double gain, double smoothing) noexcept nogil:
    if h == NULL:
        return ERROR_NULL
    return set_control(&h.decoder.control, gain, smoothing)


cdef public Status bcimod_set_supervised(Handle* h, int32_t supervised) noexcept nogil:
    if h == NULL:
        return ERROR_NULL
    h.decoder.supervised = supervised != 0
    return OK


cdef public Status bcimod_pause(Handle* h) noexcept nogil:
    if h == NULL:
        return ERROR_NULL
    set_learning(h.decoder, False)
    return OK


cdef public Status bcimod_resume(Handle* h) noexcept nogil:
    if h == NULL:
        return ERROR_NULL
    set_learning(h.decoder, True)
    return OK


cdef public Status bcimod_new_run(Handle* h) noexcept nogil:
    if h == NULL:
        return ERROR_NULL
    new_run(h.decoder)
    return OK


cdef public Status bcimod_reset(Handle* h) noexcept nogil:
    if h == NULL:
        return ERROR_NULL
    reset(h.decoder)
    return OK
