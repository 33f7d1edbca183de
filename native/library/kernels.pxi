"""The kernels on their own. A workspace holds their CPU path and their scratch memory."""

from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free, malloc

from native.engine.standalone cimport (
    all_usable, checked_burg, checked_cmac_step, checked_pmean_step, checked_sherman_morrison,
    cmac_work, sherman_morrison_work,
)
from native.engine.types cimport (
    ERROR_ISA, ERROR_MEMORY, ERROR_NULL, ERROR_SIZE, ERROR_VALUE, MAX_CLASSES, OK, Status
)
from native.kernels.bins cimport MAX_BINS, MAX_POINTS, bin_table, bin_table_size, count_bins
from native.kernels.table cimport (
    Bins, Kernels, Rates, Rolling, burg_work, choose_kernels, spectrum_work
)
from native.library.sizes cimport fits


cdef extern from *:
    # The bins are checked as if narrower by this share, so that rounding cannot push the last
    # centre past half the sampling rate.
    const double WIDTH_ROUNDING "1e-12"


cdef extern from "include/bcimod.h" nogil:
    ctypedef struct HostBins "bcimod_bins":
        double sfreq, first, width
        int64_t count, evaluations

    ctypedef struct HostRolling "bcimod_rolling_pca":
        int64_t inputs, outputs, length
        const double* matrix
        const double* offset
        const double* weights
        double* buffer


cdef struct Workspace "bcimod_workspace":
    Kernels kernels
    double* scratch
    int64_t size


cdef bint reserve(Workspace* w, int64_t size) noexcept nogil:
    if size > w.size:
        free(w.scratch)
        w.scratch = <double*>malloc(size * sizeof(double)) if fits(size, 1, 1) else NULL
        w.size = 0 if w.scratch == NULL else size
    return size <= w.size


cdef public Status bcimod_workspace_open(Workspace** out) noexcept nogil:
    cdef Kernels kernels
    if out == NULL:
        return ERROR_NULL
    out[0] = NULL
    if not choose_kernels(&kernels):
        return ERROR_ISA
    out[0] = <Workspace*>calloc(1, sizeof(Workspace))
    if out[0] == NULL:
        return ERROR_MEMORY
    out[0].kernels = kernels
    return OK


cdef public void bcimod_workspace_close(Workspace* w) noexcept nogil:
    if w != NULL:
        free(w.scratch)
        free(w)


cdef public Status bcimod_sherman_morrison(
    Workspace* w, double* inverse, const double* x, int64_t size, double rate
) noexcept nogil:
    if w == NULL or inverse == NULL or x == NULL:
        return ERROR_NULL
    if size < 1 or not fits(size, size, 1):
        return ERROR_SIZE
    if not reserve(w, sherman_morrison_work(size)):
        return ERROR_MEMORY
    return checked_sherman_morrison(&w.kernels, inverse, x, size, rate, w.scratch)


cdef public Status bcimod_pmean_step(
    Workspace* w, double* mean, const double* x, int64_t size, double rate
) noexcept nogil:
    if w == NULL or mean == NULL or x == NULL:
        return ERROR_NULL
    if size < 1 or not fits(size, 1, 1):
        return ERROR_SIZE
    return checked_pmean_step(&w.kernels, mean, x, size, rate)


cdef public Status bcimod_cmac_step(
    Workspace* w, double* means, double* covariances, const double* x, int64_t classes,
    int64_t size, double error, double rate, double diff_rate, double cov_rate,
) noexcept nogil:
    if w == NULL or means == NULL or covariances == NULL or x == NULL:
        return ERROR_NULL
    if not (2 <= classes <= MAX_CLASSES and size >= 1 and fits(classes, size, size)):
        return ERROR_SIZE
    if not reserve(w, cmac_work(classes, size)):
        return ERROR_MEMORY
    return checked_cmac_step(
        &w.kernels, means, covariances, classes, size, x, error, Rates(rate, diff_rate, cov_rate),
        w.scratch)


cdef public Status bcimod_burg(
    Workspace* w, const double* x, int64_t channels, int64_t samples, int64_t order, double* a,
    double* variance,
) noexcept nogil:
    if w == NULL or x == NULL or a == NULL or variance == NULL:
        return ERROR_NULL
    if not (channels >= 1 and 0 < order < samples and fits(channels, samples, 1)):
        return ERROR_SIZE
    if not reserve(w, burg_work(samples, order)):
        return ERROR_MEMORY
    return checked_burg(&w.kernels, x, channels, samples, order, a, variance, w.scratch)


cdef public Status bcimod_ar_spectrum(
    Workspace* w, const double* a, const double* variance, int64_t channels, int64_t order,
    const HostBins* given, double* power,
) noexcept nogil:
    if w == NULL or a == NULL or variance == NULL or given == NULL or power == NULL:
        return ERROR_NULL
    if not (channels >= 1 and 1 <= given.count <= MAX_BINS and 1 <= given.evaluations <= MAX_POINTS
            and fits(channels, order, 1) and fits(channels, given.count, 1)
            and fits(given.count, given.evaluations, order)):
        return ERROR_SIZE
    cdef double last = given.first + (given.count - 1) * given.width * (1 - WIDTH_ROUNDING)
    if count_bins(given.sfreq, given.first, last, given.width) == 0:
        return ERROR_VALUE
    cdef Bins bins = Bins(order, given.count, given.evaluations, NULL)
    if not reserve(w, bin_table_size(&bins) + spectrum_work(&bins)):
        return ERROR_MEMORY
    bin_table(&bins, given.first / given.sfreq, given.width / given.sfreq, w.scratch)
    bins.table = w.scratch
    w.kernels.ar_spectrum(&bins, a, variance, channels, power, w.scratch + bin_table_size(&bins))
    return OK


cdef public Status bcimod_rolling_pca_step(
    Workspace* w, const HostRolling* p, const double* x, double* out
) noexcept nogil:
    cdef int64_t i
    if w == NULL or p == NULL or x == NULL or out == NULL:
        return ERROR_NULL
    if p.matrix == NULL or p.offset == NULL or p.weights == NULL or p.buffer == NULL:
        return ERROR_NULL
    if not (min(p.inputs, p.outputs, p.length) >= 1
            and fits(p.outputs, max(p.inputs, p.length), 1)):
        return ERROR_SIZE
    if not reserve(w, 2 * p.outputs):
        return ERROR_MEMORY
    cdef double* components = w.scratch
    cdef Rolling rolling = Rolling(
        p.inputs, p.outputs, p.length, p.matrix, p.offset, p.weights, p.buffer,
        components + p.outputs)
    w.kernels.rolling_pca(&rolling, x, components)
    if not all_usable(components, p.outputs):
        return ERROR_VALUE
    w.kernels.rolling_push(&rolling, NULL)
    for i in range(p.outputs):
        out[i] = components[i] - rolling.baseline[i]
    w.kernels.rolling_push(&rolling, components)
    return OK
