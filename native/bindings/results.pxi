"""What a decoder returns. Arrays and lists are made only when they are asked for."""

cimport cython
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from native.engine.types cimport MAX_CLASSES, Decision


cdef class Prediction:
    """The fields that `Output` and `Trial` share."""

    cdef readonly double score
    """float: The log odds of the second class; with more classes, of the best over the next."""
    cdef readonly object label
    """str or None: The most probable class, or None when nothing can be said."""
    cdef readonly bint ok
    """bool: Whether the signal behind this result can be trusted."""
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
        """ndarray of shape (n_classes,): The probabilities, in the order of `Model.classes`."""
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
        return self.fields() == (<Prediction>other).fields()

    cdef dict arguments(self):
        """Those of the constructor, in order."""
        return dict(zip(self.__match_args__, self.fields()))

    def __reduce__(self):
        return type(self), tuple(self.arguments().values())

    def __repr__(self):
        pairs = self.arguments().items()
        return f"{type(self).__name__}({', '.join([f'{name}={value!r}' for name, value in pairs])})"


@cython.final
cdef class Trial(Prediction):
    """The decision on one trial, made from its whole window before anything is learned from it.

    Parameters
    ----------
    id : int
        The trial's number, counted from 0. `Decoder.feedback` takes it.
    sample : int
        The last sample of the trial's window, counted from the start of the run.
    score : float
        With two classes, the log odds of the second. With more, those of the most probable class
        over the next. It is 0 when nothing can be said.
    proba : array-like of shape (n_classes,)
        The probability of each class, in the order of `Model.classes`. They are equal when nothing
        can be said.
    label : str or None
        The most probable class, or None when nothing can be said.
    ok : bool
        Whether the window was free of faults. A trial that is not ok is not learned from.
    cue : str, optional
        The class that was cued, or None if the event was "trial". It is the host's own input and no
        part of the decision, so comparing two trials ignores it.
    """

    __match_args__ = ("id", "sample", "score", "proba", "label", "ok")

    cdef readonly int64_t id
    """int: The trial's number, counted from 0."""
    cdef readonly int64_t sample
    """int: The last sample of the trial's window, counted from the start of the run."""
    cdef readonly object cue
    """str or None: The class that was cued, or None if the event was "trial"."""

    def __init__(self, int64_t id, int64_t sample, double score, proba, label, bint ok, cue=None):
        self.id, self.sample, self.cue = id, sample, cue
        self.score, self._proba, self.label, self.ok = score, proba, label, ok

    cdef dict arguments(self):
        return Prediction.arguments(self) | {"cue": self.cue}


@cython.final
cdef class Output(Prediction):
    """The result of one block, as `Decoder.process` and `Client.process` return it.

    `score`, `proba` and `label` are for the newest window, which is 1 s long by default. Nothing
    can be said until a run has filled that window, or while it holds a fault.

    Parameters
    ----------
    score : float
        With two classes, the log odds of the second. With more, those of the most probable class
        over the next. It is 0 when nothing can be said.
    proba : array-like of shape (n_classes,)
        The probability of each class, in the order of `Model.classes`. They are equal when nothing
        can be said.
    label : str or None
        The most probable class, or None when nothing can be said.
    ok : bool
        Whether the signal in this block and in the newest window can be trusted.
    flags : iterable of str
        What is wrong, such as "flat: C3, C4". docs/faults.md lists the flags.
    trials : iterable of Trial
        The trials decided in this block, oldest first.
    control : array-like of shape (n_classes,), optional
        The signal for moving a cursor: a value for each class, summing to 0. It is smoothed, and
        its size within trials is about 1 for any user. docs/control.md has the method.
    """

    __match_args__ = ("score", "proba", "label", "ok", "flags", "trials")

    cdef tuple _flags
    cdef list _trials
    cdef object _control
    cdef double _control_values[MAX_CLASSES]  # those of an engine, which sets `_classes` too

    def __init__(self, double score, proba, label, bint ok, flags, trials, control=None):
        self.score, self._proba, self.label, self.ok = score, proba, label, ok
        self._flags, self._trials = tuple(flags), list(trials)
        self._control = control

    @property
    def control(self):
        """ndarray of shape (n_classes,): For a cursor; [-v, v] with two classes, or all zeros."""
        if self._control is None:
            if self._classes == 0:
                raise Error("this output has no control signal: it comes from release 0.1")
            self._control = copied(self._control_values, self._classes)
        elif not cnp.PyArray_Check(self._control):
            self._control = np.array(self._control, dtype=np.float64)
        return self._control

    def _control_list(self):
        """`control` as a list, without the cost of an array, or None if there is none."""
        if self._control is not None:
            return self.control.tolist()
        return [self._control_values[k] for k in range(self._classes)] or None

    cdef list fields(self):
        return [*Prediction.fields(self), self._control_list()]

    cdef dict arguments(self):
        return Prediction.arguments(self) | {"control": self._control_list()}

    @property
    def flags(self):
        """tuple of str: What is wrong with the signal, such as "flat: C3, C4"."""
        return () if self._flags is None else self._flags

    @property
    def trials(self):
        """list of Trial: The trials decided in this block, oldest first."""
        if self._trials is None:
            self._trials = []
        return self._trials
