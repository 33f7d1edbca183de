"""The engine's calls to a model's pipeline. pipelines/pipeline.pxd says what each one does."""

from libc.stdint cimport int64_t
from libc.string cimport memcpy

from native.classifier.model cimport Classifier
from native.engine.loader cimport Loader, allocate, integer, text, unknown_name
from native.engine.ring cimport bind_ring, clear_ring, latest
from native.engine.types cimport ERROR_SIZE
from native.kernels.table cimport padded
from native.pipelines.pipeline cimport MAX_OWN_SIZE, Features
from native.pipelines.table cimport find_pipeline


cdef enum:
    MAX_FRAMES = 1 << 24  # in a window


cdef inline void bind_features(
    Features* f, Classifier* c, Loader* loader, int64_t channels
) noexcept nogil:
    cdef const char* name = text(loader, "pipeline")
    f.trial_frames = integer(loader, "trial.frames", 2, MAX_FRAMES)
    f.block_frames = integer(loader, "block.frames", 2, MAX_FRAMES)
    if not find_pipeline(name, &f.pipeline):
        unknown_name(loader)
    elif f.pipeline.own_size > MAX_OWN_SIZE:
        loader.status = ERROR_SIZE
    else:
        f.pipeline.bind(f, c, loader, channels)
    bind_ring(&f.ring, loader, padded(f.signals), max(f.trial_frames, f.block_frames))
    f.values = allocate(loader, f.size)
    f.rest = allocate(loader, f.size if f.rest_frames else 0)


cdef inline void prepare_features(Features* f) noexcept nogil:
    if f.pipeline.prepare != NULL:
        f.pipeline.prepare(f)


cdef inline void restart_features(Features* f) noexcept nogil:
    clear_ring(&f.ring)
    f.has_rest = False
    f.estimated = 0
    if f.pipeline.restart != NULL:
        f.pipeline.restart(f)


cdef inline double* extract(
    Features* f, const Classifier* c, int64_t frames, int64_t ago
) noexcept nogil:
    """The features of the `frames` that ended `ago` frames back, valid until the next call."""
    f.pipeline.extract(f, c, latest(&f.ring, frames + ago), frames)
    return f.values


cdef inline void keep_rest(Features* f, const Classifier* c, int64_t ago) noexcept nogil:
    """Keep the features of the rest before a cue that lies `ago` frames back."""
    memcpy(f.rest, extract(f, c, f.rest_frames, ago), f.size * sizeof(double))
    f.has_rest = True


cdef inline void take_reference(Features* f, const Classifier* c) noexcept nogil:
    f.pipeline.take_reference(f, c, latest(&f.ring, f.trial_frames))
