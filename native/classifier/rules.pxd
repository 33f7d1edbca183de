"""The list of rules: the entries that each one reads, the feedback that it needs, and its step."""

from libc.stdint cimport int64_t
from libc.string cimport strcmp

from native.classifier.auto cimport auto_feedback
from native.classifier.gan cimport incremental
from native.classifier.llera cimport cmac, csem
from native.classifier.model cimport (
    ERROR, LABEL, MAX_TRIALS, NOTHING, Classifier, Evidence, factor_classes
)
from native.classifier.recentring cimport bind_recentring
from native.classifier.vidaurre cimport initial_bias, mean, pmean, pmean_gcov, scaling, supervised
from native.engine.loader cimport (
    Loader, allocate, bounded, integer, length_of, number, numbers, require, text, unknown_name
)
from native.engine.types cimport MAX_CLASSES
from native.kernels.constants cimport HUGE, TINY
from native.kernels.table cimport padded


cdef extern from *:
    const double MAX_COUNT "1e18"  # `incremental` never forgets, so its counts have no real limit


cdef enum:
    MAX_FEATURES = 1 << 24


cdef inline void _bind_covariance(
    Classifier* c, Loader* loader, int64_t count, int64_t matrices
) noexcept nogil:
    """Bind `count` covariances, and allocate work space for `matrices` more."""
    c.covariance = numbers(loader, "state.covariance", count * c.size * c.size)
    c.floor = bounded(loader, "floor", c.size, TINY, HUGE)
    c.matrices = allocate(loader, matrices * c.size * c.size)


cdef inline void _bind_inverse(Classifier* c, Loader* loader) noexcept nogil:
    _bind_covariance(c, loader, 1, 1)
    c.inverse = numbers(loader, "state.inverse", c.size * c.size)


cdef inline void bind_balance(Classifier* c, Loader* loader) noexcept nogil:
    c.balance = numbers(loader, "state.balance", c.classes)
    c.memory = bounded(loader, "state.memory", 1, 1, MAX_TRIALS)
    c.trust = bounded(loader, "state.trust", 1, 0, 1)
    if length_of(loader, "state.rest_correction") > 0:
        c.rest_correction = numbers(loader, "state.rest_correction", c.size)


cdef inline void _bind_auto_weights(Classifier* c, Loader* loader) noexcept nogil:
    if length_of(loader, "state.weight_covariance") > 0:
        c.weight_covariance = numbers(loader, "state.weight_covariance", c.size * c.size)
        c.weight_variance = number(loader, "auto.weight_variance", 0, HUGE)
    else:
        c.inverse = numbers(loader, "auto.precision", c.size * c.size)


cdef inline bint _is(const Classifier* c, const char* name) noexcept nogil:
    return strcmp(c.rule, name) == 0


cdef inline void _bind_rule(Classifier* c, Loader* loader) noexcept nogil:
    cdef const char* teacher
    if _is(c, "none"):
        c.step = NULL
    elif _is(c, "pmean"):
        c.step = pmean
    elif _is(c, "pmean-gcov"):
        c.step = pmean_gcov
        _bind_inverse(c, loader)
    elif _is(c, "scaling"):
        c.step = scaling
        _bind_covariance(c, loader, 1, 2)
        c.whitened_offsets = numbers(loader, "anchor", c.classes * c.size)
    elif _is(c, "supervised"):
        c.step, c.need = supervised, LABEL
        _bind_inverse(c, loader)
    elif _is(c, "mean"):
        c.step, c.need = mean, LABEL
        _bind_inverse(c, loader)
    elif _is(c, "initial-bias"):
        c.step, c.need = initial_bias, LABEL
        c.first_trials = number(loader, "first_trials", 1, MAX_TRIALS)
        c.counts = numbers(loader, "state.counts", c.classes)
        c.sums = numbers(loader, "state.sums", c.classes * c.size)
    elif _is(c, "cmac"):
        c.step, c.need = cmac, ERROR
        c.centred = integer(loader, "centred", 0, 1)
        _bind_covariance(c, loader, c.classes, 1)
    elif _is(c, "csem"):
        c.step, c.need = csem, ERROR
        _bind_covariance(c, loader, c.classes, c.classes)
    elif _is(c, "incremental"):
        teacher = text(loader, "teacher")
        c.step, c.need = incremental, LABEL if strcmp(teacher, "labels") == 0 else NOTHING
        c.label_by_output = strcmp(teacher, "output") == 0
        c.quadratic = integer(loader, "bayesian", 0, 1)
        c.gate = number(loader, "gate", 0, 1)
        c.counts = bounded(loader, "state.counts", c.classes, 1, MAX_COUNT)
        _bind_covariance(c, loader, c.classes, c.classes)
    elif _is(c, "auto"):
        c.step, c.need = auto_feedback, ERROR
        _bind_auto_weights(c, loader)
        c.max_count = number(loader, "auto.class_memory", 1, MAX_TRIALS)
        c.counts = bounded(loader, "state.counts", c.classes, 1, MAX_TRIALS)
        bind_balance(c, loader)
    elif _is(c, "alda"):
        c.in_python, c.need = True, ERROR
    elif _is(c, "iwlda") or _is(c, "biwlda"):
        c.in_python = True
    else:
        unknown_name(loader)
    c.trial_clock_only = c.in_python or c.need == LABEL


cdef inline void bind_classifier(void* part, Loader* loader) noexcept nogil:
    cdef Classifier* c = <Classifier*>part
    c.kernels = &loader.kernels
    c.rule = text(loader, "rule")
    c.classes = length_of(loader, "state.bias")
    c.size = length_of(loader, "state.centre")
    require(loader, 2 <= c.classes <= MAX_CLASSES and 1 <= c.size <= MAX_FEATURES)
    if loader.status:
        return
    c.rates.mean = number(loader, "rate", 0, 1)
    c.rates.difference = number(loader, "diff_rate", 0, 1)
    c.rates.covariance = number(loader, "cov_rate", 0, 1)
    c.centre = numbers(loader, "state.centre", c.size)
    c.offsets = numbers(loader, "state.offsets", c.classes * c.size)
    c.weights = numbers(loader, "state.weights", c.classes * c.size)
    c.bias = numbers(loader, "state.bias", c.classes)
    c.deviation = allocate(loader, c.size)
    c.work = allocate(loader, 2 * padded(c.size))
    bind_recentring(c, loader)
    _bind_rule(c, loader)


cdef inline void prepare_classifier(Classifier* c) noexcept nogil:
    """Recompute what is not stored. Call it whenever the state entries have been replaced."""
    if c.quadratic:
        factor_classes(c)


cdef inline bint learn(Classifier* c, const double* x, const Evidence* evidence) noexcept nogil:
    """One step of the rule. False if it learns nothing from such evidence."""
    if c.step == NULL or (c.need == LABEL and evidence.label < 0):
        return False
    c.skipped = False
    c.step(c, x, evidence)
    return not c.skipped
