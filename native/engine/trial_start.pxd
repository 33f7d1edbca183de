"""What happens at a cue, which may reach the decoder after the sample on which it lies.

A trial needs nothing from its cue until its window ends, since the signal is kept anyway. So a late
cue's trial is decided and learned from as a punctual one's is, and no block has to wait for it.
"""

from libc.stdint cimport int64_t

from native.engine.control cimport forget_trial
from native.engine.cues cimport (
    MAX_OPEN, NO_CUE, CuedTrial, class_of, end_of, open_trial, recent_trial
)
from native.engine.learning cimport learn_without_feedback
from native.engine.parts cimport Decoder
from native.engine.references cimport note_rest


cdef inline int64_t _waiting_since(const Decoder* d, int64_t sample) noexcept nogil:
    """How many of the trials that wait for feedback were decided after `sample`."""
    cdef int64_t count = 0, age = 0
    cdef const CuedTrial* trial = recent_trial(&d.history, 0)
    while trial != NULL and trial.end > sample and count < d.waiting.count:
        count += d.waiting.ids[d.waiting.count - 1 - count] == trial.id
        age += 1
        trial = recent_trial(&d.history, age)
    return count


cdef inline void start_trial(Decoder* d, int64_t label, int64_t ago) noexcept nogil:
    """Act on a cue that lies `ago` samples back."""
    learn_without_feedback(d, _waiting_since(d, d.position - ago) if ago > 0 else 0)
    note_rest(d, ago)
    open_trial(&d.cues, d.position - ago, label)
    if not d.cued:
        forget_trial(&d.control)  # what it holds is a stretch without cues
    d.cued = True


cdef inline bint take_late_cue(Decoder* d, const char* event, int64_t ago) noexcept nogil:
    """Start a trial `ago` samples back. Returns False, and changes nothing, if that cannot be.

    The cue must lie in this run, its window must not have ended, and no later cue may have come.
    """
    cdef int64_t label = class_of(&d.cues, event), sample = d.position - ago
    if label == NO_CUE or not 0 <= ago < d.cues.delay or sample < 0 or d.cues.open == MAX_OPEN:
        return False
    if d.cues.open > 0 and end_of(&d.cues, d.cues.open - 1) > sample + d.cues.delay:
        return False
    start_trial(d, label, ago)
    return True
