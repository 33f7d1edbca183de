"""A classifier on its own, and what it shares with the engine: the model's state and refits."""

cimport cython
from cpython.buffer cimport PyBUF_WRITE
from cpython.memoryview cimport PyMemoryView_FromMemory
from libc.stdint cimport int64_t

from native.classifier.model cimport ERROR, Classifier, Evidence, logits
from native.classifier.recentring cimport update_drift, without_drift
from native.classifier.rules cimport bind_classifier, learn, prepare_classifier
from native.engine.algebra cimport argmax
from native.engine.loader cimport Loader, load, unload
from native.engine.model_file cimport check_file
from native.engine.standalone cimport all_usable
from native.engine.types cimport MAX_CLASSES


def check_model_file(bytes data):
    """Raise unless `data` is a whole model file, with a valid checksum and entries."""
    # A copy in an array, since nothing promises that the contents of bytes are aligned.
    aligned = empty(len(data) // 8 + 1)
    memcpy(values_of(aligned), <const char*>data, len(data))
    check_status(check_file(<const char*>values_of(aligned), len(data)))


cdef void step_in_python(
    Classifier* c, const double* x, const Evidence* evidence
) noexcept with gil:
    cdef Learner learner = <Learner>c.context
    learner.busy = True
    try:
        c.late |= learner.refit(
            learner.view(), copied(x, c.size), evidence.decided, evidence.label, evidence.error)
    except BaseException as error:
        learner.failure = error
    finally:
        learner.busy = False


@cython.auto_pickle(False)
cdef class Learner:
    cdef Loader* loader
    cdef Classifier* classifier
    cdef object refit  # the step of a rule that runs in Python
    cdef object failure  # what it raised, kept until the native call has finished its work
    cdef bint busy  # while that step runs, which is the only time that another thread can call

    cdef int attach(self, Loader* loader, Classifier* classifier, object refit) except -1:
        self.loader, self.classifier, self.refit = loader, classifier, refit
        if classifier.in_python:
            classifier.step = step_in_python
            classifier.context = <void*>self
        return 0

    cdef object view(self):
        return PyMemoryView_FromMemory(self.loader.image, self.loader.size, PyBUF_WRITE)

    cdef inline int require_ready(self) except -1:
        if self.loader == NULL:
            raise Error("no model is open")
        if self.busy:
            raise Error("this decoder is in use on another thread")
        return 0

    cdef inline int raise_failure(self) except -1:
        """Raise what the Python step raised during the native call that has just ended."""
        if self.failure is not None:
            failure, self.failure = self.failure, None
            raise failure
        return 0

    def _image(self):
        """A copy of the model file with the present state, and a checksum that is out of date."""
        self.require_ready()
        return bytearray(self.view())


@cython.final
@cython.auto_pickle(False)
cdef class FeatureClassifier(Learner):
    """The classifier of a model, fed with feature vectors."""

    cdef Loader own_loader
    cdef Classifier own

    def __cinit__(self, bytes data not None, refit):
        check_status(
            load(&self.own_loader, <const char*>data, len(data), bind_classifier, &self.own, False))
        prepare_classifier(&self.own)
        self.attach(&self.own_loader, &self.own, refit)

    def __dealloc__(self):
        unload(&self.own_loader)

    cdef object features(self, object values, int dimensions):
        array = readable(values, dimensions, "x")
        if extent(array, dimensions - 1) != self.own.size:
            raise Error(
                f"x has {extent(array, dimensions - 1)} features, but the classifier was fitted "
                f"with {self.own.size}")
        if not all_usable(values_of(array), cnp.PyArray_SIZE(<cnp.ndarray>array)):
            raise Error("x holds NaN, infinity, or values too large to square")
        return array

    def logits(self, rows):
        cdef int64_t t
        rows = self.features(rows, 2)
        out = empty(extent(rows, 0), self.own.classes)
        self.require_ready()
        for t in range(extent(rows, 0)):
            logits(
                &self.own, without_drift(&self.own, values_of(rows) + t * self.own.size),
                values_of(out) + t * self.own.classes)
        return out

    def update(self, x, int64_t label, double error):
        """One step, and whether there was one to take.

        `label` and `error` are valid, or -1 if unknown.
        """
        cdef double z[MAX_CLASSES]
        cdef Evidence evidence = Evidence(-1, label, error, 1)
        x = self.features(x, 1)
        self.require_ready()
        cdef const double* features = without_drift(&self.own, values_of(x))
        if self.own.need == ERROR:
            logits(&self.own, features, z)
            evidence.decided = argmax(z, self.own.classes)
        cdef bint learned = update_drift(&self.own, features, 1)
        learned |= learn(&self.own, features, &evidence)
        self.raise_failure()
        return learned
