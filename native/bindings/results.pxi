"""What a decoder returns. Arrays and lists are made only when they are asked for."""

cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from native.engine.types cimport MAX_CLASSES, Decision


cdef class Verdict:
    cdef readonly double score
    cdef readonly object label
    cdef readonly bint ok
    cdef object _proba
    cdef int64_t _classes
    cdef double _values[MAX_CLASSES]

    cdef inline int fill(self, const Decision* decision, tuple classes) except -1:
        self.score = decision.score
        self.ok = decision.ok
        if decision.label >= 0:
            self.label = classes[decision.label]
        self._classes = len(classes)
        memcpy(self._values, decision.proba, self._classes * sizeof(double))
        return 0

    @property
    def proba(self):
        """The probability of each class, in the model's order."""
        if self._proba is None:
            self._proba = copied(self._values, self._classes)
        elif not cnp.PyArray_Check(self._proba):
            self._proba = np.array(self._proba, dtype=np.float64)
        return self._proba

    def _listed(self):
        """`proba` as a list, without the cost of an array."""
        if self._proba is None:
            return [self._values[k] for k in range(self._classes)]
        return self.proba.tolist()

    cdef list fields(self):
        return [
            self._listed() if name == "proba" else getattr(self, name)
            for name in self.__match_args__
        ]

    def __eq__(self, other):
        if type(other) is not type(self):
            return NotImplemented
        return self.fields() == (<Verdict>other).fields()

    def __reduce__(self):
        return type(self), tuple(self.fields())

    def __repr__(self):
        pairs = zip(self.__match_args__, self.fields())
        return f"{type(self).__name__}({', '.join([f'{name}={value!r}' for name, value in pairs])})"


@cython.final
cdef class Trial(Verdict):
    """The decision on one trial.

    `id` counts from 0, and `sample` is the last of the trial's window, counted from the start of
    the run. The other fields are as in `Output`.
    """

    __match_args__ = ("id", "sample", "score", "proba", "label", "ok")

    cdef readonly int64_t id
    cdef readonly int64_t sample

    def __init__(self, int64_t id, int64_t sample, double score, proba, label, bint ok):
        self.id, self.sample = id, sample
        self.score, self._proba, self.label, self.ok = score, proba, label, ok


@cython.final
cdef class Output(Verdict):
    """The result of one block.

    `score`, `proba` and `label` are for the newest window. With two classes a positive score means
    the second; with more, it is the winner's lead. When nothing can be said, the score is 0 and the
    label None. `ok` tells whether the input can be trusted, and `flags` why not. `trials` lists the
    trials decided in this block.
    """

    __match_args__ = ("score", "proba", "label", "ok", "flags", "trials")

    cdef tuple _flags
    cdef list _trials

    def __init__(self, double score, proba, label, bint ok, flags, trials):
        self.score, self._proba, self.label, self.ok = score, proba, label, ok
        self._flags, self._trials = tuple(flags), list(trials)

    @property
    def flags(self):
        return () if self._flags is None else self._flags

    @property
    def trials(self):
        if self._trials is None:
            self._trials = []
        return self._trials
