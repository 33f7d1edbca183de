"""Decided trials that wait for feedback. They are stored with the state, so none is lost."""

from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memmove, memset

from native.classifier.model cimport NOTHING, Classifier, Evidence
from native.classifier.rules cimport learn
from native.engine.loader cimport Loader, length_of, numbers, require


cdef enum:
    MAX_WAITING = 8


cdef struct Waiting:
    # A row for each trial, oldest first: 1 + the class decided, and then the features. The first
    # value is 0 in an empty row, and is negated if the trial is to be dropped without feedback.
    double* rows
    int64_t capacity
    int64_t width
    int64_t count
    int64_t ids[MAX_WAITING]


cdef inline void bind_waiting(Waiting* w, Loader* loader, const Classifier* c) noexcept nogil:
    w.width = 1 + c.size
    if c.need != NOTHING:
        w.capacity = length_of(loader, "state.waiting") // w.width
        require(loader, 1 <= w.capacity <= MAX_WAITING)
        w.rows = numbers(loader, "state.waiting", w.capacity * w.width)


cdef inline void prepare_waiting(Waiting* w, const Classifier* c) noexcept nogil:
    """Count the stored trials. Their ids were not stored, so no feedback can reach them."""
    w.count = 0
    while w.count < w.capacity and 1 <= fabs(w.rows[w.count * w.width]) <= c.classes:
        w.ids[w.count] = -1
        w.count += 1


cdef inline bint learn_from_waiting(
    Waiting* w, Classifier* c, int64_t index, int64_t label, double error
) noexcept nogil:
    """Learn from a waiting trial and remove it. Returns whether the rule learned anything.

    `label` and `error` are -1 where they are unknown.
    """
    cdef double* row = w.rows + index * w.width
    cdef Evidence evidence = Evidence(<int64_t>fabs(row[0]) - 1, label, error, 1)
    cdef bint used = (row[0] > 0 or label >= 0 or error >= 0) and learn(c, row + 1, &evidence)
    w.count -= 1
    memmove(row, row + w.width, (w.count - index) * w.width * sizeof(double))
    memmove(w.ids + index, w.ids + index + 1, (w.count - index) * sizeof(int64_t))
    memset(w.rows + w.count * w.width, 0, w.width * sizeof(double))
    return used


cdef inline void add_waiting(
    Waiting* w, int64_t trial, int64_t decided, const double* x, bint needs_feedback
) noexcept nogil:
    """Add a trial to the end of the queue, in which the caller has made room."""
    cdef double* row = w.rows + w.count * w.width
    row[0] = -(decided + 1) if needs_feedback else decided + 1
    memcpy(row + 1, x, (w.width - 1) * sizeof(double))
    w.ids[w.count] = trial
    w.count += 1
