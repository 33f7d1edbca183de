"""The decoder: it takes a block with its events, scores it, decides trials and learns.

A block is cut wherever something is due: a cue, the end of a trial's window, a hop (a learning step
of the self-paced clock), the end of a cell of the health checks, or a step of the control signal.
So these happen at the same samples however the host splits its signal.
"""

from libc.stdint cimport int32_t, int64_t

from native.classifier.model cimport decide, set_neutral
from native.engine.control cimport forget_trial, learn_scale, step_control, write_control
from native.engine.cues cimport (
    NO_CUE, CuedTrial, check_events, class_of, close_trial, end_of, recent_trial, record_trial
)
from native.engine.exclusion cimport excluded_since
from native.engine.faults cimport Faults, faults_since, is_mostly_dropout
from native.engine.health cimport artifact_ends_at, check_signal
from native.engine.learning cimport give_cues_as_feedback, learn_from_hop, learn_from_trial
from native.engine.parts cimport Decoder
from native.engine.references cimport find_reference
from native.engine.scoring cimport block_window_is_usable, classify_window, score_window
from native.engine.trial_start cimport start_trial
from native.engine.types cimport (
    ERROR_CAPACITY, FLAG_DEGRADED, FLAG_LATE, OK, Block, Result, Status, TrialResult
)
from native.kernels.table cimport padded
from native.pipelines.pipeline cimport TILE


cdef inline void _end_trial(Decoder* d, TrialResult* trial) noexcept nogil:
    """Write the decision on the oldest open trial to `trial`, and only then learn from it."""
    cdef int64_t i, start = d.position - d.trial_span
    cdef CuedTrial cued = close_trial(&d.cues)
    cdef const Faults* faults = &d.health.faults
    cdef const double* x
    record_trial(&d.history, cued)
    d.unlabelled += d.supervised
    trial.id = cued.id
    trial.sample = d.position - 1
    trial.decision.ok = start >= 0 and faults_since(faults, start) == 0
    d.next_trial = cued.id + 1
    d.trial_ended_at = d.position
    if start < 0 or d.features.needs_reference or is_mostly_dropout(faults, start, d.position):
        trial.decision.ok = False
        set_neutral(d.classifier.classes, &trial.decision)
        return
    x = classify_window(d, False, &trial.decision)
    for i in range(d.classifier.size):
        d.last_trial[i] = x[i]
    if d.learning and trial.decision.ok:
        learn_from_trial(d, x, trial, cued.label)
        learn_scale(&d.control, False)


cdef inline bint _is_on_grid(const Decoder* d) noexcept nogil:
    return d.control.gain > 0 and d.position & (d.control.grid - 1) == 0


cdef inline void _step_control(Decoder* d) noexcept nogil:
    """Score the newest short window for the control signal.

    It counts towards the scale if it lies mostly within a trial. A self-paced run that has no cues
    is cut into stretches of a trial's length instead.
    """
    cdef bint usable = block_window_is_usable(d), in_stretch = d.self_paced and not d.cued
    cdef int64_t reach = d.trial_span - min(d.block_span, d.trial_span) // 2
    cdef bint in_trial = d.cues.open > 0 and end_of(&d.cues, 0) - d.position <= reach
    cdef bint learning = d.learning and d.position - d.block_span >= d.resumed_at
    if usable:
        score_window(d, True)
    step_control(
        &d.control, &d.logits[0] if usable else NULL, learning and (in_trial or in_stretch))
    if in_stretch and d.control.points * d.control.grid >= d.trial_span:
        learn_scale(&d.control, True)


cdef inline int64_t _handle_events(
    Decoder* d, const Block* block, int64_t event, int64_t offset
) noexcept nogil:
    """Act on the events at `offset`, from the one numbered `event`. Returns the next one."""
    cdef int64_t label
    while event < block.event_count and block.events[event].offset == offset:
        label = class_of(&d.cues, block.events[event].name)
        if label != NO_CUE:
            start_trial(d, label, 0)
        event += 1
    return event


