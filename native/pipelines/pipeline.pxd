"""What a pipeline must provide: a table of functions that turn checked signal into features.

Each pipeline has a file in this folder that fills in a `Pipeline`, and a line in table.pxd.
csp.pxd is the shortest example.
"""

from libc.stdint cimport int64_t

from native.classifier.model cimport Classifier
from native.engine.loader cimport Loader
from native.engine.ring cimport Ring
from native.kernels.table cimport Kernels


cdef enum:
    TILE = 32  # the most frames that `feed` gets at once, so that they stay in the fastest cache
    MAX_OWN_SIZE = 1024  # bytes; a pipeline whose struct is larger fails to open with ERROR_SIZE


cdef struct Pipeline:
    # A function that is marked optional may be left NULL.
    const char* name  # as in the model's "pipeline" entry
    size_t own_size  # of the struct that the pipeline keeps in `Features.own`

    # Looks up the entries, allocates memory, and sets `f.signals`, `f.size` and, if it wants,
    # `f.rest_frames`. It runs again on each copy of a decoder, so it sets only sizes and pointers:
    # see engine/loader.pxd.
    void (*bind)(Features* f, Classifier* c, Loader* loader, int64_t channels) noexcept nogil
    # Optional. Computes fixed tables from the entries, once after the model is opened.
    void (*prepare)(Features* f) noexcept nogil
    # Optional. Begins a run: empties the filters, and recomputes what depends on "state.*".
    void (*restart)(Features* f) noexcept nogil
    # Optional. Empties the filters that would go on ringing after an artifact.
    void (*damp)(Features* f) noexcept nogil
    # Filters `count` frames and appends the result to `f.ring`. `steps` holds the differences
    # between successive samples, count x padded(channels), and may be overwritten.
    void (*feed)(Features* f, const Kernels* kernels, double* steps, int64_t count) noexcept nogil
    # Writes the features of `window`, which is `frames` rows of the ring, to `f.values`.
    void (*extract)(
        Features* f, const Classifier* c, const double* window, int64_t frames) noexcept nogil
    # Optional. Learns without a label from a healthy window that has just been decided. `x` is
    # what the classifier saw, `weight` the share of a trial that the window counts for, and
    # `gain` the factor by which its logits were scaled to give `proba`.
    void (*learn)(
        Features* f, Classifier* c, const double* x, const double* proba, double weight,
        double gain) noexcept nogil
    # Needed if `restart` sets `f.provisional`. Takes a healthy stretch of `f.trial_frames` rows
    # into the reference, without storing anything, and clears `f.needs_reference`.
    void (*take_reference)(Features* f, const Classifier* c, const double* window) noexcept nogil


cdef union OwnStruct:
    char bytes[MAX_OWN_SIZE]
    double alignment


cdef struct Features:
    Pipeline pipeline
    Ring ring  # the latest filtered signal
    int64_t signals  # the columns of the ring that are in use
    int64_t trial_frames  # the lengths of the two windows, after any resampling
    int64_t block_frames
    int64_t size  # the number of features
    double* values  # those of the last window
    const int64_t* excluded  # for each channel, whether the health checks have excluded it
    int64_t estimated  # how many channels are estimated from the others in the latest trial's span
    # A starter takes its reference from the live signal, between cues too, until it first learns.
    bint provisional
    bint needs_reference  # there is none yet, so `extract` must not be called
    int64_t rest_frames  # the length of the rest before a cue that `learn` wants, or 0
    double* rest  # the features of that rest
    bint has_rest  # whether they belong to the window that is being learned from
    # The pipeline casts this to its own struct, which starts as zeros. It is not in the loader's
    # memory, because `bind` first runs before that exists, and because copying a decoder
    # overwrites that memory, which would leave the struct's pointers aimed at the original.
    OwnStruct own
