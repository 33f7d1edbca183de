"""The linear steps between the features and the classifier. A model may have any of the three.

1. One matrix, into which calibration folds feature selection, PCA, z-scores and fixed weights.
2. A shift, which gives the features of a short window the same mean as those of a trial's.
3. Subtraction of a rolling baseline, a weighted sum of the previous trials (Spüler et al., 2012).
"""

from libc.stdint cimport int64_t
from libc.string cimport memset

from native.engine.loader cimport Loader, allocate, integer, length_of, numbers, require
from native.kernels.table cimport Kernels, Rolling


cdef struct Normaliser:
    Rolling rolling
    const double* shift
    int64_t hops_per_entry  # self-paced, each entry of the buffer is the mean of this many windows
    int64_t hops
    double* hop_mean
    double* components  # of the last window, before the baseline is taken off
    double* values


cdef inline void bind_normaliser(
    Normaliser* n, Loader* loader, int64_t inputs, int64_t outputs
) noexcept nogil:
    cdef Rolling* r = &n.rolling
    r.inputs = inputs
    r.outputs = outputs
    if length_of(loader, "reduce.matrix") > 0:
        r.matrix = numbers(loader, "reduce.matrix", outputs * inputs)
        r.offset = numbers(loader, "reduce.offset", outputs)
    else:
        require(loader, inputs == outputs)
    r.length = length_of(loader, "rolling.weights")
    if r.length > 0:
        r.weights = numbers(loader, "rolling.weights", r.length)
        r.buffer = numbers(loader, "state.rolling", r.length * outputs)
        n.hops_per_entry = integer(loader, "rolling.hops", 1, 1 << 30)
    if length_of(loader, "block.shift") > 0:
        n.shift = numbers(loader, "block.shift", outputs)
    r.baseline = allocate(loader, outputs)
    n.hop_mean = allocate(loader, outputs)
    n.components = allocate(loader, outputs)
    n.values = allocate(loader, outputs)


cdef inline void restart_normaliser(Normaliser* n, const Kernels* kernels) noexcept nogil:
    n.hops = 0
    if n.rolling.length > 0:
        kernels.rolling_push(&n.rolling, NULL)


cdef inline const double* normalise(
    Normaliser* n, const Kernels* kernels, const double* features, bint short_window
) noexcept nogil:
    """Return the classifier's input for `features`. It is valid until the next call."""
    cdef int64_t i
    kernels.rolling_pca(&n.rolling, features, n.components)
    if short_window and n.shift != NULL:
        for i in range(n.rolling.outputs):
            n.components[i] += n.shift[i]
    if n.rolling.length == 0:
        return n.components
    for i in range(n.rolling.outputs):
        n.values[i] = n.components[i] - n.rolling.baseline[i]
    return n.values


cdef inline void update_baseline(
    Normaliser* n, const Kernels* kernels, bint short_window
) noexcept nogil:
    """Add the window that was last normalised to the rolling baseline."""
    if n.rolling.length == 0:
        return
    if not short_window:
        kernels.rolling_push(&n.rolling, n.components)
        return
    if n.hops == 0:
        memset(n.hop_mean, 0, n.rolling.outputs * sizeof(double))
    n.hops += 1
    kernels.pmean_step(n.hop_mean, n.components, n.rolling.outputs, 1.0 / n.hops)
    if n.hops == n.hops_per_entry:
        kernels.rolling_push(&n.rolling, n.hop_mean)
        n.hops = 0