cdef inline int64_t _advance(
    Decoder* d, double* frames, int64_t count, TrialResult* trials, int32_t* cues, int32_t* decided
) noexcept nogil:
    """Process frames up to the next thing that is due, and do it. Returns how many were used.

    A trial that ends is written to `trials[decided[0]]`, and counted in `decided`. The class of its
    cue goes to the same place in `cues`, unless that is NULL.
    """
    count = min(count, d.health.cell_end - d.position)
    if d.cues.open > 0:
        count = min(count, end_of(&d.cues, 0) - d.position)
    if d.self_paced:
        count = min(count, d.next_hop - d.position)
    if d.control.gain > 0:
        count = min(count, d.control.grid - (d.position & (d.control.grid - 1)))
    check_signal(&d.health, &d.loader.kernels, frames, d.position, count)
    d.features.pipeline.feed(&d.features, &d.loader.kernels, frames, count)
    d.position += count
    d.features.estimated = excluded_since(&d.health.exclusion, d.position - d.trial_span)
    if artifact_ends_at(&d.health, d.position) and d.features.pipeline.damp != NULL:
        d.features.pipeline.damp(&d.features)
    if d.features.provisional and d.position == d.health.cell_end - d.health.cell:
        find_reference(d)
    while d.cues.open > 0 and end_of(&d.cues, 0) == d.position:
        _end_trial(d, trials + decided[0])
        forget_trial(&d.control)
        d.features.has_rest = False
        if cues != NULL:
            cues[decided[0]] = <int32_t>recent_trial(&d.history, 0).label
        decided[0] += 1
    if d.self_paced and d.position == d.next_hop:
        d.next_hop += d.hop
        learn_from_hop(d)
    if _is_on_grid(d):
        _step_control(d)
    return count


cdef inline void _report(Decoder* d, int64_t count, Result* result) noexcept nogil:
    """Write the flags, decision and control signal of the `count` samples just processed."""
    cdef bint usable = block_window_is_usable(d)
    d.reported_from = d.position - max(d.block_span, count)
    result.flags = faults_since(&d.health.faults, d.reported_from)
    result.decision.ok = result.flags == 0
    if d.health.exclusion.repair.count > 0:
        result.flags |= FLAG_DEGRADED
    if d.classifier.late:
        result.flags |= FLAG_LATE
        d.classifier.late = False
    if not usable:
        set_neutral(d.classifier.classes, &result.decision)
    elif count > 0 and _is_on_grid(d):  # the control signal's step has just scored this window
        decide(d.logits, d.classifier.classes, &result.decision)
    else:
        classify_window(d, True, &result.decision)
    if d.control.gain > 0:
        write_control(&d.control, &d.logits[0] if result.decision.label >= 0 else NULL, d.position)


cdef inline Status process(
    Decoder* d, const Block* block, Result* result, TrialResult* trials, int32_t* cues,
    int64_t capacity,
) noexcept nogil:
    """Work through one block. If it is refused, nothing has changed.

    `trials` has room for `capacity` decisions. `cues` has room for their cued classes, or is NULL.
    """
    cdef int64_t width = padded(d.channels), c, first, last, at, stop, event, due
    cdef Status status = check_events(&d.cues, d.position, block, &due)
    if status != OK:
        return status
    if due > capacity:
        result.trial_count = <int32_t>due
        return ERROR_CAPACITY
    if block.channel_stride != d.stride:
        d.stride = block.channel_stride
        for c in range(width):
            d.starts[c] = d.rows[min(c, d.channels - 1)] * d.stride

    result.trial_count = 0
    event = _handle_events(d, block, 0, 0)
    for first from 0 <= first < block.count by TILE:
        last = min(first + TILE, block.count)
        d.loader.kernels.gather(
            block.samples + first * block.sample_stride, block.single, d.starts,
            block.sample_stride, last - first, d.tile, width)
        at = first
        while at < last:
            stop = min(last, block.events[event].offset) if event < block.event_count else last
            at += _advance(
                d, d.tile + (at - first) * width, stop - at, trials, cues, &result.trial_count)
            if at < block.count:
                give_cues_as_feedback(d)
            event = _handle_events(d, block, event, at)
    _report(d, block.count, result)
    give_cues_as_feedback(d)
    return OK
