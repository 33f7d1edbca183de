"""The `auto` pipeline: a filter bank, tangent-space features, and re-centring without labels.

Re-centring on a running mean removes drift, but also the effect of whichever class has been more
common. So each class's share in the mean is estimated too, and its effect is added back.
docs/auto.md has the equations. What is learned from feedback is in classifier/auto.pxd.
"""

from libc.stdint cimport int64_t
from libc.string cimport memset

from native.classifier.auto cimport smoothed_proba
from native.classifier.model cimport MAX_TRIALS, Classifier
from native.classifier.rules cimport bind_balance
from native.engine.algebra cimport dot
from native.engine.loader cimport Loader, allocate, bounded, integer, number, numbers, require
from native.engine.ring cimport latest
from native.engine.types cimport MAX_CLASSES
from native.kernels.constants cimport TINY
from native.kernels.table cimport PAD, Kernels
from native.pipelines.electrodes cimport (
    Electrodes, apply_gains, bind_electrodes, load_gains, standardise, start_reference, store_gains
)
from native.pipelines.filter_bank cimport (
    FilterBank, bind_bank, feed_bank, prepare_bank, restart_bank
)
from native.pipelines.pipeline cimport Features, Pipeline
from native.pipelines.sliding cimport Sliding, bind_sliding, newest_covariances, restart_sliding
from native.pipelines.tangent cimport (
    Tangent, add_tangent_vector, bind_tangent, load_whitener, move_running_mean, set_whitener,
    store_whitener, tangent_size,
)


cdef extern from *:
    # The rate of the running mean at a shift score of 1. It takes up most of a shift in two
    # trials, and is under 1 so that one noisy trial never replaces the mean.
    const double SHIFT_RATE "0.7"
    # The misfit at which the trust in a decision is halved. It is well above the misfit of 1 that
    # noise alone gives, so that ordinary trials keep most of their trust.
    const double HALF_TRUST_MISFIT "6.0"
    # How far a trial moves the strength. One trial is a noisy measure of it, and this rate
    # averages over about 17.
    const double STRENGTH_RATE "0.06"
    # The largest error in the strength that one trial can report, so that outliers count little.
    const double MAX_STRENGTH_ERROR "2.0"
    # The strength stays between the class effect that calibration found and three times that. If
    # it were far too large, adding the effect back would make the class balance diverge.
    const double MIN_STRENGTH "1.0"
    const double MAX_STRENGTH "3.0"


cdef struct Auto:
    FilterBank bank
    Sliding sliding
    Tangent tangent
    Electrodes electrodes
    int64_t channels
    double reference_windows  # those that a provisional reference stands for
    double max_memory  # the most trials that the running mean stands for
    double run_memory  # and the most that it keeps through a break
    bint after_break  # whether this run has yet to move the mean
    double trend_rate  # how far a trial moves `trend` and `energy`
    double max_trust  # under 1, or a bias in the decisions would reinforce itself
    double* strength  # today's class effect, as a multiple of that in the class means
    double* trend  # the recent mean of the residuals
    double* energy  # the recent mean of their squared length
    double rest_share  # the say of the rest before the cues, against the class balance's
    const double* rest_change  # a trial minus the rest before it, on average over the classes
    double* work  # room for one feature vector


cdef inline Auto* _own(Features* f) noexcept nogil:
    return <Auto*>&f.own


