"""What `auto` learns from feedback. What it learns without any is in pipelines/auto.pxd."""

from libc.math cimport fabs
from libc.stdint cimport int64_t

from native.classifier.model cimport (
    Classifier, Evidence, from_mean, logits, move_mean, responsibilities, weights_from_inverse
)
from native.engine.algebra cimport softmax
from native.engine.types cimport MAX_CLASSES


cdef inline double smoothed_proba(const Classifier* c, double proba) noexcept nogil:
    """A class's probability as it enters the balance: nearer to chance the lower the trust."""
    return c.trust[0] * proba + (1 - c.trust[0]) / c.classes


cdef inline void auto_feedback(
    Classifier* c, const double* x, const Evidence* evidence
) noexcept nogil:
    """Correct the class balance and move the class means, as far as the feedback is certain.

    A label has the certainty 1, and an error probability at chance level has 0. In the balance, the
    feedback replaces the smoothed probabilities that were entered when the trial was decided.
    """
    cdef double proba[MAX_CLASSES]
    cdef double shares[MAX_CLASSES]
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
    for i in range(c.size):
        c.centre[i] = 0  # the features are re-centred already, so their pooled mean stays zero
    weights_from_inverse(c)
