"""The `csp` pipeline: spatial filters, a band-pass, and the log variance of each output."""

from libc.stdint cimport int64_t

from native.classifier.model cimport Classifier
from native.engine.loader cimport Loader, integer
from native.kernels.table cimport Kernels
from native.pipelines.filter_bank cimport (
    FilterBank, bind_bank, feed_bank, prepare_bank, restart_bank
)
from native.pipelines.pipeline cimport Features, Pipeline


cdef struct Csp:
    FilterBank bank
    bint normalised  # whether each variance is divided by the sum of them all


cdef inline Csp* _own(Features* f) noexcept nogil:
    return <Csp*>&f.own


cdef inline void _bind(Features* f, Classifier* c, Loader* loader, int64_t channels) noexcept nogil:
    cdef Csp* csp = _own(f)
    bind_bank(&csp.bank, loader, channels, 0)
    csp.normalised = integer(loader, "csp.normalised", 0, 1)
    f.size = f.signals = csp.bank.signals


cdef inline void _prepare(Features* f) noexcept nogil:
    prepare_bank(&_own(f).bank)


cdef inline void _restart(Features* f) noexcept nogil:
    restart_bank(&_own(f).bank)


cdef inline void _feed(
    Features* f, const Kernels* kernels, double* steps, int64_t count
) noexcept nogil:
    feed_bank(&_own(f).bank, kernels, steps, count, &f.ring)


cdef inline void _extract(
    Features* f, const Classifier* c, const double* window, int64_t frames
) noexcept nogil:
    c.kernels.log_variance(window, frames, f.ring.width, f.signals, _own(f).normalised, f.values)


cdef inline Pipeline csp_pipeline() noexcept nogil:
    return Pipeline(
        name="csp", own_size=sizeof(Csp), bind=_bind, prepare=_prepare, restart=_restart,
        damp=_restart, feed=_feed, extract=_extract, learn=NULL, take_reference=NULL)
