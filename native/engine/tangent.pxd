"""The features of `auto`: each band's covariance, in the tangent space of a running mean.

Re-centring on that mean removes drift, but also the effect of whichever class has been more
common. So the share of each class in the mean is tracked too, and its effect is put back.
docs/auto.md has the equations.
"""

from libc.math cimport M_SQRT1_2, M_SQRT2, exp, log, sqrt
from libc.stdint cimport int64_t

from native.classifier.auto cimport belief
from native.classifier.model cimport Classifier
from native.classifier.rules cimport bind_balance
from native.engine.algebra cimport dot
from native.engine.loader cimport Loader, bounded, number, numbers, require, take
from native.engine.types cimport MAX_CLASSES
from native.kernels.table cimport PAD, Kernels


cdef enum:
    STRONGEST = 3


cdef struct Tangent:
    int64_t groups
    int64_t size  # of each matrix
    double longest_memory  # in trials
    double trend_rate
    double most_trust  # under 1, or a bias would feed itself
    double* stored_whitener  # groups x size x size: the inverse root of the running mean
    double* strength  # of today's class effect, over that of the class means
    double* trend  # the recent mean of the residuals
    double* energy  # and of their squared length
    double* whitener  # batches, as in kernels/spd.pxd
    double* matrices
    double* vectors
    double* work
    double* effect  # a feature vector


ctypedef double (*Function)(double) noexcept nogil


cdef inline int64_t tangent_size(const Tangent* t) noexcept nogil:
    return t.groups * t.size * (t.size + 1) // 2


cdef inline void bind_tangent(
    Tangent* t, Classifier* c, Loader* loader, int64_t groups, int64_t size
) noexcept nogil:
    require(loader, groups <= PAD and size <= PAD)
    if loader.status:
        return
    t.groups, t.size = groups, size
    require(loader, c.size == tangent_size(t))
    bind_balance(c, loader)
    t.longest_memory = number(loader, "auto.memory", 2, 1e9)
    t.trend_rate = number(loader, "auto.trend_rate", 0, 0.5)
    t.most_trust = number(loader, "auto.trust", 0, 1)
    t.stored_whitener = numbers(loader, "state.whitener", groups * size * size)
    t.strength = bounded(loader, "state.strength", 1, 1, STRONGEST)
    t.trend = numbers(loader, "state.trend", tangent_size(t))
    t.energy = numbers(loader, "state.energy", 1)
    t.whitener = take(loader, size * size * PAD)
    t.matrices = take(loader, size * size * PAD)
    t.vectors = take(loader, size * size * PAD)
    t.work = take(loader, size * size * PAD)
    t.effect = take(loader, tangent_size(t))


cdef inline void restart_tangent(Tangent* t) noexcept nogil:
    cdef int64_t g, i, area = t.size * t.size
    for g in range(t.groups):
        for i in range(area):
            t.whitener[i * PAD + g] = t.stored_whitener[g * area + i]


cdef inline double* _diagonal(const Tangent* t, int64_t g, int64_t i) noexcept nogil:
    return t.matrices + i * (t.size + 1) * PAD + g


cdef inline double _log(double x) noexcept nogil:
    return log(max(x, 1e-300))


cdef inline double _exp(double x) noexcept nogil:
    return exp(x)


cdef inline double _root(double x) noexcept nogil:
    return sqrt(max(x, 1e-300))


cdef inline void _apply(Tangent* t, const Kernels* kernels, Function function) noexcept nogil:
    """A function of each of `matrices`, through its eigenvalues."""
    cdef int64_t g, i
    kernels.eigen(t.matrices, t.size, t.groups, t.vectors)
    for g in range(t.groups):
        for i in range(t.size):
            _diagonal(t, g, i)[0] = function(_diagonal(t, g, i)[0])
    kernels.compose(t.matrices, t.size, t.groups, t.vectors, t.work)


cdef inline void _effect_of(
    const Tangent* t, const Classifier* c, const double* shares, double* out
) noexcept nogil:
    """What a mixture of the classes does to the features today."""
    cdef double scaled[MAX_CLASSES]
    cdef int64_t k
    for k in range(c.classes):
        scaled[k] = t.strength[0] * shares[k]
    c.kernels.combine(c.offsets, c.classes, c.size, scaled, out)


cdef inline void tangent_features(
    Tangent* t, const Classifier* c, const double* window, int64_t frames, double* out
) noexcept nogil:
    cdef double trace
    cdef int64_t g, i, j, at = 0
    c.kernels.covariances(window, frames, t.size, t.groups, t.matrices)
    # Without a floor, the whitener would grow without end along a direction that has gone dead.
    for g in range(t.groups):
        trace = 0
        for i in range(t.size):
            trace += _diagonal(t, g, i)[0]
        for i in range(t.size):
            _diagonal(t, g, i)[0] += 1e-6 * trace / t.size
    c.kernels.congruence(t.whitener, t.matrices, t.size, t.groups, t.work)
    _apply(t, c.kernels, _log)
    _effect_of(t, c, c.balance, out)
    for g in range(t.groups):
        for i in range(t.size):
            for j in range(i, t.size):
                out[at] += t.matrices[(i * t.size + j) * PAD + g] * (1 if i == j else M_SQRT2)
                at += 1


