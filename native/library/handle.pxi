"""The handle: opening, describing, cloning and closing it."""

from libc.errno cimport errno
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport calloc, free

from native.engine.lifecycle cimport close_decoder, copy_decoder, open_decoder, reset
from native.engine.loader cimport text_after
from native.engine.parts cimport Decoder
from native.engine.types cimport ERROR_MEMORY, ERROR_NULL, ERROR_PYTHON, OK, Status, status_text
from native.library.files cimport read_model, set_errno
from native.library.message cimport Message


cdef extern from "include/bcimod.h" nogil:
    const char* RELEASE "BCIMOD_RELEASE"  # from setup.py

    ctypedef struct Info "bcimod_info":
        const char* pipeline
        const char* adapt
        const char* isa
        double sfreq
        double score_scale
        int64_t trial_start, trial_end
        int64_t class_count, channel_count, needed_count, cue_count
        const char* const* classes
        const char* const* channels
        const char* const* needed
        const char* const* cues
        const int32_t* cue_classes
        size_t state_size


cdef struct Handle "bcimod_decoder":
    Decoder* decoder
    Info info
    const char** names  # all the lists of `info`, end to end
    int32_t* cue_classes
    Status message_status  # the error that `message` explains
    Message message


cdef const char** list_texts(const char** names, const char* first, int64_t count) noexcept nogil:
    cdef int64_t i
    for i in range(count):
        names[i] = first
        first = text_after(first, 1)
    return names


cdef Status describe(Handle* h) noexcept nogil:
    """Fill in `h.info`."""
    cdef const Decoder* d = h.decoder
    cdef Info* info = &h.info
    cdef int64_t i, classes = d.classifier.classes
    h.names = <const char**>calloc(
        d.channels + d.channel_count + classes + d.cues.count, sizeof(char*))
    h.cue_classes = <int32_t*>calloc(d.cues.count, sizeof(int32_t))
    if h.names == NULL or h.cue_classes == NULL:
        return ERROR_MEMORY
    info.pipeline, info.adapt = d.features.pipeline.name, d.classifier.rule
    info.isa = d.loader.kernels.name
    info.sfreq, info.score_scale, info.state_size = d.sfreq, d.score_scale, d.loader.size
    info.trial_start, info.trial_end = d.cues.delay - d.trial_span, d.cues.delay
    info.class_count, info.channel_count = classes, d.channel_count
    info.needed_count, info.cue_count = d.channels, d.cues.count

    cdef const char** names = h.names + d.channels
    info.channels = list_texts(names, d.channel_names, d.channel_count)
    info.classes = list_texts(names + d.channel_count, d.class_names, classes)
    info.cues = list_texts(names + d.channel_count + classes, d.cues.names, d.cues.count)
    for i in range(d.channels):
        h.names[i] = names[<int64_t>d.picks[i]]
    for i in range(d.cues.count):
        h.cue_classes[i] = <int32_t>d.cues.classes[i]
    info.needed, info.cue_classes = h.names, h.cue_classes
    return OK


cdef Status wrap(Decoder* decoder, Handle** out) noexcept nogil:
    """Write a new handle that owns `decoder` to `out`. On failure, `decoder` is closed."""
    cdef Handle* h = <Handle*>calloc(1, sizeof(Handle))
    if h == NULL:
        close_decoder(decoder)
        return ERROR_MEMORY
    h.decoder = decoder
    if describe(h) != OK:
        bcimod_close(h)
        return ERROR_MEMORY
    out[0] = h
    return OK


cdef public const char* bcimod_version() noexcept nogil:
    return RELEASE


cdef public const char* bcimod_error_text(const Handle* h, Status status) noexcept nogil:
    if h != NULL and status != OK and status == h.message_status:
        return h.message.text
    return status_text(status)


cdef public Status bcimod_open_memory(const void* model, size_t size, Handle** out) noexcept nogil:
    cdef Decoder* decoder
    if out != NULL:
        out[0] = NULL
    if model == NULL or out == NULL:
        return ERROR_NULL
    cdef Status status = open_decoder(model, size, &decoder)
    if status != OK:
        return status
    if decoder.classifier.in_python:
        close_decoder(decoder)
        return ERROR_PYTHON
    reset(decoder)
    return wrap(decoder, out)


cdef public Status bcimod_open(const char* path, Handle** out) noexcept nogil:
    cdef char* model = NULL
    cdef size_t size = 0
    if out != NULL:
        out[0] = NULL
    if path == NULL or out == NULL:
        return ERROR_NULL
    cdef Status status = read_model(path, &model, &size)
    cdef int cause = errno
    if status == OK:
        status = bcimod_open_memory(model, size, out)
    free(model)
    set_errno(cause)
    return status


cdef public Status bcimod_clone(const Handle* h, Handle** out) noexcept nogil:
    cdef Decoder* decoder
    if out != NULL:
        out[0] = NULL
    if h == NULL or out == NULL:
        return ERROR_NULL
    cdef Status status = copy_decoder(h.decoder, &decoder)
    return wrap(decoder, out) if status == OK else status


cdef public void bcimod_close(Handle* h) noexcept nogil:
    if h != NULL:
        close_decoder(h.decoder)
        free(<void*>h.names)
        free(h.cue_classes)
        free(h)


cdef public const Info* bcimod_get_info(const Handle* h) noexcept nogil:
    if h == NULL:
        return NULL
    return &h.info
