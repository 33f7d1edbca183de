"""The decoder: it takes a block with its events, scores it, decides trials and learns.

A block is cut wherever something is due: a cue, the end of a trial's window, a hop (a learning step
of the self-paced clock) or the end of a cell of the health checks. So these happen at the same
samples however the host splits its signal.
"""

from libc.stdint cimport int32_t, int64_t, uint32_t

from native.classifier.model cimport (
    LABEL, NOTHING, Classifier, Evidence, decide, logits, set_neutral
)
from native.classifier.rules cimport learn
from native.engine.cues cimport (
    NO_CUE, Cues, check_events, class_of, close_trial, end_of, open_trial
)
from native.engine.features cimport extract
from native.engine.health cimport (
    Health, artifact_ends_at, check_signal, faults_since, is_mostly_dropout
)
from native.engine.loader cimport Loader
from native.engine.normaliser cimport Normaliser, normalise, update_baseline
from native.engine.types cimport (
    ERROR_CAPACITY, ERROR_TRIAL, ERROR_VALUE, FLAG_DEGRADED, FLAG_LATE, MAX_CLASSES, OK, Block,
    Decision, Result, Status, TrialResult,
)
from native.engine.waiting cimport Waiting, add_waiting, learn_from_waiting
from native.kernels.table cimport padded
from native.pipelines.pipeline cimport TILE, Features


cdef struct Decoder:
    Loader loader
    Health health
    Features features
    Normaliser normaliser
    Classifier classifier
    Waiting waiting
    Cues cues

    double sfreq
    double score_scale
    const char* class_names
    const char* channel_names  # as in calibration
    int64_t channel_count
    const double* picks  # the indices of those in use
    int64_t channels  # how many are in use
    int64_t trial_span  # the two windows, in the host's samples
    int64_t block_span
    double block_gain  # scales the logits of a block's window, which is shorter and noisier
    int64_t hop  # samples between the learning steps of the self-paced clock
    double hop_weight  # the share of a trial that one such step counts for

    int64_t host_channels
    int64_t* rows  # the row of the host's blocks that holds each channel in use
    int64_t* starts  # the same as offsets in bytes, padded
    int64_t stride  # the channel stride for which `starts` was computed
    double* tile  # up to TILE frames of the block
    double* last_trial  # the classifier's input for the last trial

    bint self_paced
    bint learning
    int64_t position  # samples in this run
    int64_t next_hop
    int64_t resumed_at
    int64_t next_trial
    int64_t reported_from  # the first sample that the last result's flags cover


cdef inline const double* _classify(
    Decoder* d, bint short_window, Decision* decision
) noexcept nogil:
    """Write the decision on the newest window, and return the classifier's input.

    The window is that of a block if `short_window`, and otherwise that of a trial.
    """
    cdef double z[MAX_CLASSES]
    cdef int64_t k, frames = d.features.block_frames if short_window else d.features.trial_frames
    cdef const double* x = extract(&d.features, &d.classifier, frames, 0)
    x = normalise(&d.normaliser, &d.loader.kernels, x, short_window)
    logits(&d.classifier, x, z)
    for k in range(d.classifier.classes if short_window else 0):
        z[k] *= d.block_gain
    decide(z, d.classifier.classes, decision)
    return x


cdef inline void _follow_drift(
    Decoder* d, const double* x, const Decision* decision, bint short_window
) noexcept nogil:
    """Let the normaliser and the pipeline learn from the window just decided, without a label."""
    update_baseline(&d.normaliser, &d.loader.kernels, short_window)
    if d.features.pipeline.learn != NULL:
        d.features.pipeline.learn(
            &d.features, &d.classifier, x, decision.proba,
            d.hop_weight if short_window else 1, d.block_gain if short_window else 1)


cdef inline void learn_without_feedback(Decoder* d, int64_t kept) noexcept nogil:
    """Stop waiting for feedback on all but the newest `kept` trials, and learn from them."""
    while d.learning and d.waiting.count > kept:
        learn_from_waiting(&d.waiting, &d.classifier, 0, -1, -1)


cdef inline void _learn_from_trial(
    Decoder* d, const double* x, const TrialResult* trial, int64_t cued
) noexcept nogil:
    """Learn from a trial now, or queue it if the rule needs feedback that has not come.

    On the self-paced clock the hops do the learning, and a trial counts only if it gets feedback.
    """
    cdef Classifier* c = &d.classifier
    cdef Evidence evidence = Evidence(trial.decision.label, cued if c.need == LABEL else -1, -1, 1)
    if not d.self_paced:
        _follow_drift(d, x, &trial.decision, False)
    if c.need != NOTHING and evidence.label < 0:
        learn_without_feedback(d, d.waiting.capacity - 1)
        add_waiting(&d.waiting, trial.id, evidence.decided, x, d.self_paced)
    elif not d.self_paced:
        learn(c, x, &evidence)


