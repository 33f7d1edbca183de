"""What `auto` learns from feedback. What it learns without any is in pipelines/auto.pxd."""

from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t

from native.classifier.model cimport (
    Classifier, Evidence, from_mean, logits, move_mean, responsibilities, set_bias,
    weights_from_inverse,
)
from native.engine.algebra cimport dot, softmax
from native.engine.types cimport MAX_CLASSES


cdef inline double smoothed_proba(const Classifier* c, double proba) noexcept nogil:
    """A class's probability as it enters the balance: nearer to chance the lower the trust."""
    return c.trust[0] * proba + (1 - c.trust[0]) / c.classes


cdef inline void _learn_weights(
    Classifier* c, const double* x, const double* errors, double certainty
) noexcept nogil:
    """One step of a Kalman filter on the weights of a logistic regression.

    `errors` is each class's true share minus its probability. The curvature of the likelihood is
    taken at equal probabilities, so that all classes can share one covariance P. P also relaxes
    towards its first, isotropic value, which bounds it and keeps the weights able to change.
    """
    cdef double* direction = c.deviation
    cdef double* row
    cdef double curvature = certainty / c.classes, forgetting = curvature / c.max_count
    cdef double gain, root
    cdef int64_t k, i, j, size = c.size
    c.kernels.matvec(c.weight_covariance, size, size, x, direction)
    gain = 1 / (1 + curvature * max(dot(x, direction, size), 0.0))
    for k in range(c.classes):
        for i in range(size):
            c.weights[k * size + i] += gain * errors[k] * direction[i]
    set_bias(c)
    root = sqrt(curvature * gain)  # on both factors, so that P stays exactly symmetric
    for i in range(size):
        direction[i] *= root
    for i in range(size):
        row = c.weight_covariance + i * size
        for j in range(size):
            row[j] = (1 - forgetting) * (row[j] - direction[i] * direction[j])
        row[i] += forgetting * c.weight_variance


cdef inline void auto_feedback(
    Classifier* c, const double* x, const Evidence* evidence
) noexcept nogil:
    """Correct the class balance, the means and the weights, as far as the feedback is certain.

    A label has the certainty 1, and an error probability at chance level has 0. In the balance, the
    feedback replaces the smoothed probabilities that were entered when the trial was decided.
    """
    cdef double proba[MAX_CLASSES]
    cdef double shares[MAX_CLASSES]
    cdef double errors[MAX_CLASSES]
    cdef double certainty = 1
    cdef int64_t k, i
    if evidence.label < 0:
        if evidence.error < 0:
            return
        certainty = fabs(c.classes * (1 - evidence.error) - 1) / (c.classes - 1)
    logits(c, x, shares)
    softmax(shares, c.classes, proba)
    responsibilities(c.classes, evidence, shares)
    for k in range(c.classes):
        c.balance[k] += certainty / c.memory[0] * (shares[k] - smoothed_proba(c, proba[k]))
        c.counts[k] = min(c.counts[k] + certainty * shares[k], c.max_count)
        move_mean(c, k, from_mean(c, x, k), certainty * shares[k] / c.counts[k])
        errors[k] = shares[k] - proba[k]
    for i in range(c.size):
        c.centre[i] = 0  # the features are re-centred already, so their pooled mean stays zero
    for i in range(0 if c.rest_correction == NULL else c.size):
        c.rest_correction[i] *= 1 - certainty  # a balance that is known needs no correcting
    if c.weight_covariance == NULL:  # a model of release 0.1, whose weights follow its means
        weights_from_inverse(c)
    else:
        _learn_weights(c, x, errors, certainty)
