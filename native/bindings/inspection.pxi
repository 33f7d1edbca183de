"""What the monitor reads from a running engine. Nothing here changes that engine."""

from libc.math cimport sqrt

from native.classifier.model cimport LABEL, NOTHING, Classifier, centred, logits
from native.classifier.recentring cimport without_drift
from native.engine.algebra cimport argmax, dot
from native.engine.band_check cimport FIRST_CELLS, BandCheck
from native.engine.cues cimport MAX_OPEN, Cues, end_of
from native.engine.faults cimport UNITS, Faults
from native.engine.health cimport Health, channel_flags
from native.engine.hum cimport share_without_hum
from native.engine.level_meter cimport METER_CELLS, lower_median
from native.engine.normaliser cimport normalise
from native.engine.parts cimport Decoder
from native.engine.ring cimport latest
from native.engine.types cimport FLAG_DEGRADED, MAX_CLASSES
from native.kernels.table cimport ARTIFACT_RATIO, OUTPUTS_PER_CELL, RECENT_CELLS
from native.pipelines.pipeline cimport Features


cdef str last_fault(const Faults* f, int64_t c):
    """The kind of channel `c`'s latest fault. An excluded channel keeps the one that led to it."""
    cdef int kind, last = 0
    for kind in range(UNITS):
        if f.channel_end[kind * f.channels + c] > f.channel_end[last * f.channels + c]:
            last = kind
    return dict(CHANNEL_FLAGS)[1 << last]


def channel_faults(Engine engine not None):
    """For each channel with a flag: its index, the kind of fault, and its phase.

    The phase is "present" while the channel is in use, "excluded" once it is estimated from the
    others, and "recovering" if it is still excluded, but has been clean for over a second.
    """
    engine.require_ready()
    cdef const Health* h = &engine.decoder.health
    cdef int64_t c
    cdef uint32_t flags
    faults = []
    for c in range(h.channels):
        flags = channel_flags(h, c, engine.decoder.reported_from)
        if not flags:
            continue
        if not flags & FLAG_DEGRADED:
            phase = "present"
        elif h.exclusion.clean_cells[c] * h.cell > engine.decoder.sfreq:
            phase = "recovering"
        else:
            phase = "excluded"
        faults.append((c, last_fault(&h.faults, c), phase))
    return faults


cdef inline double step_amplitude(const Health* h, int64_t c) noexcept:
    if h.level[c] == 0:  # a starter has yet to measure it
        return 1
    return sqrt(h.screen.ceiling[c] / (ARTIFACT_RATIO * h.level[c] * h.cell))


cdef double band_amplitude(const BandCheck* b, int64_t c) noexcept:
    """From the median of an even sample of the recent cells, which is quick to sort."""
    cdef int64_t stride = RECENT_CELLS // METER_CELLS * b.filter.width
    cdef double energy = lower_median(b.filter.recent + c, METER_CELLS, stride) / OUTPUTS_PER_CELL
    return sqrt(energy / b.level[c] if b.level != NULL and b.level[c] > 0 else energy)


def channel_amplitudes(Engine engine not None):
    """Each channel's recent amplitude in the decoder's band, and that of its steps with any hum.

    Both are multiples of the amplitude in calibration, except that a starter gives the first in the
    signal's own units. Returns None in the first seconds of a run, before they are known.
    """
    engine.require_ready()
    cdef const Health* h = &engine.decoder.health
    cdef int64_t c
    if h.cell_end <= 2 * FIRST_CELLS * h.cell:
        return None
    steps = [step_amplitude(h, c) for c in range(h.channels)]
    if h.band.level == NULL and h.meter.stored == NULL:  # a model of release 0.1
        return steps, steps
    return [band_amplitude(&h.band, c) for c in range(h.channels)], steps


def is_hum(Engine engine not None, int64_t channel):
    """Whether a channel's latest steps are nearly all mains hum, which the model filters out."""
    engine.require_ready()
    cdef Health* h = &engine.decoder.health
    if not (h.hum.filtered and 0 <= channel < h.channels):
        return False
    return share_without_hum(&h.hum, &h.band.filter, channel) < 1


def is_blank(Engine engine not None):
    """Whether it is a starter that has yet to learn anything."""
    engine.require_ready()
    return engine.decoder.features.provisional


def rule_needs(Engine engine not None):
    """What its rule learns from besides the features: "nothing", "labels" or "errors"."""
    engine.require_ready()
    need = engine.decoder.classifier.need
    return "nothing" if need == NOTHING else "labels" if need == LABEL else "errors"


def open_trials(Engine engine not None):
    """For each trial under way: the samples until it is decided, and the cued class or -1."""
    engine.require_ready()
    cdef const Cues* cues = &engine.decoder.cues
    cdef int64_t i
    return [
        (end_of(cues, i) - engine.decoder.position, cues.labels[(cues.first + i) % MAX_OPEN])
        for i in range(cues.open)
    ]


def judge_unadapted(Engine fresh not None, Engine live not None, int64_t ago):
    """Let `fresh`, which never learns, judge the window of `live` that ended `ago` samples ago.

    Both must have been opened from one model. The window's oldest `ago` samples are no longer kept,
    so they are left out. Returns None if that is over a quarter of it. Otherwise returns the class
    decided, and the features' distance from the model's centre along each class's weights.
    """
    fresh.require_ready()
    live.require_ready()
    cdef Decoder* d = fresh.decoder
    cdef Classifier* c = &d.classifier
    cdef Features* f = &d.features
    cdef const Features* theirs = &live.decoder.features
    if theirs.ring.width != f.ring.width or theirs.ring.capacity != f.ring.capacity:
        raise Error("the two engines have different models")
    if f.needs_reference or not 0 <= ago <= live.decoder.position - d.trial_span:
        return None
    ago = ago * f.trial_frames // d.trial_span
    cdef int64_t k, frames = min(f.trial_frames, f.ring.capacity - ago)
    if frames < 2 or 4 * frames < 3 * f.trial_frames:
        return None

    cdef double scores[MAX_CLASSES]
    cdef const int64_t* excluded = f.excluded
    f.excluded, f.estimated = theirs.excluded, theirs.estimated  # they describe the window
    f.pipeline.extract(f, c, latest(&theirs.ring, frames + ago), frames)
    f.excluded = excluded
    cdef const double* x = normalise(&d.normaliser, &d.loader.kernels, f.values, False)
    x = without_drift(c, x)
    logits(c, x, scores)
    x = centred(c, x)
    distances = [dot(c.weights + k * c.size, x, c.size) for k in range(c.classes)]
    return argmax(scores, c.classes), distances
