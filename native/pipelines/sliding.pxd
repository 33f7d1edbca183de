"""The covariances of a block's window, which shares most of its frames with the window before.

The run is cut into pieces on a fixed grid, and each piece's covariances are kept while it is in the
window. Nothing is ever subtracted, so no rounding builds up, and the result does not depend on
which windows were asked for earlier.
"""

from libc.stdint cimport int64_t
from libc.string cimport memset

from native.engine.loader cimport Loader, allocate, allocate_integers
from native.kernels.table cimport PAD, Kernels


cdef struct Sliding:
    int64_t bands
    int64_t size  # the rows of each matrix
    int64_t frames  # in the window
    int64_t piece  # frames in a piece: a power of two, so that hosts' blocks often end with one
    int64_t position  # the frames of this run so far, which the pipeline counts
    # Piece k has the slot k % slots. The first and the last may be only partly in the window.
    int64_t slots
    double* matrices  # a batch for each slot: see kernels/spd.pxd
    int64_t* starts  # the first frame that each batch was computed from
    int64_t* counts  # and how many
    double* shares  # those counts over `frames`


cdef inline void bind_sliding(
    Sliding* s, Loader* loader, int64_t bands, int64_t size, int64_t frames
) noexcept nogil:
    s.bands, s.size, s.frames = bands, size, frames
    s.piece = 1
    while 2 * s.piece * s.piece <= frames:  # about √frames balances the two kinds of work
        s.piece *= 2
    s.slots = (frames + s.piece - 1) // s.piece + 1
    s.matrices = allocate(loader, s.slots * size * size * PAD)
    s.starts = allocate_integers(loader, s.slots)
    s.counts = allocate_integers(loader, s.slots)
    s.shares = allocate(loader, s.slots)


cdef inline void restart_sliding(Sliding* s) noexcept nogil:
    cdef int64_t slot
    s.position = 0
    for slot in range(s.slots):
        s.starts[slot] = -1


cdef inline void newest_covariances(
    Sliding* s, const Kernels* kernels, const double* window, double* out
) noexcept nogil:
    """Write to `out` the batch for `window`, the `s.frames` that end at `s.position`."""
    cdef int64_t first = s.position - s.frames, batch = s.size * s.size * PAD
    cdef int64_t k, slot, start, count
    for k in range(first // s.piece, first // s.piece + s.slots):
        slot = k % s.slots
        start = max(k * s.piece, first)
        count = max(min((k + 1) * s.piece, s.position) - start, <int64_t>0)
        if start == s.starts[slot] and count == s.counts[slot]:
            continue
        s.starts[slot], s.counts[slot], s.shares[slot] = start, count, <double>count / s.frames
        if count == 0:
            memset(s.matrices + slot * batch, 0, batch * sizeof(double))
        else:
            kernels.covariances(
                window + (start - first) * s.size * PAD, count, s.size, s.bands,
                s.matrices + slot * batch)
    kernels.combine(s.matrices, s.slots, batch, s.shares, out)