cdef inline double _alarm(
    Tangent* t, const Classifier* c, const double* residual, double weight
) noexcept nogil:
    """From 0 to 1: how much recent residuals point one way, as they do after a shift."""
    cdef double agreement = 0, gain = weight * t.trend_rate
    c.kernels.pmean_step(t.trend, residual, c.size, gain)
    t.energy[0] += gain * (dot(residual, residual, c.size) - t.energy[0])
    if t.energy[0] > 0:  # unrelated residuals give a ratio under trend_rate, and equal ones give 1
        agreement = dot(t.trend, t.trend, c.size) / t.energy[0] - t.trend_rate
    return max(min(2 * agreement / (1 - t.trend_rate), 1.0), 0.0)


cdef inline double _separation(const Classifier* c) noexcept nogil:
    """The squared distances of the class means from their average, summed."""
    cdef double result = 0
    cdef int64_t k
    for k in range(c.classes):
        result -= 2 * c.bias[k]
    return max(result, 1e-300)


cdef inline double _excess_strength(
    const Tangent* t, const Classifier* c, const double* x, const double* proba,
    const double* misses,
) noexcept nogil:
    """How much stronger this window's class effect is than expected: a step of online EM.

    It is taken about the running mean, so that one class alone, like a shift, says nothing of it.
    """
    cdef double along[MAX_CLASSES]
    cdef double excess = 0
    cdef int64_t k
    c.kernels.matvec(c.weights, c.classes, c.size, x, along)
    for k in range(c.classes):
        excess += proba[k] * (along[k] + 2 * t.strength[0] * c.bias[k]) - c.balance[k] * misses[k]
    return max(min(excess * c.classes / _separation(c), 2.0), -2.0)


cdef inline void _move(
    Tangent* t, const Classifier* c, const double* x, double rate
) noexcept nogil:
    """Move the running mean along the geodesic towards the window of `x`."""
    cdef double step
    cdef int64_t g, i, j, at = 0, area = t.size * t.size
    _effect_of(t, c, c.balance, t.effect)
    for g in range(t.groups):
        for i in range(t.size):
            for j in range(i, t.size):
                step = -rate * (x[at] - t.effect[at]) * (1 if i == j else M_SQRT1_2)
                t.matrices[(i * t.size + j) * PAD + g] = step
                t.matrices[(j * t.size + i) * PAD + g] = step
                at += 1
    # The symmetric root keeps the axes of the tangent space from turning over time.
    _apply(t, c.kernels, _exp)
    c.kernels.congruence(t.whitener, t.matrices, t.size, t.groups, t.work)
    _apply(t, c.kernels, _root)
    for g in range(t.groups):
        for i in range(area):
            t.stored_whitener[g * area + i] = t.matrices[i * PAD + g]
    restart_tangent(t)


cdef inline void recentre(
    Tangent* t, Classifier* c, const double* x, const double* proba, double weight, double gain
) noexcept nogil:
    """Learn from a decided window that counts for `weight` of a trial, its logits scaled by `gain`.

    A shift along the class effect looks like one class coming again and again, except that its
    windows lie beyond that class. So decisions that fit no class say little about the balance.
    """
    cdef double misses[MAX_CLASSES]  # the residual, in the directions that tell classes apart
    cdef double alarm, misfit, excess, rate
    cdef int64_t i
    weight = min(weight, 1.0)
    _effect_of(t, c, proba, t.effect)
    for i in range(c.size):
        t.effect[i] = x[i] - t.effect[i]
    alarm = _alarm(t, c, t.effect, weight)
    c.kernels.matvec(c.weights, c.classes, c.size, t.effect, misses)
    misfit = gain * dot(misses, misses, c.classes) / _separation(c)  # about 1 by chance
    excess = _excess_strength(t, c, x, proba, misses)

    c.trust[0] = t.most_trust * (1 - alarm) / (1 + misfit / 6)
    c.memory[0] = min(c.memory[0] + weight, 1 / max(1 / t.longest_memory, 0.7 * alarm * alarm))
    rate = weight / c.memory[0]
    _move(t, c, x, rate)
    for i in range(c.classes):
        c.balance[i] += rate * (belief(c, proba[i]) - c.balance[i])
    t.strength[0] += 0.06 * weight * (1 - alarm) * excess
    t.strength[0] = max(min(t.strength[0], <double>STRONGEST), 1.0)
