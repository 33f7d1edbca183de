"""The engine behind `bcimod.Decoder`, whose `process` is called here with no Python in between."""

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Realloc
from libc.stdint cimport int32_t, int64_t, uint32_t
from libc.string cimport memcpy

cimport native.engine.decoder as core
cimport native.engine.lifecycle as lifecycle
from native.engine.control cimport DEFAULT_GAIN, DEFAULT_SMOOTHING, MAX_SETTING, set_control
from native.engine.features cimport extract
from native.engine.health cimport channel_flags
from native.engine.learning cimport feedback, set_learning
from native.engine.parts cimport Decoder
from native.engine.ring cimport latest
from native.engine.trial_start cimport take_late_cue
from native.engine.types cimport (
    ERROR_CAPACITY, FLAG_ARTIFACT, FLAG_DEGRADED, FLAG_FLAT, FLAG_LATE, FLAG_NONFINITE, FLAG_UNITS,
    Block, Event, Result, Status, TrialResult,
)

from bcimod.common.blocks import as_block, as_events


cdef tuple CHANNEL_FLAGS = (
    (FLAG_NONFINITE, "nonfinite"),
    (FLAG_FLAT, "flat"),
    (FLAG_ARTIFACT, "artifact"),
    (FLAG_DEGRADED, "degraded"),
)


def control_limits():
    """The default gain and smoothing of the control signal, and the most that either may be."""
    return DEFAULT_GAIN, DEFAULT_SMOOTHING, MAX_SETTING


cdef void* resized(void* memory, size_t size) except NULL:
    memory = PyMem_Realloc(memory, size + 1)
    if memory == NULL:
        raise MemoryError
    return memory


cdef inline bint is_usable_as_is(object block, int64_t channels) noexcept:
    return (
        cnp.PyArray_CheckExact(block)
        and cnp.PyArray_NDIM(<cnp.ndarray>block) == 2
        and extent(block, 0) == channels
        and cnp.PyArray_TYPE(<cnp.ndarray>block) in (cnp.NPY_FLOAT64, cnp.NPY_FLOAT32)
        and cnp.PyArray_ISBEHAVED_RO(<cnp.ndarray>block)
    )


