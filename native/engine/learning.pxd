"""When a decoder learns: from a trial, from a hop of the self-paced clock, and from feedback."""

from libc.stdint cimport int64_t

from native.classifier.model cimport LABEL, NOTHING, Classifier, Evidence
from native.classifier.recentring cimport update_drift
from native.classifier.rules cimport learn
from native.engine.cues cimport NO_CLASS, CuedTrial, recent_trial
from native.engine.level_meter cimport store_levels
from native.engine.normaliser cimport update_baseline
from native.engine.parts cimport Decoder
from native.engine.scoring cimport block_window_is_usable, classify_window
from native.engine.types cimport ERROR_TRIAL, ERROR_VALUE, OK, Decision, Status, TrialResult
from native.engine.waiting cimport add_waiting, learn_from_waiting


cdef inline void _follow_drift(
    Decoder* d, const double* x, const Decision* decision, bint short_window
) noexcept nogil:
    """Let the normaliser and the pipeline learn from the window just decided, without a label."""
    if d.health.meter.measuring:
        store_levels(&d.health.meter, d.health.exclusion.excluded)
    update_baseline(&d.normaliser, &d.loader.kernels, short_window)
    update_drift(&d.classifier, x, d.hop_weight if short_window else 1)
    if d.features.pipeline.learn != NULL:
        d.features.pipeline.learn(
            &d.features, &d.classifier, x, decision.proba,
            d.hop_weight if short_window else 1, d.block_gain if short_window else 1)


cdef inline void learn_without_feedback(Decoder* d, int64_t kept) noexcept nogil:
    """Stop waiting for feedback on all but the newest `kept` trials, and learn from them."""
    while d.learning and d.waiting.count > kept:
        learn_from_waiting(&d.waiting, &d.classifier, 0, -1, -1)


cdef inline void learn_from_trial(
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


cdef inline void learn_from_hop(Decoder* d) noexcept nogil:
    """Learn from the newest short window, unless it holds a fault or part of a pause."""
    cdef int64_t start = d.position - d.block_span
    cdef Decision decision
    cdef Evidence evidence
    cdef const double* x
    if not d.learning or start < d.resumed_at or not block_window_is_usable(d):
        return
    d.features.has_rest = False
    decision.ok = True
    x = classify_window(d, True, &decision)
    if decision.ok:
        _follow_drift(d, x, &decision, True)
        evidence = Evidence(decision.label, -1, -1, d.hop_weight)
        learn(&d.classifier, x, &evidence)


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


cdef inline void give_cues_as_feedback(Decoder* d) noexcept nogil:
    """On a supervised stream, do as a host would that had just been given the decisions."""
    cdef const CuedTrial* trial
    cdef bint used
    while d.unlabelled > 0:
        d.unlabelled -= 1
        trial = recent_trial(&d.history, d.unlabelled)
        if trial.label != NO_CLASS:
            feedback(d, trial.id, trial.label, -1, &used)


cdef inline void set_learning(Decoder* d, bint learning) noexcept nogil:
    if learning and not d.learning:
        d.resumed_at = d.position
    d.learning = learning
