"""From checked signal to the feature vector of a window, for each pipeline."""

from libc.stdint cimport int64_t
from libc.string cimport strcmp

from native.classifier.model cimport Classifier
from native.engine.filter_bank cimport FilterBank, bind_bank, feed_bank, prepare_bank, restart_bank
from native.engine.loader cimport Loader, integer, take, text, unknown_name
from native.engine.ring cimport Ring, bind_ring, clear_ring, latest
from native.engine.spectral cimport (
    Spectral, bind_spectral, feed_spectral, prepare_spectral, restart_spectral
)
from native.engine.tangent cimport Tangent, bind_tangent, restart_tangent, tangent_features
from native.kernels.table cimport PAD, Kernels, padded


cdef enum:
    TILE = 32  # a block is worked through in pieces that stay in the first-level cache


cdef enum Pipeline:
    CSP
    AR
    AUTO


cdef struct Features:
    const char* name
    Pipeline pipeline
    FilterBank bank
    Spectral spectral
    Tangent tangent
    Ring ring
    int64_t signals  # in the ring
    int64_t trial_frames  # the two windows, after any resampling
    int64_t block_frames
    bint normalised
    int64_t size
    double* values


cdef inline void bind_features(
    Features* f, Classifier* c, Loader* loader, int64_t channels
) noexcept nogil:
    cdef int64_t longest
    f.name = text(loader, "pipeline")
    f.trial_frames = integer(loader, "trial.frames", 2, 1 << 24)
    f.block_frames = integer(loader, "block.frames", 2, 1 << 24)
    longest = max(f.trial_frames, f.block_frames)
    if strcmp(f.name, "csp") == 0:
        f.pipeline = CSP
        bind_bank(&f.bank, loader, channels, 0, TILE)
        f.normalised = integer(loader, "csp.normalised", 0, 1)
        f.size = f.signals = f.bank.outputs
    elif strcmp(f.name, "ar") == 0:
        f.pipeline = AR
        bind_spectral(&f.spectral, loader, channels, min(f.trial_frames, f.block_frames), longest)
        f.signals = channels
        f.size = channels * f.spectral.bins.count
    elif strcmp(f.name, "auto") == 0:
        f.pipeline = AUTO
        bind_bank(&f.bank, loader, channels, integer(loader, "bank.groups", 1, PAD), TILE)
        bind_tangent(&f.tangent, c, loader, f.bank.groups, f.bank.outputs // f.bank.groups)
        f.signals = f.bank.width
        f.size = c.size
    else:
        unknown_name(loader)
    bind_ring(&f.ring, loader, padded(f.signals), longest)
    f.values = take(loader, f.size)


cdef inline void prepare_features(Features* f) noexcept nogil:
    if f.pipeline == AR:
        prepare_spectral(&f.spectral)
    else:
        prepare_bank(&f.bank)


cdef inline void restart_features(Features* f) noexcept nogil:
    clear_ring(&f.ring)
    if f.pipeline == AR:
        restart_spectral(&f.spectral)
    else:
        restart_bank(&f.bank)
    if f.pipeline == AUTO:
        restart_tangent(&f.tangent)


cdef inline void damp_filters(Features* f) noexcept nogil:
    """After an artifact, with which a narrow band-pass would ring for seconds."""
    if f.pipeline != AR:
        restart_bank(&f.bank)


cdef inline void feed(
    Features* f, const Kernels* kernels, double* steps, int64_t count
) noexcept nogil:
    if f.pipeline == AR:
        feed_spectral(&f.spectral, kernels, steps, count, &f.ring)
    else:
        feed_bank(&f.bank, kernels, steps, count, &f.ring)


cdef inline double* extract(
    Features* f, const Classifier* c, int64_t frames, int64_t ago
) noexcept nogil:
    """The features of the `frames` that ended `ago` frames back, valid until the next call."""
    cdef const double* window = latest(&f.ring, frames + ago)
    if f.pipeline == AR:
        c.kernels.log_spectrum(
            &f.spectral.bins, window, frames, f.ring.width, f.signals, f.values, f.spectral.work)
    elif f.pipeline == AUTO:
        tangent_features(&f.tangent, c, window, frames, f.values)
    else:
        c.kernels.log_variance(window, frames, f.ring.width, f.signals, f.normalised, f.values)
    return f.values