@cython.auto_pickle(False)
cdef class Engine(Learner):
    cdef Decoder* decoder
    cdef tuple classes
    cdef tuple channels  # the names of those in use
    cdef Event* events
    cdef TrialResult* trials
    cdef int32_t* cues  # the class that each of `trials` was cued with, or -1
    cdef int64_t capacity

    def __init__(self, bytes data not None, tuple classes, tuple channels, refit):
        if self.decoder != NULL:
            raise Error("a model is open already")
        check_status(lifecycle.open_decoder(<const char*>data, len(data), &self.decoder))
        self.classes, self.channels = classes, channels
        self.attach(&self.decoder.loader, &self.decoder.classifier, refit)
        lifecycle.reset(self.decoder)
        self.raise_failure()

    def __dealloc__(self):
        lifecycle.close_decoder(self.decoder)
        PyMem_Free(self.events)
        PyMem_Free(self.trials)
        PyMem_Free(self.cues)

    def process(self, block, events=None):
        """process($self, /, block, events=())
--

Classify a block of signal, decide the trials that end in it, and learn.

Any split of one signal into blocks gives the same trials and the same state.

Parameters
----------
block : array-like of shape (n_channels, n_samples)
    The next samples, in the units of calibration, of any real type and layout. The rows are the
    decoder's `ch_names`, or else the channels of calibration. It may have no samples.
events : iterable of (int, str), default ()
    Each event's offset in this block, in samples, and its name. A cue of the model starts a trial,
    and so does "trial", for a host that knows no class. Other names are ignored.

Returns
-------
Output
    The `score`, `proba` and `label` of the newest window, the signal's `ok` and `flags`, the
    `control` signal, and the `trials` decided in this block.

Raises
------
bcimod.Error
    If the block has the wrong shape or type, an event lies outside it, or more than 256 trials
    would be open at once. Nothing has changed then. Bad signal is not an error: it clears `ok`.
"""
        cdef Block work
        cdef Result result
        cdef Status status
        cdef int64_t i
        self.require_ready()
        if not is_usable_as_is(block, self.decoder.host_channels):
            block = as_block(block, self.decoder.host_channels)
        work.samples = <const char*>values_of(block)
        work.single = cnp.PyArray_TYPE(<cnp.ndarray>block) == cnp.NPY_FLOAT32
        work.count = extent(block, 1)
        work.channel_stride = cnp.PyArray_STRIDE(<cnp.ndarray>block, 0)
        work.sample_stride = cnp.PyArray_STRIDE(<cnp.ndarray>block, 1)
        work.event_count = 0
        if events is not None and (type(events) not in (list, tuple) or events):
            events = as_events(events, work.count)
            # The list keeps the names alive until the call ends.
            events = [(at, name.encode(errors="replace")) for at, name in events]
            self.require_ready()
            work.event_count = len(events)
            self.events = <Event*>resized(self.events, work.event_count * sizeof(Event))
            for i in range(work.event_count):
                self.events[i].offset = events[i][0]
                name = events[i][1]
                self.events[i].name = name
        work.events = self.events

        status = core.process(self.decoder, &work, &result, self.trials, self.cues, self.capacity)
        if status == ERROR_CAPACITY:
            self.trials = <TrialResult*>resized(
                self.trials, result.trial_count * sizeof(TrialResult))
            self.cues = <int32_t*>resized(self.cues, result.trial_count * sizeof(int32_t))
            self.capacity = result.trial_count
            status = core.process(
                self.decoder, &work, &result, self.trials, self.cues, self.capacity)
        check_status(status)
        self.raise_failure()

        cdef Output out = Output.__new__(Output)
        out.fill(&result.decision, self.classes)
        memcpy(out._control_values, self.decoder.control.values, out._classes * sizeof(double))
        if result.flags:
            out._flags = self.describe(result.flags)
        if result.trial_count:
            out._trials = [self.trial(i) for i in range(result.trial_count)]
        return out

    cdef Trial trial(self, int64_t index):
        cdef Trial trial = Trial.__new__(Trial)
        trial.id, trial.sample = self.trials[index].id, self.trials[index].sample
        trial.fill(&self.trials[index].decision, self.classes)
        if self.cues[index] >= 0:
            trial.cue = self.classes[self.cues[index]]
        return trial

    cdef tuple describe(self, uint32_t flags):
        cdef uint32_t flag
        cdef int64_t c
        cdef double gain = self.decoder.health.gain
        texts = []
        if flags & FLAG_UNITS:
            sent, expected = ("volts", "microvolts") if gain < 1 else ("microvolts", "volts")
            texts.append(
                f"units: the signal is {gain:.0e} times its size in calibration; check the gain, "
                f"or whether {sent} were sent to a model calibrated in {expected}")
        for flag, kind in CHANNEL_FLAGS:
            if flags & flag:
                names = [
                    self.channels[c] for c in range(self.decoder.channels)
                    if flag & channel_flags(&self.decoder.health, c, self.decoder.reported_from)
                ]
                texts.append(f"{kind}: {', '.join(names)}")
        if flags & FLAG_LATE:
            texts.append("late: this block waited for the refit")
        return tuple(texts)

    def new_run(self):
        """new_run($self, /)
--

Start again after a break in the signal, keeping what was learned.

The filters and the health checks restart, open trials are dropped, and `Trial.sample` counts from 0
again. Trial ids go on. Output is neutral until a block's window, 1 s by default, has filled.
"""
        self.require_ready()
        lifecycle.new_run(self.decoder)
        self.raise_failure()

    def reset(self):
        """reset($self, /)
--

Go back to the model, forgetting all that was learned.

This starts a new run, and trial ids count from 0 again. A pause stays in force.
"""
        self.require_ready()
        lifecycle.reset(self.decoder)
        self.raise_failure()

    def pause(self):
        """pause($self, /)
--

Stop learning until `resume`. Decoding goes on, and feedback is ignored.

On the self-paced clock, call this while the user is idle. Otherwise the signal at rest is learned
as the midpoint of the classes.
"""
        self.require_ready()
        set_learning(self.decoder, False)

    def resume(self):
        """resume($self, /)
--

Learn again after `pause`.

On the self-paced clock, learning starts with the first window that lies wholly after this call.
"""
        self.require_ready()
        set_learning(self.decoder, True)

    @property
    def learning(self):
        """bool: Whether the decoder learns. It is False between `pause` and `resume`."""
        self.require_ready()
        return self.decoder.learning

    @property
    def _next_trial(self):
        self.require_ready()
        return self.decoder.next_trial

    def _feedback(self, int64_t trial, int64_t label, double error):
        cdef bint used
        self.require_ready()
        check_status(feedback(self.decoder, trial, label, error, &used))
        self.raise_failure()
        return used

    def _is_rate(self, double sfreq):
        self.require_ready()
        return lifecycle.is_model_rate(self.decoder, sfreq)

    def _set_rows(self, rows, int64_t host_channels):
        cdef int64_t c
        self.require_ready()
        if len(rows) != self.decoder.channels or not 0 <= min(rows) <= max(rows) < host_channels:
            raise Error("the rows do not fit the model")
        for c in range(self.decoder.channels):
            self.decoder.rows[c] = rows[c]
        lifecycle.rows_changed(self.decoder, host_channels)

    def _go_self_paced(self):
        self.require_ready()
        return lifecycle.set_clock(self.decoder, True) == OK

    def _set_supervised(self, bint supervised):
        self.require_ready()
        self.decoder.supervised = supervised

    def _set_control(self, double gain, double smoothing):
        self.require_ready()
        check_status(set_control(&self.decoder.control, gain, smoothing))

    def _number_next_cue(self, int64_t trial):
        """Give the next cue's trial this id, unless its own is higher."""
        self.require_ready()
        self.decoder.cues.next_id = max(self.decoder.cues.next_id, trial)

    def _late_cue(self, str event not None, int64_t ago):
        """Start a trial `ago` samples before the next block. Returns whether that could be done."""
        cdef bytes name = event.encode(errors="replace")
        self.require_ready()
        cdef bint used = take_late_cue(self.decoder, name, ago)
        self.raise_failure()
        return used

    def _adopt(self, write, int64_t next_trial):
        """Let `write` change the state entries in place, and start a run from them."""
        self.require_ready()
        write(self.view())
        self.decoder.next_trial = next_trial
        lifecycle.adopt_state(self.decoder)
        self.raise_failure()

    cdef int within_ring(self, int64_t frames, int64_t ago) except -1:
        if not (frames >= 2 and 0 <= ago <= self.decoder.features.ring.capacity - frames):
            raise Error("the window is longer than the signal that is kept")
        return 0

    def _signal(self, int64_t frames):
        """The newest of the filtered signal, as samples x channels."""
        self.require_ready()
        self.within_ring(frames, 0)
        cdef int64_t width = self.decoder.features.ring.width
        window = copied(latest(&self.decoder.features.ring, frames), frames * width)
        return window.reshape(frames, width)[:, :self.decoder.features.signals]

    def _features(self, int64_t frames, int64_t ago=0):
        """The features of a recent window, before any linear step. A refit may call this."""
        if self.decoder == NULL:
            raise Error("no model is open")
        self.within_ring(frames, ago)
        return copied(
            extract(&self.decoder.features, &self.decoder.classifier, frames, ago),
            self.decoder.features.size)

    def _last_trial(self):
        """What the classifier saw of the last trial that was not neutral."""
        self.require_ready()
        return copied(self.decoder.last_trial, self.decoder.classifier.size)
