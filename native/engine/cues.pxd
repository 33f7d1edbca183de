"""Cues, and the trials that they have opened."""

from libc.stdint cimport int64_t
from libc.string cimport strcmp

from native.engine.loader cimport Loader, bounded, integer, text_after, texts
from native.engine.types cimport ERROR_EVENT, ERROR_NULL, ERROR_OVERLAP, OK, Block, Status


cdef enum:
    MAX_OPEN = 256  # trials that have been cued and not yet decided
    NO_CLASS = -1  # the event "trial", which starts a trial of unknown class
    NO_CUE = -2  # an event that starts no trial
    MAX_SPAN = 1 << 28  # samples in a window, or from a cue to the window's end


cdef struct Cues:
    const char* names
    const double* classes
    int64_t count
    int64_t delay  # samples from a cue to the end of its window
    # The open trials, in a circular queue of `open` places that begins at `first`.
    int64_t ends[MAX_OPEN]  # the sample at which each is decided
    int64_t labels[MAX_OPEN]
    int64_t ids[MAX_OPEN]
    int64_t first
    int64_t open
    int64_t next_id  # for the trial of the next cue


cdef struct CuedTrial:
    int64_t id
    int64_t label  # or NO_CLASS
    int64_t end  # the sample at which it is decided


cdef struct History:
    # The last MAX_OPEN trials that were decided, in a circular buffer.
    CuedTrial trials[MAX_OPEN]
    int64_t count  # since the last reset


cdef inline void bind_cues(Cues* cues, Loader* loader, int64_t classes) noexcept nogil:
    cues.names = texts(loader, "cue.names", &cues.count, 1, 4096)
    cues.classes = bounded(loader, "cue.classes", cues.count, 0, classes - 1)
    cues.delay = integer(loader, "trial.end", 1, MAX_SPAN)


cdef inline int64_t class_of(const Cues* cues, const char* event) noexcept nogil:
    cdef const char* name = cues.names
    cdef int64_t i
    for i in range(cues.count):
        if strcmp(name, event) == 0:
            return <int64_t>cues.classes[i]
        name = text_after(name, 1)
    return NO_CLASS if strcmp(event, "trial") == 0 else NO_CUE


cdef inline int64_t end_of(const Cues* cues, int64_t index) noexcept nogil:
    return cues.ends[(cues.first + index) % MAX_OPEN]


cdef inline void open_trial(Cues* cues, int64_t position, int64_t label) noexcept nogil:
    cdef int64_t at = (cues.first + cues.open) % MAX_OPEN
    cues.ends[at] = position + cues.delay
    cues.labels[at] = label
    cues.ids[at] = cues.next_id
    cues.next_id += 1
    cues.open += 1


cdef inline CuedTrial close_trial(Cues* cues) noexcept nogil:
    """Remove the oldest open trial, and return it."""
    cdef CuedTrial trial = CuedTrial(cues.ids[cues.first], cues.labels[cues.first], end_of(cues, 0))
    cues.first = (cues.first + 1) % MAX_OPEN
    cues.open -= 1
    return trial


cdef inline void record_trial(History* history, CuedTrial trial) noexcept nogil:
    history.trials[history.count % MAX_OPEN] = trial
    history.count += 1


cdef inline const CuedTrial* recent_trial(const History* history, int64_t age) noexcept nogil:
    """The trial decided `age` trials before the last, or NULL if it is no longer kept."""
    if age >= min(history.count, <int64_t>MAX_OPEN):
        return NULL
    return &history.trials[(history.count - 1 - age) % MAX_OPEN]


cdef inline Status check_events(
    const Cues* cues, int64_t position, const Block* block, int64_t* decided
) noexcept nogil:
    """Check a block's events, and write the number of trials that it will end to `decided`.

    The events are played on a copy of `cues`, so that a refused block changes nothing.
    """
    cdef Cues scratch_cues
    cdef int64_t i, at, last = 0
    decided[0] = 0
    if block.event_count > 0:
        scratch_cues = cues[0]
        cues = &scratch_cues
    for i in range(block.event_count):
        at = block.events[i].offset
        if block.events[i].name == NULL:
            return ERROR_NULL
        if not last <= at < max(block.count, <int64_t>1):
            return ERROR_EVENT
        last = at
        while scratch_cues.open > 0 and end_of(&scratch_cues, 0) <= position + at:
            close_trial(&scratch_cues)
            decided[0] += 1
        if class_of(cues, block.events[i].name) != NO_CUE:
            if scratch_cues.open == MAX_OPEN:
                return ERROR_OVERLAP
            open_trial(&scratch_cues, position + at, NO_CLASS)
    for i in range(cues.open):
        decided[0] += end_of(cues, i) <= position + block.count
    return OK