cdef inline void _end_trial(Decoder* d, TrialResult* trial) noexcept nogil:
    """Write the decision on the oldest open trial to `trial`, and only then learn from it."""
    cdef int64_t i, start = d.position - d.trial_span, cued = close_trial(&d.cues)
    cdef const double* x
    trial.id = d.next_trial
    trial.sample = d.position - 1
    trial.decision.ok = start >= 0 and faults_since(&d.health, start) == 0
    d.next_trial += 1
    if start < 0 or is_mostly_dropout(&d.health, start, d.position):
        trial.decision.ok = False
        set_neutral(d.classifier.classes, &trial.decision)
        return
    x = _classify(d, False, &trial.decision)
    for i in range(d.classifier.size):
        d.last_trial[i] = x[i]
    if d.learning and trial.decision.ok:
        _learn_from_trial(d, x, trial, cued)


cdef inline void _hop(Decoder* d) noexcept nogil:
    """Learn from the newest short window, unless it holds a fault or part of a pause."""
    cdef int64_t start = d.position - d.block_span
    cdef Decision decision
    cdef Evidence evidence
    cdef const double* x
    if not d.learning or start < d.resumed_at or faults_since(&d.health, start):
        return
    decision.ok = True
    x = _classify(d, True, &decision)
    if decision.ok:
        _follow_drift(d, x, &decision, True)
        evidence = Evidence(decision.label, -1, -1, d.hop_weight)
        learn(&d.classifier, x, &evidence)


cdef inline int64_t _handle_events(
    Decoder* d, const Block* block, int64_t event, int64_t offset
) noexcept nogil:
    """Act on the events at `offset`, from the one numbered `event`. Returns the next one."""
    cdef int64_t label
    while event < block.event_count and block.events[event].offset == offset:
        label = class_of(&d.cues, block.events[event].name)
        if label != NO_CUE:
            learn_without_feedback(d, 0)
            open_trial(&d.cues, d.position, label)
        event += 1
    return event


cdef inline int64_t _advance(
    Decoder* d, double* frames, int64_t count, TrialResult* trials, int32_t* decided
) noexcept nogil:
    """Process frames up to the next thing that is due, and do it. Returns how many were used.

    A trial that ends is written to `trials[decided[0]]`, and counted in `decided`.
    """
    count = min(count, d.health.cell_end - d.position)
    if d.cues.open > 0:
        count = min(count, end_of(&d.cues, 0) - d.position)
    if d.self_paced:
        count = min(count, d.next_hop - d.position)
    check_signal(&d.health, &d.loader.kernels, frames, d.position, count)
    d.features.pipeline.feed(&d.features, &d.loader.kernels, frames, count)
    d.position += count
    if artifact_ends_at(&d.health, d.position) and d.features.pipeline.damp != NULL:
        d.features.pipeline.damp(&d.features)
    while d.cues.open > 0 and end_of(&d.cues, 0) == d.position:
        _end_trial(d, trials + decided[0])
        decided[0] += 1
    if d.self_paced and d.position == d.next_hop:
        d.next_hop += d.hop
        _hop(d)
    return count


cdef inline void _report(Decoder* d, int64_t count, Result* result) noexcept nogil:
    """Write the flags and the decision for a block of `count` samples that has been processed."""
    cdef int64_t start = d.position - d.block_span
    cdef uint32_t in_window = faults_since(&d.health, start)
    d.reported_from = min(start, d.position - count)
    result.flags = faults_since(&d.health, d.reported_from)
    result.decision.ok = result.flags == 0
    if d.health.repair.count > 0:
        result.flags |= FLAG_DEGRADED
    if d.classifier.late:
        result.flags |= FLAG_LATE
        d.classifier.late = False
    if start < 0 or in_window:
        set_neutral(d.classifier.classes, &result.decision)
    else:
        _classify(d, True, &result.decision)


cdef inline Status process(
    Decoder* d, const Block* block, Result* result, TrialResult* trials, int64_t capacity
) noexcept nogil:
    """Work through one block. If it is refused, nothing has changed."""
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
            at += _advance(d, d.tile + (at - first) * width, stop - at, trials, &result.trial_count)
            event = _handle_events(d, block, event, at)
    _report(d, block.count, result)
    return OK


cdef inline Status feedback(
    Decoder* d, int64_t trial, int64_t label, double error, bint* used
) noexcept nogil:
    """Give a decided trial its label, or if that is -1, the probability that it was wrong."""
    cdef int64_t i
    used[0] = False
    if not (0 <= label < d.classifier.classes or (label == -1 and 0 <= error <= 1)):
        return ERROR_VALUE
    if not 0 <= trial < d.next_trial:
        return ERROR_TRIAL
    if not d.learning or (d.classifier.need == LABEL and label < 0):
        return OK
    for i in range(d.waiting.count):
        if d.waiting.ids[i] == trial:
            used[0] = learn_from_waiting(
                &d.waiting, &d.classifier, i, label, error if label < 0 else -1)
            break
    return OK


cdef inline void set_learning(Decoder* d, bint learning) noexcept nogil:
    if learning and not d.learning:
        d.resumed_at = d.position
    d.learning = learning
