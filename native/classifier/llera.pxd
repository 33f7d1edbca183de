"""The sequential rules of Llera et al. (2012), which can learn from an error signal."""

from libc.stdint cimport int64_t

from native.classifier.model cimport (
    Classifier, Evidence, class_likelihoods, factor_classes, from_mean, logits, move_mean,
    rates_for, responsibilities, weigh_by_pooling,
)
from native.engine.types cimport MAX_CLASSES
from native.kernels.table cimport Rates


cdef inline void cmac_update(
    Classifier* c, const double* x, double* z, const Evidence* evidence
) noexcept nogil:
    """Steps 3 and 4 of algorithm 1. Overwrites `z`, the logits of `x`."""
    responsibilities(c.classes, evidence, z)
    c.kernels.cmac_step(
        c.centre, c.offsets, c.covariance, c.classes, c.size, x, z, rates_for(c, evidence),
        c.centred, c.work)


cdef inline void cmac(Classifier* c, const double* x, const Evidence* evidence) noexcept nogil:
    cdef double z[MAX_CLASSES]
    logits(c, x, z)
    cmac_update(c, x, z, evidence)
    weigh_by_pooling(c)


cdef inline void csem(Classifier* c, const double* x, const Evidence* evidence) noexcept nogil:
    """Equations 4, 9 and 10."""
    cdef double shares[MAX_CLASSES]
    cdef Rates rates = rates_for(c, evidence)
    cdef const double* near
    cdef double gain
    cdef int64_t k
    factor_classes(c)
    class_likelihoods(c, x, shares)
    responsibilities(c.classes, evidence, shares)
    for k in range(c.classes):
        near = from_mean(c, x, k)
        gain = rates.covariance * shares[k]
        c.kernels.rank_one(c.covariance + k * c.size * c.size, c.size, 1 - gain, gain, near)
        move_mean(c, k, near, rates.mean * shares[k])
    weigh_by_pooling(c)
