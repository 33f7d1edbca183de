"""The `ar` pipeline: filters against hum, causal resampling, the small Laplacian, Burg spectra."""

from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from native.classifier.model cimport Classifier
from native.engine.loader cimport (
    Loader, allocate, allocate_integers, bounded, integer, length_of, number, numbers, require
)
from native.engine.ring cimport Ring, append, bind_ring, clear_ring, latest
from native.kernels.bins cimport MAX_BINS, MAX_POINTS, bin_table, bin_table_size
from native.kernels.table cimport PAD, Bins, Kernels, burg_work, padded
from native.pipelines.pipeline cimport Features, Pipeline


cdef struct Ar:
    # Each channel's steps are summed back into a signal, and pass the band-stops against hum.
    int64_t sections
    const double* stored_sos  # sections x 5
    double* coefficients  # `stored_sos`, laid out for the `iir` kernel
    double* state

    # Polyphase resampling by the factor up / down.
    int64_t up
    int64_t down
    int64_t phase  # the next output's time after the next input's, in 1 / up of an input sample
    const double* taps  # up x history.capacity, oldest first
    Ring history
    double* resampled

    # The Laplacian subtracts weights[i] times channel sources[i] from channel targets[i].
    int64_t links
    const double* stored_targets
    const double* stored_sources
    const double* weights
    int64_t* targets
    int64_t* sources
    double* laplacian  # one frame of its output

    Bins bins
    double first  # the centre of the first bin, in cycles per sample
    double bin_width
    double* work


cdef inline Ar* _own(Features* f) noexcept nogil:
    return <Ar*>&f.own


cdef inline void _bind(Features* f, Classifier* c, Loader* loader, int64_t channels) noexcept nogil:
    cdef Ar* s = _own(f)
    cdef int64_t width = padded(channels), taps
    s.sections = length_of(loader, "ar.sos") // 5
    if s.sections > 0:
        s.stored_sos = numbers(loader, "ar.sos", 5 * s.sections)
    s.coefficients = allocate(loader, 5 * s.sections * PAD)
    s.state = allocate(loader, (1 + 2 * s.sections) * width)
    s.up = integer(loader, "resample.up", 1, 1 << 16)
    s.down = integer(loader, "resample.down", s.up, 1 << 24)
    taps = length_of(loader, "resample.taps") // s.up
    require(loader, taps > 0)
    s.taps = numbers(loader, "resample.taps", s.up * taps)
    bind_ring(&s.history, loader, width, taps)
    s.resampled = allocate(loader, width)

    s.links = length_of(loader, "laplacian.weights")
    s.weights = numbers(loader, "laplacian.weights", s.links)
    s.stored_targets = bounded(loader, "laplacian.targets", s.links, 0, channels - 1)
    s.stored_sources = bounded(loader, "laplacian.sources", s.links, 0, channels - 1)
    s.targets = allocate_integers(loader, s.links)
    s.sources = allocate_integers(loader, s.links)
    s.laplacian = allocate(loader, width)

    s.bins.order = integer(loader, "ar.order", 1, 1024)
    require(loader, s.bins.order < min(f.trial_frames, f.block_frames))
    s.bins.count = integer(loader, "ar.bins", 1, MAX_BINS)
    s.bins.points = integer(loader, "ar.points", 1, MAX_POINTS)
    s.bins.table = allocate(loader, bin_table_size(&s.bins))
    s.first = number(loader, "ar.first", 0, 0.5)
    s.bin_width = number(loader, "ar.width", 0, 1)
    s.work = allocate(loader, burg_work(max(f.trial_frames, f.block_frames), s.bins.order))
    f.signals = channels
    f.size = channels * s.bins.count


cdef inline void _prepare(Features* f) noexcept nogil:
    cdef Ar* s = _own(f)
    cdef int64_t i
    bin_table(&s.bins, s.first, s.bin_width, <double*>s.bins.table)
    for i in range(5 * s.sections * PAD):
        s.coefficients[i] = s.stored_sos[i // PAD]
    for i in range(s.links):
        s.targets[i] = <int64_t>s.stored_targets[i]
        s.sources[i] = <int64_t>s.stored_sources[i]


cdef inline void _restart(Features* f) noexcept nogil:
    cdef Ar* s = _own(f)
    memset(s.state, 0, (1 + 2 * s.sections) * f.ring.width * sizeof(double))
    clear_ring(&s.history)
    s.phase = 0


cdef inline void _damp(Features* f) noexcept nogil:
    cdef Ar* s = _own(f)
    if s.sections > 0:
        memset(s.state, 0, (1 + 2 * s.sections) * f.ring.width * sizeof(double))


cdef inline void _append_laplacian(Ar* s, const double* frame, Ring* ring) noexcept nogil:
    cdef int64_t i
    if s.links > 0:
        memcpy(s.laplacian, frame, ring.width * sizeof(double))
        for i in range(s.links):
            s.laplacian[s.targets[i]] -= s.weights[i] * frame[s.sources[i]]
        frame = s.laplacian
    append(ring, frame, 1)


cdef inline void _feed(
    Features* f, const Kernels* kernels, double* steps, int64_t count
) noexcept nogil:
    cdef Ar* s = _own(f)
    cdef Ring* ring = &f.ring
    cdef int64_t t, taps = s.history.capacity
    kernels.iir(steps, count, ring.width, s.sections, s.coefficients, True, s.state)
    for t in range(count):
        if s.up == s.down:
            _append_laplacian(s, steps + t * ring.width, ring)
            continue
        append(&s.history, steps + t * ring.width, 1)
        if s.phase < s.up:
            kernels.combine(
                latest(&s.history, taps), taps, ring.width, s.taps + s.phase * taps, s.resampled)
            _append_laplacian(s, s.resampled, ring)
            s.phase += s.down
        s.phase -= s.up


cdef inline void _extract(
    Features* f, const Classifier* c, const double* window, int64_t frames
) noexcept nogil:
    cdef Ar* s = _own(f)
    c.kernels.log_spectrum(&s.bins, window, frames, f.ring.width, f.signals, f.values, s.work)


cdef inline Pipeline ar_pipeline() noexcept nogil:
    return Pipeline(
        name="ar", own_size=sizeof(Ar), bind=_bind, prepare=_prepare, restart=_restart,
        damp=_damp, feed=_feed, extract=_extract, learn=NULL, take_reference=NULL)
