"""What a pipeline takes from outside the trials: the rest before a cue, and a first reference."""

from libc.stdint cimport int64_t

from native.engine.faults cimport SETTLING_CELLS, faults_since
from native.engine.features cimport keep_rest, take_reference
from native.engine.level_meter cimport has_hum
from native.engine.parts cimport Decoder


cdef enum:
    RINGING_CELLS = 18  # filters that start in strong hum ring for about 2 s


cdef inline void note_rest(Decoder* d, int64_t ago) noexcept nogil:
    """Keep the signal before a cue `ago` samples back, if it is healthy and in no trial."""
    cdef int64_t start = d.position - ago - d.features.rest_frames
    if d.features.rest_frames == 0 or d.self_paced or d.cues.open > 0:
        return
    if d.position - start > d.features.ring.capacity:  # the cue came too late for that
        return
    if start < RINGING_CELLS * d.health.cell:
        return
    if start >= d.trial_ended_at and faults_since(&d.health.faults, start) == 0:
        keep_rest(&d.features, &d.classifier, ago)


cdef inline void find_reference(Decoder* d) noexcept nogil:
    """At the end of a cell, give a starter that has yet to learn each new window of healthy signal.

    When a level jumps, the signal so far was judged by a wrong one, so the reference begins again.
    """
    cdef int64_t settling, start = d.position - d.trial_span
    if d.health.meter.jumped_at == d.position:
        d.features.pipeline.damp(&d.features)
        d.features.needs_reference = True
        settling = <int64_t>RINGING_CELLS if has_hum(&d.health.meter) else <int64_t>SETTLING_CELLS
        d.reference_ended_at = d.position + settling * d.health.cell
    if start >= d.reference_ended_at and faults_since(&d.health.faults, start) == 0:
        take_reference(&d.features, &d.classifier)
        d.reference_ended_at = d.position
