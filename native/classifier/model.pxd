"""The Gaussian classifier that all the rules adapt.

Class k has the mean `centre + offsets[k]` and the logit `weights[k] · (x - centre) + bias[k]`.
Keeping the pooled mean apart lets a rule move it without touching anything else, and keeps the
arithmetic accurate wherever the features' zero is.
"""

from libc.math cimport INFINITY, isfinite, log
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy

from native.engine.algebra cimport argmax, cholesky, dot, softmax, solve, whiten
from native.engine.types cimport MAX_CLASSES, Decision
from native.kernels.table cimport Kernels, Rates


cdef extern from *:
    const double MAX_TRIALS "1e9"  # a model that counts more than this is taken to be damaged


cdef enum Need:
    # What a rule waits for before it learns from a trial.
    NOTHING
    LABEL
    ERROR  # or a label, or the next cue


cdef struct Evidence:
    int64_t decided  # the class that the user was shown, or -1
    int64_t label  # the true class, or -1
    double error  # the probability that `decided` is wrong, or -1
    double weight  # 1 for a trial; a self-paced hop counts for less


ctypedef void (*Step)(Classifier* c, const double* x, const Evidence* evidence) noexcept nogil


cdef struct Classifier:
    const Kernels* kernels
    const char* rule
    Step step
    Need need
    bint whole_trials  # whether the rule has no self-paced form
    bint outside  # whether it runs in Python, which then sets `step` and `context`
    void* context
    bint late  # set by such a step when it had to wait

    int64_t classes
    int64_t size
    Rates rates
    bint centred  # cmac
    bint quadratic  # incremental
    bint by_output
    double gate
    double first_trials  # initial-bias
    double most_counts  # auto

    double* centre
    double* offsets
    double* weights
    double* bias
    double* covariance  # one for all, or one per class
    double* inverse
    double* counts
    double* sums
    double* balance  # auto: each class's share in the running mean,
    double* memory  # the trials that the mean stands for,
    double* trust  # and how far the last decision was believed
    const double* anchor
    const double* floor  # the least variance that any feature is credited with

    double* near  # work space: a vector,
    double* work  # two padded ones,
    double* squares  # and the matrices that the rule asked for


cdef inline const double* centred(Classifier* c, const double* x) noexcept nogil:
    cdef int64_t i
    for i in range(c.size):
        c.near[i] = x[i] - c.centre[i]
    return c.near


cdef inline double* from_mean(Classifier* c, const double* x, int64_t k) noexcept nogil:
    cdef int64_t i
    for i in range(c.size):
        c.near[i] = x[i] - c.centre[i] - c.offsets[k * c.size + i]
    return c.near


cdef inline void move_mean(
    Classifier* c, int64_t moved, const double* direction, double gain
) noexcept nogil:
    """Move the mean of one class, and leave the others where they are."""
    cdef double step
    cdef int64_t i, k
    for i in range(c.size):
        step = gain * direction[i]
        c.offsets[moved * c.size + i] += step
        c.centre[i] += step / c.classes
        for k in range(c.classes):
            c.offsets[k * c.size + i] -= step / c.classes


cdef inline void set_bias(Classifier* c) noexcept nogil:
    cdef int64_t k
    for k in range(c.classes):
        c.bias[k] = -0.5 * dot(c.weights + k * c.size, c.offsets + k * c.size, c.size)


cdef inline void weigh_by_inverse(Classifier* c) noexcept nogil:
    cdef int64_t k
    for k in range(c.classes):
        c.kernels.matvec(c.inverse, c.size, c.size, c.offsets + k * c.size, c.weights + k * c.size)
    set_bias(c)


cdef inline void weigh_by_pooling(Classifier* c) noexcept nogil:
    """LDA on the class covariances, averaged by their counts if the rule keeps any."""
    cdef double shares[MAX_CLASSES]
    cdef double overall = 0
    cdef int64_t k
    for k in range(c.classes):
        shares[k] = 1 if c.counts == NULL else c.counts[k]
        overall += shares[k]
    for k in range(c.classes):
        shares[k] /= overall
    c.kernels.combine(c.covariance, c.classes, c.size * c.size, shares, c.squares)
    cholesky(c.squares, c.size, c.floor)
    memcpy(c.weights, c.offsets, c.classes * c.size * sizeof(double))
    for k in range(c.classes):
        solve(c.squares, c.size, c.weights + k * c.size)
    set_bias(c)


cdef inline void factor_classes(Classifier* c) noexcept nogil:
    cdef int64_t k, area = c.size * c.size
    memcpy(c.squares, c.covariance, c.classes * area * sizeof(double))
    for k in range(c.classes):
        cholesky(c.squares + k * area, c.size, c.floor)


cdef inline void class_likelihoods(Classifier* c, const double* x, double* out) noexcept nogil:
    """Log likelihoods under each class's own covariance, after `factor_classes`."""
    cdef const double* factor
    cdef int64_t k, i
    for k in range(c.classes):
        factor = c.squares + k * c.size * c.size
        whiten(factor, c.size, from_mean(c, x, k))
        out[k] = -0.5 * dot(c.near, c.near, c.size)
        for i in range(c.size):
            out[k] += log(factor[i * c.size + i])


cdef inline void logits(Classifier* c, const double* x, double* out) noexcept nogil:
    cdef int64_t k
    if c.quadratic:
        class_likelihoods(c, x, out)
    else:
        c.kernels.matvec(c.weights, c.classes, c.size, centred(c, x), out)
    for k in range(c.classes):
        out[k] += log(c.counts[k]) if c.quadratic else c.bias[k]


cdef inline void stay_neutral(int64_t classes, Decision* decision) noexcept nogil:
    cdef int64_t k
    decision.score = 0
    decision.label = -1
    for k in range(classes):
        decision.proba[k] = 1.0 / classes


cdef inline void decide(const double* z, int64_t classes, Decision* decision) noexcept nogil:
    """Turn logits into a decision, or into a neutral one that is not ok if they overflowed."""
    cdef int64_t k, best = argmax(z, classes)
    cdef double lead = INFINITY
    for k in range(classes):
        if not isfinite(z[best] - z[k]):
            decision.ok = False
            stay_neutral(classes, decision)
            return
        if k != best:
            lead = min(lead, z[best] - z[k])
    decision.score = z[1] - z[0] if classes == 2 else lead
    decision.label = <int32_t>best
    softmax(z, classes, decision.proba)


cdef inline Rates rates_for(const Classifier* c, const Evidence* evidence) noexcept nogil:
    cdef Rates rates
    rates.mean = min(c.rates.mean * evidence.weight, 1.0)
    rates.difference = min(c.rates.difference * evidence.weight, 1.0)
    rates.covariance = min(c.rates.covariance * evidence.weight, 0.999)
    return rates


cdef inline void responsibilities(
    int64_t classes, const Evidence* evidence, double* shares
) noexcept nogil:
    """Turn log likelihoods into Llera's equation 4.

    An error gives the other classes equal priors, so they divide it by their likelihood.
    """
    cdef double prior
    cdef int64_t k
    for k in range(classes):
        if evidence.label >= 0:
            shares[k] = 0 if k == evidence.label else -INFINITY
        elif evidence.error >= 0:
            prior = 1 - evidence.error if k == evidence.decided else evidence.error / (classes - 1)
            shares[k] += log(prior) if prior > 0 else -INFINITY
    softmax(shares, classes, shares)
