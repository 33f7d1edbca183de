"""Optional re-centring of the features, before a rule sees them.

The drift is how far the running mean of the features has moved from their mean in calibration.
Without it, a rule that assigns trials to the nearest class loses them after a large shift.
"""

from libc.stdint cimport int64_t

from native.classifier.model cimport MAX_TRIALS, Classifier
from native.engine.loader cimport Loader, allocate, bounded, length_of, numbers


cdef inline void bind_recentring(Classifier* c, Loader* loader) noexcept nogil:
    if length_of(loader, "state.drift") > 0:
        c.drift = numbers(loader, "state.drift", c.size)
        c.drift_trials = bounded(loader, "state.drift_trials", 1, 1, MAX_TRIALS)
        c.origin = numbers(loader, "origin", c.size)
        c.recentred = allocate(loader, c.size)


cdef inline const double* without_drift(Classifier* c, const double* x) noexcept nogil:
    """`x` minus the drift, if the model re-centres. It is valid until the next call."""
    cdef int64_t i
    if c.drift == NULL:
        return x
    for i in range(c.size):
        c.recentred[i] = x[i] - c.drift[i]
    return c.recentred


cdef inline bint update_drift(Classifier* c, const double* x, double weight) noexcept nogil:
    """Learn from `x`, as `without_drift` gave it. False if the model does not re-centre.

    The running mean is a plain average at first, and later moves at the rate of the pooled mean.
    """
    cdef double rate
    cdef int64_t i
    if c.drift == NULL:
        return False
    c.drift_trials[0] = min(c.drift_trials[0] + weight, MAX_TRIALS)
    rate = min(weight * max(1 / c.drift_trials[0], c.rates.mean), 1.0)
    for i in range(c.size):
        c.drift[i] += rate * (x[i] - c.origin[i])
    return True
