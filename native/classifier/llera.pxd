"""The sequential rules of Llera et al. (2012), which can learn from an error signal."""

from libc.stdint cimport int64_t

from native.classifier.model cimport (
    Classifier, Evidence, class_likelihoods, factor_classes, from_mean, logits, move_mean,
    rates_for, responsibilities, weights_from_pooled,
)
from native.engine.types cimport MAX_CLASSES
from native.kernels.table cimport Rates


cdef inline void cmac_update(
    Classifier* c, const double* x, double* z, const Evidence* evidence
) noexcept nogil:
    """Move the means and covariances towards `x`: steps 3 and 4 of algorithm 1.

    `z` holds the logits of `x`, and is overwritten with the responsibilities.
    """
    responsibilities(c.classes, evidence, z)
    c.kernels.cmac_step(
        c.centre, c.offsets, c.covariance, c.classes, c.size, x, z, rates_for(c, evidence),
        c.centred, c.work)


cdef inline void cmac(Classifier* c, const double* x, const Evidence* evidence) noexcept nogil:
    cdef double z[MAX_CLASSES]
    logits(c, x, z)
    cmac_update(c, x, z, evidence)
    weights_from_pooled(c)


cdef inline void csem(Classifier* c, const double* x, const Evidence* evidence) noexcept nogil:
    """Move each class's mean and covariance by its responsibility for `x` (equations 9, 10)."""
    cdef double shares[MAX_CLASSES]
    cdef Rates rates = rates_for(c, evidence)
    cdef const double* deviation
    cdef double gain
    cdef int64_t k
    factor_classes(c)
    class_likelihoods(c, x, shares)
    responsibilities(c.classes, evidence, shares)
    for k in range(c.classes):
        deviation = from_mean(c, x, k)
        gain = rates.covariance * shares[k]
        c.kernels.rank_one(c.covariance + k * c.size * c.size, c.size, 1 - gain, gain, deviation)
        move_mean(c, k, deviation, rates.mean * shares[k])
    weights_from_pooled(c)
