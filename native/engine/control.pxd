"""The control signal: block logits, smoothed and scaled to a size of about 1 within trials.

The low-pass steps on a fixed grid of samples, so the size of the host's blocks has no effect on it.
docs/control.md has the method.
"""

from libc.math cimport exp, isfinite, log, log2, round, sqrt, tanh
from libc.stdint cimport int64_t

from native.engine.algebra cimport dot
from native.engine.loader cimport Loader, bounded
from native.engine.types cimport ERROR_VALUE, MAX_CLASSES, OK, Status
from native.kernels.constants cimport MAX_AMPLITUDE, MIN_AMPLITUDE


cdef extern from *:
    const double DEFAULT_GAIN "1.0"
    const double DEFAULT_SMOOTHING "0.25"  # seconds
    const double MAX_SETTING "1000.0"  # of the gain, and of the smoothing in seconds
    const double GRID_SECONDS "0.125"
    # The size is CEILING tanh(r / KNEE), where r is 1 for typical logits. This pair gives a root
    # mean square near 1 on the development subjects, whose logits vary widely between trials.
    const double CEILING "1.5"
    const double KNEE "0.9"
    const double SCALE_MEMORY "6.0"  # trials
    const double FIRST_SCALE_WEIGHT "0.5"  # trials that the scale from calibration counts for
    # New data give about this share of `score_scale`, which is measured on the training trials.
    const double HELD_OUT_SHARE "0.6"


cdef struct Control:
    int64_t classes
    int64_t grid  # samples between two steps of the low-pass; a power of two
    double sfreq
    double guessed_scale  # for a model that has none
    double* scale  # the typical root mean square of the smoothed logits in a trial, or 0
    double* trials  # how many it has been taken from

    double gain  # 0 turns the control signal off
    double decay  # of the low-pass, per sample
    double smoothed[MAX_CLASSES]  # at the last point of the grid
    double squares  # the sum of their mean squares in this trial so far
    int64_t points  # in that sum
    double values[MAX_CLASSES]  # the output for the last block


cdef inline void bind_control(
    Control* c, Loader* loader, int64_t classes, double sfreq, double score_scale
) noexcept nogil:
    c.classes, c.sfreq = classes, sfreq
    # Hosts' blocks are usually powers of two. They then end on the grid, and share its work.
    c.grid = (<int64_t>1) << <int64_t>max(round(log2(GRID_SECONDS * sfreq)), 0.0)
    # With two classes, each logit is half the score.
    c.guessed_scale = _bounded(HELD_OUT_SHARE * score_scale / (2 if classes == 2 else 1))
    c.scale = bounded(loader, "state.control_scale", 1, 0, MAX_AMPLITUDE)
    c.trials = bounded(loader, "state.control_trials", 1, 0, SCALE_MEMORY)


cdef inline double _bounded(double scale) noexcept nogil:
    return max(min(scale, MAX_AMPLITUDE), MIN_AMPLITUDE)


cdef inline double _scale(const Control* c) noexcept nogil:
    return _bounded(c.scale[0]) if c.scale[0] > 0 else c.guessed_scale


cdef inline void forget_trial(Control* c) noexcept nogil:
    c.squares = 0
    c.points = 0


cdef inline void restart_control(Control* c) noexcept nogil:
    cdef int64_t k
    for k in range(c.classes):
        c.smoothed[k] = c.values[k] = 0
    forget_trial(c)


cdef inline Status set_control(Control* c, double gain, double smoothing) noexcept nogil:
    """Set the gain, and the time constant of the low-pass in seconds."""
    if not (0 <= gain <= MAX_SETTING and 0 <= smoothing <= MAX_SETTING):
        return ERROR_VALUE
    c.gain = gain
    c.decay = 1 / max(smoothing * c.sfreq, MIN_AMPLITUDE)
    if gain == 0:
        restart_control(c)
    return OK


cdef inline void _smooth(
    const Control* c, const double* logits, int64_t samples, double* out
) noexcept nogil:
    """Write the low-pass's output `samples` after the last point of the grid.

    It is zero if `logits` is NULL, because nothing can be said, or if they have overflowed.
    """
    cdef double mean = 0, centred, kept = exp(-c.decay * samples)
    cdef int64_t k
    for k in range(0 if logits == NULL else c.classes):
        mean += logits[k] / c.classes
    for k in range(c.classes):
        if logits == NULL or not isfinite(mean):
            out[k] = 0
        else:
            centred = max(min(logits[k] - mean, MAX_AMPLITUDE), -MAX_AMPLITUDE)
            out[k] = kept * c.smoothed[k] + (1 - kept) * centred


cdef inline void step_control(Control* c, const double* logits, bint in_trial) noexcept nogil:
    """Move on to the next point of the grid, and count it towards the scale if `in_trial`."""
    _smooth(c, logits, c.grid, c.smoothed)
    if in_trial and logits != NULL:
        c.squares += dot(c.smoothed, c.smoothed, c.classes) / c.classes
        c.points += 1


cdef inline void write_control(Control* c, const double* logits, int64_t position) noexcept nogil:
    """Write `c.values` for a block that ends at `position`, and whose window has `logits`."""
    cdef double size, factor = 0
    cdef int64_t k
    _smooth(c, logits, position & (c.grid - 1), c.values)
    size = sqrt(dot(c.values, c.values, c.classes) / c.classes)
    if size > 0:
        factor = c.gain * CEILING * tanh(size / (KNEE * _scale(c))) / size
    for k in range(c.classes):
        c.values[k] *= factor


cdef inline void learn_scale(Control* c, bint may_be_rest) noexcept nogil:
    """Move the scale towards the size of the points counted since the last call, on a log scale.

    Without cues they `may_be_rest`. Once the scale is known, a quiet stretch then counts only by
    its power relative to the scale.
    """
    cdef double ratio, weight = 1
    if c.squares > 0:
        ratio = _bounded(sqrt(c.squares / c.points) / _scale(c))
        if may_be_rest and c.trials[0] >= SCALE_MEMORY:
            weight = min(ratio * ratio, 1.0)
        c.trials[0] = min(c.trials[0] + weight, SCALE_MEMORY)
        weight /= min(c.trials[0] + FIRST_SCALE_WEIGHT, SCALE_MEMORY)
        c.scale[0] = _bounded(_scale(c) * exp(weight * log(ratio)))
    forget_trial(c)
