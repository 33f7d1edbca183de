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
    # A covariance's rate stays under 1, or one window would replace it with a singular matrix.
    const double MAX_COV_RATE "0.999"


cdef enum Need:
    # What a rule waits for before it learns from a trial.
    NOTHING
    LABEL
    ERROR  # an error probability or a label; at the next cue it learns without either


cdef struct Evidence:
    int64_t decided  # the class that the user was shown, or -1
    int64_t label  # the true class, or -1
    double error  # the probability that `decided` is wrong, or -1
    double weight  # 1 for a trial; a self-paced hop counts for less


ctypedef void (*Step)(Classifier* c, const double* x, const Evidence* evidence) noexcept nogil


cdef struct Classifier:
    const Kernels* kernels
    const char* rule  # its name
    Step step  # learns from one feature vector; NULL if the rule never learns
    Need need
    bint trial_clock_only  # whether the rule has no self-paced form
    bint in_python  # whether the rule runs in Python, which then sets `step` and `context`
    void* context
    bint late  # set by such a step when it had to wait for a refit
    bint skipped  # set by a step that has no more use for labels

    int64_t classes
    int64_t size  # the number of features
    Rates rates
    bint centred  # cmac: whether equation 14 takes x minus the pooled mean
    bint quadratic  # incremental: whether each class is judged by its own covariance
    bint label_by_output  # incremental: learn the class decided, instead of the nearest mean
    double gate  # incremental: the least probability at which an unlabelled trial is used
    double first_trials  # initial-bias: the trials that set the bias
    double max_count  # auto: the limit on `counts`
    double weight_variance  # auto: that of each weight before any feedback

    # These point into the model's entries. Those that the rule does not use are NULL.
    double* centre  # size
    double* offsets  # classes x size
    double* weights  # classes x size
    double* bias  # classes
    double* covariance  # size x size, either one for all classes or one for each
    double* inverse  # size x size
    double* counts  # the trials that each class mean stands for
    double* sums  # initial-bias: the sum of each class's trials
    double* balance  # auto: each class's share in the running mean
    double* memory  # auto: the trials that the running mean stands for
    double* trust  # auto: the weight of the last decision in the class balance
    double* weight_covariance  # auto: size x size, the uncertainty of each class's weights
    double* rest_correction  # auto: the effect in the running mean that the balance has missed
    const double* whitened_offsets  # scaling: the offsets of calibration, whitened there
    const double* floor  # the least variance that each feature is credited with
    const double* origin  # with re-centring: the mean of the features in calibration
    double* drift  # how far their running mean has moved from it
    double* drift_trials  # the trials that the running mean has seen
    double* recentred  # the last features, less the drift

    # Work space, which any function here may overwrite.
    double* deviation  # a feature vector minus a mean
    double* work  # 2 x padded(size)
    double* matrices  # as many of size x size as the rule asked for


cdef inline const double* centred(Classifier* c, const double* x) noexcept nogil:
    """Write x minus the pooled mean to `c.deviation`, and return it."""
    cdef int64_t i
    for i in range(c.size):
        c.deviation[i] = x[i] - c.centre[i]
    return c.deviation


cdef inline double* from_mean(Classifier* c, const double* x, int64_t k) noexcept nogil:
    """Write x minus the mean of class k to `c.deviation`, and return it."""
    cdef int64_t i
    for i in range(c.size):
        c.deviation[i] = x[i] - c.centre[i] - c.offsets[k * c.size + i]
    return c.deviation


cdef inline void move_mean(
    Classifier* c, int64_t moved, const double* direction, double gain
) noexcept nogil:
    """Add `gain` times `direction` to one class mean. Writes `c.centre` and `c.offsets`."""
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


cdef inline void weights_from_inverse(Classifier* c) noexcept nogil:
    """Write the LDA weights and bias for the present means and `c.inverse`."""
    cdef int64_t k
    for k in range(c.classes):
        c.kernels.matvec(c.inverse, c.size, c.size, c.offsets + k * c.size, c.weights + k * c.size)
    set_bias(c)


cdef inline void weights_from_pooled(Classifier* c) noexcept nogil:
    """Write the LDA weights and bias for the average of the class covariances.

    The average is weighted by `c.counts`, if the rule keeps them.
    """
    cdef double shares[MAX_CLASSES]
    cdef double overall = 0
    cdef int64_t k
    for k in range(c.classes):
        shares[k] = 1 if c.counts == NULL else c.counts[k]
        overall += shares[k]
    for k in range(c.classes):
        shares[k] /= overall
    c.kernels.combine(c.covariance, c.classes, c.size * c.size, shares, c.matrices)
    cholesky(c.matrices, c.size, c.floor)
    memcpy(c.weights, c.offsets, c.classes * c.size * sizeof(double))
    for k in range(c.classes):
        solve(c.matrices, c.size, c.weights + k * c.size)
    set_bias(c)


cdef inline void factor_classes(Classifier* c) noexcept nogil:
    """Write the Cholesky factor of each class's covariance to `c.matrices`."""
    cdef int64_t k, area = c.size * c.size
    memcpy(c.matrices, c.covariance, c.classes * area * sizeof(double))
    for k in range(c.classes):
        cholesky(c.matrices + k * area, c.size, c.floor)


cdef inline void class_likelihoods(Classifier* c, const double* x, double* out) noexcept nogil:
    """Write each class's log likelihood, under its own covariance, after `factor_classes`."""
    cdef const double* factor
    cdef int64_t k, i
    for k in range(c.classes):
        factor = c.matrices + k * c.size * c.size
        whiten(factor, c.size, from_mean(c, x, k))
        out[k] = -0.5 * dot(c.deviation, c.deviation, c.size)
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


cdef inline void set_neutral(int64_t classes, Decision* decision) noexcept nogil:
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
            set_neutral(classes, decision)
            return
        if k != best:
            lead = min(lead, z[best] - z[k])
    decision.score = z[1] - z[0] if classes == 2 else lead
    decision.label = <int32_t>best
    softmax(z, classes, decision.proba)


cdef inline Rates rates_for(const Classifier* c, const Evidence* evidence) noexcept nogil:
    """The rule's rates, scaled by the share of a trial that the window counts for."""
    cdef Rates rates
    rates.mean = min(c.rates.mean * evidence.weight, 1.0)
    rates.difference = min(c.rates.difference * evidence.weight, 1.0)
    rates.covariance = min(c.rates.covariance * evidence.weight, MAX_COV_RATE)
    return rates


cdef inline void responsibilities(
    int64_t classes, const Evidence* evidence, double* shares
) noexcept nogil:
    """Turn the log likelihoods in `shares` into each class's posterior, given the feedback.

    This is equation 4 of Llera et al. (2012). A label settles the class. An error probability E
    gives the decided class the prior 1 - E, and the other classes equal parts of E.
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
