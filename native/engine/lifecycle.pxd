"""Opening, restarting, copying and closing a decoder. Only opening and copying allocate."""

from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free

from native.classifier.model cimport MAX_TRIALS
from native.classifier.rules cimport bind_classifier, prepare_classifier
from native.engine.control cimport (
    DEFAULT_GAIN, DEFAULT_SMOOTHING, bind_control, restart_control, set_control
)
from native.engine.cues cimport MAX_SPAN, bind_cues
from native.engine.features cimport bind_features, prepare_features, restart_features
from native.engine.health cimport bind_health, prepare_health, restart_health
from native.engine.learning cimport learn_without_feedback
from native.engine.loader cimport (
    Loader, allocate, allocate_integers, bounded, integer, length_of, load, load_copy, number,
    require, restore, texts, unload,
)
from native.engine.normaliser cimport bind_normaliser, restart_normaliser
from native.engine.parts cimport Decoder
from native.engine.types cimport ERROR_CLOCK, ERROR_MEMORY, OK, Status
from native.engine.waiting cimport bind_waiting, prepare_waiting
from native.kernels.constants cimport HUGE, TINY
from native.kernels.table cimport SPARE_FRAMES, padded
from native.pipelines.pipeline cimport TILE


cdef extern from *:
    const double MIN_SFREQ "1e-3"  # in Hz; a model outside this range is taken to be damaged
    const double MAX_SFREQ "1e9"
    const double SFREQ_TOLERANCE "1e-3"  # relative; hosts and files round the rate differently
    # With this `rate`, the self-paced clock has the memory that calibration was asked for.
    const double DEFAULT_RATE "0.05"


cdef enum:
    MAX_CHANNELS = 4096


cdef inline void _bind(void* part, Loader* loader) noexcept nogil:
    cdef Decoder* d = <Decoder*>part
    cdef int64_t classes
    bind_classifier(&d.classifier, loader)
    d.channels = length_of(loader, "picks")
    require(loader, 1 <= d.channels <= MAX_CHANNELS)
    if loader.status != OK:
        return
    d.sfreq = number(loader, "sfreq", MIN_SFREQ, MAX_SFREQ)
    d.score_scale = number(loader, "score_scale", TINY, HUGE)
    d.class_names = texts(loader, "classes", &classes, d.classifier.classes, d.classifier.classes)
    d.channel_names = texts(loader, "channels", &d.channel_count, 1, MAX_CHANNELS)
    d.picks = bounded(loader, "picks", d.channels, 0, d.channel_count - 1)
    d.trial_span = integer(loader, "trial.span", 2, MAX_SPAN)
    d.block_span = integer(loader, "block.span", 2, MAX_SPAN)
    d.block_gain = number(loader, "block.gain", 0, 1)
    d.hop = integer(loader, "hop.span", 1, MAX_SPAN)
    d.hop_weight = number(loader, "hop.weight", 0, MAX_TRIALS)
    if d.classifier.rates.mean > 0:  # the entry is in inverse proportion to the model's own rate
        d.hop_weight *= d.classifier.rates.mean / DEFAULT_RATE
    d.rows = allocate_integers(loader, d.channels)
    d.starts = allocate_integers(loader, padded(d.channels))
    d.tile = allocate(loader, (TILE + SPARE_FRAMES) * padded(d.channels))
    d.last_trial = allocate(loader, d.classifier.size)
    bind_cues(&d.cues, loader, d.classifier.classes)
    bind_control(&d.control, loader, d.classifier.classes, d.sfreq, d.score_scale)
    bind_health(&d.health, loader, d.channels)
    d.features.excluded = d.health.exclusion.excluded
    bind_features(&d.features, &d.classifier, loader, d.channels)
    bind_normaliser(&d.normaliser, loader, d.features.size, d.classifier.size)
    bind_waiting(&d.waiting, loader, &d.classifier)


cdef inline void new_run(Decoder* d) noexcept nogil:
    """Restart the filters and drop the open trials, after a break. What was learned is kept."""
    learn_without_feedback(d, 0)
    restart_health(&d.health)
    restart_features(&d.features)
    restart_normaliser(&d.normaliser, &d.loader.kernels)
    restart_control(&d.control)
    d.cues.open = d.position = d.resumed_at = d.reported_from = 0
    d.trial_ended_at = d.reference_ended_at = 0
    d.next_hop = d.hop
    d.cues.next_id = d.next_trial
    d.cued = False


cdef inline void adopt_state(Decoder* d) noexcept nogil:
    """Start a run from whatever the state entries hold now."""
    prepare_classifier(&d.classifier)
    prepare_waiting(&d.waiting, &d.classifier)
    d.history.count = 0
    new_run(d)


cdef inline void reset(Decoder* d) noexcept nogil:
    """Go back to the model as it was opened. The host's layout and settings and a pause stay."""
    restore(&d.loader)
    d.next_trial = 0
    adopt_state(d)


cdef inline void rows_changed(Decoder* d, int64_t host_channels) noexcept nogil:
    """Call this after writing `d.rows`, so that the next block recomputes `d.starts`."""
    cdef int64_t c
    d.host_channels = host_channels
    d.stride = 0
    for c in range(padded(d.channels)):
        d.starts[c] = 0


cdef inline bint is_model_rate(const Decoder* d, double sfreq) noexcept nogil:
    return fabs(sfreq - d.sfreq) <= SFREQ_TOLERANCE * d.sfreq


cdef inline Status set_clock(Decoder* d, bint self_paced) noexcept nogil:
    if self_paced and d.classifier.trial_clock_only:
        return ERROR_CLOCK
    d.self_paced = self_paced
    d.next_hop = (d.position // d.hop + 1) * d.hop
    return OK


cdef inline void close_decoder(Decoder* d) noexcept nogil:
    if d != NULL:
        unload(&d.loader)
        free(d)


cdef inline Status open_decoder(const void* data, size_t size, Decoder** out) noexcept nogil:
    """Open a model for the channel layout of its calibration. The caller must then call `reset`.

    `reset` learns from any stored trials that were waiting for feedback. It is left to the caller
    so that a rule that runs in Python can be given its step first.
    """
    cdef Decoder* d = <Decoder*>calloc(1, sizeof(Decoder))
    cdef Status status = ERROR_MEMORY
    cdef int64_t c
    out[0] = NULL
    if d != NULL:
        status = load(&d.loader, data, size, _bind, d, True)
    if status != OK:
        close_decoder(d)
        return status
    prepare_health(&d.health, d.sfreq)
    prepare_features(&d.features)
    for c in range(d.channels):
        d.rows[c] = <int64_t>d.picks[c]
    rows_changed(d, d.channel_count)
    d.learning = True
    set_control(&d.control, DEFAULT_GAIN, DEFAULT_SMOOTHING)
    out[0] = d
    return OK


cdef inline Status copy_decoder(const Decoder* source, Decoder** out) noexcept nogil:
    """Write to `out` a decoder that goes on exactly as `source` would, even in mid-trial.

    The struct is copied bytewise and then bound again, which aims its pointers at its own memory.
    """
    cdef Decoder* d = <Decoder*>calloc(1, sizeof(Decoder))
    cdef Status status = ERROR_MEMORY
    out[0] = NULL
    if d != NULL:
        d[0] = source[0]
        status = load_copy(&d.loader, &source.loader, _bind, d)
    if status == OK:
        out[0] = d
    else:
        close_decoder(d)
    return status