cdef inline void _bind(Features* f, Classifier* c, Loader* loader, int64_t channels) noexcept nogil:
    cdef Auto* a = _own(f)
    cdef int64_t bands = integer(loader, "bank.groups", 1, PAD)
    bind_bank(&a.bank, loader, channels, bands)
    a.channels = channels
    f.signals = a.bank.signals
    f.size = c.size
    require(loader, a.bank.outputs // bands <= PAD)
    if loader.status:
        return
    bind_tangent(&a.tangent, loader, bands, a.bank.outputs // bands)
    bind_sliding(&a.sliding, loader, bands, a.tangent.size, f.block_frames)
    require(loader, c.size == tangent_size(&a.tangent))
    bind_balance(c, loader)
    a.max_memory = number(loader, "auto.memory", 2, MAX_TRIALS)
    a.run_memory = number(loader, "auto.run_memory", 1, MAX_TRIALS)
    a.trend_rate = number(loader, "auto.trend_rate", 0, 0.5)
    a.max_trust = number(loader, "auto.trust", 0, 1)
    a.strength = bounded(loader, "state.strength", 1, MIN_STRENGTH, MAX_STRENGTH)
    a.trend = numbers(loader, "state.trend", c.size)
    a.energy = numbers(loader, "state.energy", 1)
    a.work = allocate(loader, c.size)
    bind_electrodes(&a.electrodes, &a.tangent, loader)
    require(loader, a.electrodes.stored_gains == NULL or a.tangent.size == channels)
    if c.rest_correction != NULL:
        f.rest_frames = integer(loader, "rest.frames", 2, f.trial_frames)
        a.rest_share = number(loader, "rest.share", 0, 1)
        a.rest_change = numbers(loader, "rest.change", c.size)


cdef inline void _prepare(Features* f) noexcept nogil:
    prepare_bank(&_own(f).bank)


cdef inline void _restart(Features* f) noexcept nogil:
    cdef Auto* a = _own(f)
    restart_bank(&a.bank)
    restart_sliding(&a.sliding)
    load_whitener(&a.tangent)
    a.after_break = True
    if a.electrodes.stored_gains != NULL:
        load_gains(&a.electrodes, &a.tangent)
        f.provisional = f.needs_reference = a.electrodes.gains[0] == 0


cdef inline void _damp(Features* f) noexcept nogil:
    restart_bank(&_own(f).bank)


cdef inline void _feed(
    Features* f, const Kernels* kernels, double* steps, int64_t count
) noexcept nogil:
    feed_bank(&_own(f).bank, kernels, steps, count, &f.ring)
    _own(f).sliding.position += count


cdef inline void _class_effect(
    const Auto* a, const Classifier* c, const double* shares, double* out
) noexcept nogil:
    """Write to `out` the features expected today of a mixture of the classes."""
    cdef double scaled[MAX_CLASSES]
    cdef int64_t k
    for k in range(c.classes):
        scaled[k] = a.strength[0] * shares[k]
    c.kernels.combine(c.offsets, c.classes, c.size, scaled, out)


cdef inline void _absorbed_effect(const Auto* a, const Classifier* c, double* out) noexcept nogil:
    """Write to `out` the class effect that the running mean is thought to have absorbed."""
    cdef int64_t i
    _class_effect(a, c, c.balance, out)
    for i in range(0 if c.rest_correction == NULL else c.size):
        out[i] += c.rest_correction[i]


cdef inline const double* _minus_work(Auto* a, const Classifier* c, const double* x) noexcept nogil:
    """Replace `a.work` by `x` minus itself, and return it."""
    cdef int64_t i
    for i in range(c.size):
        a.work[i] = x[i] - a.work[i]
    return a.work


cdef inline void _add_window(
    Features* f, const Kernels* kernels, const double* window, int64_t frames, double* out
) noexcept nogil:
    """Add the window's tangent vector to `out`."""
    cdef Auto* a = _own(f)
    cdef int64_t rank = a.channels - f.estimated  # an estimate adds no direction of its own
    if frames == f.block_frames <= a.sliding.position and window == latest(&f.ring, frames):
        newest_covariances(&a.sliding, kernels, window, a.tangent.matrices)
    else:
        kernels.covariances(window, frames, a.tangent.size, a.tangent.bands, a.tangent.matrices)
    if a.electrodes.stored_gains != NULL:
        apply_gains(&a.electrodes, &a.tangent, f.excluded)
        rank = a.channels
    add_tangent_vector(&a.tangent, kernels, rank if f.estimated else a.tangent.size, out)


cdef inline void _extract(
    Features* f, const Classifier* c, const double* window, int64_t frames
) noexcept nogil:
    """The class effect that the running mean has absorbed, plus the window's tangent vector."""
    _absorbed_effect(_own(f), c, f.values)
    _add_window(f, c.kernels, window, frames, f.values)


cdef inline void _move(
    Auto* a, const Kernels* kernels, const double* tangent, double rate
) noexcept nogil:
    """Move the running mean towards `tangent`, without storing it."""
    move_running_mean(&a.tangent, kernels, tangent, rate)
    if a.electrodes.stored_gains != NULL:
        standardise(&a.electrodes, &a.tangent, kernels)
    set_whitener(&a.tangent, kernels)


cdef inline void _take_reference(
    Features* f, const Classifier* c, const double* window
) noexcept nogil:
    cdef Auto* a = _own(f)
    cdef Tangent* t = &a.tangent
    if f.needs_reference:
        c.kernels.covariances(window, f.trial_frames, t.size, t.bands, t.matrices)
        start_reference(&a.electrodes, t, f.excluded)
        a.reference_windows = 0
        f.needs_reference = False
    memset(a.work, 0, c.size * sizeof(double))
    _add_window(f, c.kernels, window, f.trial_frames, a.work)
    a.reference_windows = min(a.reference_windows + 1, a.max_memory)
    _move(a, c.kernels, a.work, 1 / a.reference_windows)


cdef inline double _detect_shift(
    Auto* a, const Classifier* c, const double* residual, double weight
) noexcept nogil:
    """Update `a.trend` and `a.energy`, and return the shift score, from 0 to 1.

    After a shift, successive residuals point the same way. |trend|² / energy is then near 1, where
    unrelated residuals keep it under `trend_rate`. The score reaches 1 halfway between the two.
    """
    cdef double agreement = 0, rate = weight * a.trend_rate
    c.kernels.pmean_step(a.trend, residual, c.size, rate)
    a.energy[0] += rate * (dot(residual, residual, c.size) - a.energy[0])
    if a.energy[0] > 0:
        agreement = dot(a.trend, a.trend, c.size) / a.energy[0] - a.trend_rate
    return max(min(2 * agreement / (1 - a.trend_rate), 1.0), 0.0)


cdef inline double _separation(const Classifier* c) noexcept nogil:
    """The sum of the class means' squared Mahalanobis distances from their average."""
    cdef double result = 0
    cdef int64_t k
    for k in range(c.classes):
        result -= 2 * c.bias[k]  # a bias is minus half of that squared distance
    return max(result, TINY)


cdef inline double _strength_error(
    const Auto* a, const Classifier* c, const double* x, const double* proba,
    const double* residual_logits,
) noexcept nogil:
    """How much stronger this window's class effect is than expected: a step of online EM.

    Each class's direction is measured from the running mean. In a long run of one class, the mean
    comes to lie on that class and the error tends to zero. That is right, because such a run
    cannot be told from a shift, and so holds no evidence of the strength.
    """
    cdef double projected[MAX_CLASSES]
    cdef double error = 0
    cdef int64_t k
    c.kernels.matvec(c.weights, c.classes, c.size, x, projected)
    for k in range(c.classes):
        error += (
            proba[k] * (projected[k] + 2 * a.strength[0] * c.bias[k])
            - c.balance[k] * residual_logits[k])
    return max(min(error * c.classes / _separation(c), MAX_STRENGTH_ERROR), -MAX_STRENGTH_ERROR)


cdef inline void _compare_with_rest(
    Features* f, Classifier* c, const double* x, const double* shares, double rate
) noexcept nogil:
    """Move `c.rest_correction`, for a window that enters the balance with these `shares`.

    The rest before a cue holds the drift and no class. So the difference between a trial and its
    rest is a second measure of the class effect that enters the mean, which no shift can mislead.
    """
    cdef Auto* a = _own(f)
    cdef double excess
    cdef int64_t i
    _class_effect(a, c, shares, a.work)
    for i in range(c.size):
        excess = x[i] - f.rest[i] - a.rest_change[i] - a.work[i] if f.has_rest else 0
        c.rest_correction[i] += rate * (a.rest_share * excess - c.rest_correction[i])


cdef inline void recentre(
    Features* f, Classifier* c, const double* x, const double* proba, double weight, double gain
) noexcept nogil:
    """Learn from a decided window. Writes the running mean, the class balance and the strength."""
    cdef Auto* a = _own(f)
    cdef double residual_logits[MAX_CLASSES]  # the residual, projected on each class's weights
    cdef double shares[MAX_CLASSES]
    cdef const double* residual
    cdef double shift_score, misfit, strength_error, rate
    cdef int64_t k
    weight = min(weight, 1.0)
    _class_effect(a, c, proba, a.work)
    residual = _minus_work(a, c, x)
    shift_score = _detect_shift(a, c, residual, weight)
    c.kernels.matvec(c.weights, c.classes, c.size, residual, residual_logits)
    misfit = gain * dot(residual_logits, residual_logits, c.classes) / _separation(c)
    strength_error = _strength_error(a, c, x, proba, residual_logits)

    # A shift towards one class looks like a run of that class, except that its windows lie beyond
    # the class mean. So a decision is trusted less if the window fits no class, or during a shift.
    c.trust[0] = a.max_trust * (1 - shift_score) / (1 + misfit / HALF_TRUST_MISFIT)

    # The mean is a plain average of up to `max_memory` trials. A shift shortens its memory, and
    # so does a break, after which the signal may have moved by less than a shift would show.
    if a.after_break:
        c.memory[0] = min(c.memory[0], a.run_memory)
        a.after_break = False
    c.memory[0] = min(
        c.memory[0] + weight, 1 / max(1 / a.max_memory, SHIFT_RATE * shift_score * shift_score))
    rate = weight / c.memory[0]
    _absorbed_effect(a, c, a.work)
    _move(a, c.kernels, _minus_work(a, c, x), rate)
    store_whitener(&a.tangent)
    if a.electrodes.stored_gains != NULL:
        store_gains(&a.electrodes, &a.tangent)
        f.provisional = False

    # The balance moves at the same rate, so that it describes the windows that are in the mean.
    for k in range(c.classes):
        shares[k] = smoothed_proba(c, proba[k])
        c.balance[k] += rate * (shares[k] - c.balance[k])
    if c.rest_correction != NULL:
        _compare_with_rest(f, c, x, shares, rate)
    a.strength[0] += STRENGTH_RATE * weight * (1 - shift_score) * strength_error
    a.strength[0] = max(min(a.strength[0], MAX_STRENGTH), MIN_STRENGTH)


cdef inline Pipeline auto_pipeline() noexcept nogil:
    return Pipeline(
        name="auto", own_size=sizeof(Auto), bind=_bind, prepare=_prepare, restart=_restart,
        damp=_damp, feed=_feed, extract=_extract, learn=recentre, take_reference=_take_reference)
