"""The front end of `ar`: causal resampling, then the small Laplacian."""

from libc.stdint cimport int64_t
from libc.string cimport memset

from native.engine.loader cimport (
    Loader, bounded, integer, length_of, number, numbers, require, take, take_integers
)
from native.engine.ring cimport Ring, append, bind_ring, clear_ring, latest
from native.kernels.bins cimport bin_table, bin_table_size
from native.kernels.table cimport Bins, Kernels, burg_work, padded


cdef struct Spectral:
    int64_t channels
    double* sums
    # Polyphase resampling by up / down.
    int64_t up
    int64_t down
    int64_t phase
    const double* taps  # up x history.capacity, oldest first
    Ring history
    double* resampled
    # The Laplacian takes weights[i] of channel sources[i] from channel targets[i].
    int64_t links
    const double* stored_targets
    const double* stored_sources
    const double* weights
    int64_t* targets
    int64_t* sources
    double* derived
    Bins bins
    double first  # in cycles per sample
    double bin_width
    double* work


cdef inline void bind_spectral(
    Spectral* s, Loader* loader, int64_t channels, int64_t shortest, int64_t longest
) noexcept nogil:
    cdef int64_t width = padded(channels), taps
    s.channels = channels
    s.sums = take(loader, width)
    s.up = integer(loader, "resample.up", 1, 1 << 16)
    s.down = integer(loader, "resample.down", s.up, 1 << 24)
    taps = length_of(loader, "resample.taps") // s.up
    require(loader, taps > 0)
    s.taps = numbers(loader, "resample.taps", s.up * taps)
    bind_ring(&s.history, loader, width, taps)
    s.resampled = take(loader, width)

    s.links = length_of(loader, "laplacian.weights")
    s.weights = numbers(loader, "laplacian.weights", s.links)
    s.stored_targets = bounded(loader, "laplacian.targets", s.links, 0, channels - 1)
    s.stored_sources = bounded(loader, "laplacian.sources", s.links, 0, channels - 1)
    s.targets = take_integers(loader, s.links)
    s.sources = take_integers(loader, s.links)
    s.derived = take(loader, width)

    s.bins.order = integer(loader, "ar.order", 1, 1024)
    require(loader, s.bins.order < shortest)
    s.bins.count = integer(loader, "ar.bins", 1, 4096)
    s.bins.points = integer(loader, "ar.points", 1, 1024)
    s.bins.table = take(loader, bin_table_size(&s.bins))
    s.first = number(loader, "ar.first", 0, 0.5)
    s.bin_width = number(loader, "ar.width", 0, 1)
    s.work = take(loader, burg_work(longest, s.bins.order))


cdef inline void prepare_spectral(Spectral* s) noexcept nogil:
    cdef int64_t i
    bin_table(&s.bins, s.first, s.bin_width, <double*>s.bins.table)
    for i in range(s.links):
        s.targets[i] = <int64_t>s.stored_targets[i]
        s.sources[i] = <int64_t>s.stored_sources[i]


cdef inline void restart_spectral(Spectral* s) noexcept nogil:
    memset(s.sums, 0, padded(s.channels) * sizeof(double))
    clear_ring(&s.history)
    s.phase = 0


cdef inline void _derive(Spectral* s, const double* frame, Ring* ring) noexcept nogil:
    cdef int64_t i
    for i in range(ring.width):
        s.derived[i] = frame[i]
    for i in range(s.links):
        s.derived[s.targets[i]] -= s.weights[i] * frame[s.sources[i]]
    append(ring, s.derived, 1)


cdef inline void feed_spectral(
    Spectral* s, const Kernels* kernels, double* steps, int64_t count, Ring* ring
) noexcept nogil:
    cdef int64_t t, taps = s.history.capacity
    kernels.iir(steps, count, ring.width, 0, NULL, s.sums)
    for t in range(count):
        if s.up == s.down:
            _derive(s, steps + t * ring.width, ring)
            continue
        append(&s.history, steps + t * ring.width, 1)
        if s.phase < s.up:
            kernels.combine(
                latest(&s.history, taps), taps, ring.width, s.taps + s.phase * taps, s.resampled)
            _derive(s, s.resampled, ring)
            s.phase += s.down
        s.phase -= s.up
