"""The functions of `bcimod.kernels`."""

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport isfinite
from libc.stdint cimport int64_t

from native.engine.band_check cimport DESIGN_ROWS, band_filter_length, design_band_filter
from native.engine.hum cimport HUM_SHARE
from native.engine.references cimport RINGING_CELLS
from native.engine.standalone cimport (
    checked_burg, checked_cmac_step, checked_pmean_step, checked_sherman_morrison, cmac_work,
    sherman_morrison_work,
)
from native.engine.types cimport ERROR_ISA, ERROR_SIZE, OK, Status
from native.kernels.bins cimport MAX_BINS, MAX_POINTS, bin_table, bin_table_size, count_bins
from native.kernels.table cimport (
    OUTPUTS_PER_CELL, Bins, Kernels, Rates, Rolling, burg_work, choose_kernels, spectrum_work
)


cdef Kernels table
cdef bint chosen = False
cdef double* scratch = NULL  # shared safely: the functions that use it hold the interpreter lock
cdef int64_t scratch_size = 0


def cpu_path():
    """Choose the kernels again, as BCIMOD_ISA now says, and return the name of their CPU path."""
    global chosen
    chosen = choose_kernels(&table)
    check_status(OK if chosen else ERROR_ISA)
    return table.name.decode()


cdef inline double* work_space(int64_t size) except NULL:
    """Scratch memory for `size` doubles. The first call also chooses the kernels."""
    global scratch, scratch_size
    if not chosen:
        cpu_path()
    if size >= scratch_size:
        PyMem_Free(scratch)
        scratch = <double*>PyMem_Malloc((size + 1) * sizeof(double))
        scratch_size = 0 if scratch == NULL else size + 1
        if scratch == NULL:
            raise MemoryError
    return scratch


def sherman_morrison(inverse, x, double rate):
    """sherman_morrison(inverse, x, rate)
--

Turn the inverse of C into that of (1 - rate) C + rate x xᵀ, in place.

Nothing bounds the inverse. If a feature stops varying, repeated steps make it overflow.

Parameters
----------
inverse : ndarray of shape (n_features, n_features)
    The inverse of the covariance C, as writable, C-contiguous float64. It is overwritten, and ends
    exactly symmetric.
x : array-like of shape (n_features,)
    The new feature vector, with its mean already subtracted.
rate : float
    The weight of `x`, from 0 to under 1.

Raises
------
bcimod.Error
    If an argument has the wrong shape, type or range, or the step shows that `inverse` is not
    finite and positive definite. Nothing has changed then.

References
----------
Vidaurre et al. (2011). Toward unsupervised adaptation of LDA for brain-computer interfaces.
IEEE Transactions on Biomedical Engineering 58(3), 587-597. Equations 5 and 6.
"""
    writable(inverse, 2, "inverse")
    x = readable(x, 1, "x")
    cdef int64_t size = extent(x, 0)
    if extent(inverse, 0) != size or extent(inverse, 1) != size:
        raise Error(f"x has {size} values, but the shape of inverse is {inverse.shape}")
    cdef double* work = work_space(sherman_morrison_work(size))
    if checked_sherman_morrison(&table, values_of(inverse), values_of(x), size, rate, work):
        if not 0 <= rate < 1:
            raise Error(f"rate must be at least 0 and under 1, not {rate}")
        raise Error("x must be finite, and inverse finite and positive definite")


def pmean_step(mean, x, double rate):
    """pmean_step(mean, x, rate)
--

Move a running mean towards `x`, in place: mean += rate (x - mean).

Parameters
----------
mean : ndarray of shape (n_features,)
    The mean, as writable, C-contiguous float64. It is overwritten.
x : array-like of shape (n_features,)
    The new feature vector, in the same units.
rate : float
    The weight of `x`, from 0 to 1. The mean remembers about 1 / rate steps.

Raises
------
bcimod.Error
    If an argument has the wrong shape, type or range, or `x` is not finite. Nothing has changed
    then.

References
----------
Vidaurre et al. (2011). Toward unsupervised adaptation of LDA for brain-computer interfaces.
IEEE Transactions on Biomedical Engineering 58(3), 587-597. Equations 7 and 8.
"""
    writable(mean, 1, "mean")
    x = readable(x, 1, "x")
    if extent(x, 0) != extent(mean, 0):
        raise Error(f"x has {len(x)} values, but mean has {len(mean)}")
    work_space(0)
    if checked_pmean_step(&table, values_of(mean), values_of(x), extent(x, 0), rate):
        raise Error("x must be finite, and rate from 0 to 1")


def cmac_step(
    means, covariances, x, double error=0.5, double rate=0.05, double diff_rate=0.005,
    double cov_rate=0.01,
):
    """cmac_step(means, covariances, x, error=0.5, rate=0.05, diff_rate=0.005, cov_rate=0.01)
--

Take one step of the constrained means adaptive classifier (CMAC), in place.

`x` is classified by LDA on the average of the covariances. That decision and `error` give each
class a responsibility for `x`, by which the means and covariances move.

Parameters
----------
means : ndarray of shape (n_classes, n_features)
    The means of 2 to 32 classes, as writable, C-contiguous float64. They are overwritten.
covariances : ndarray of shape (n_classes, n_features, n_features)
    The covariance of each class, of the same type. They are overwritten.
x : array-like of shape (n_features,)
    The new feature vector, in the units of `means`.
error : float, default 0.5
    The probability that the decision on `x` is wrong. With two classes, 0.5 means no feedback.
rate : float, default 0.05
    How far the step moves the pooled mean, from 0 to 1.
diff_rate : float, default 0.005
    How far it moves the differences of the class means, from 0 to 1.
cov_rate : float, default 0.01
    How far it moves the covariances, from 0 to under 1.

Raises
------
bcimod.Error
    If an argument has the wrong shape, type or range, or is not finite. Nothing has changed then.

Notes
-----
The pooled mean is subtracted from `x` in the paper's equation 14, so that the result does not
depend on where the features' zero is.

References
----------
Llera, Gómez and Kappen (2012). Adaptive classification on brain-computer interfaces using
reinforcement signals. Neural Computation 24, 2900-2923. Algorithm 1.
"""
    writable(means, 2, "means")
    writable(covariances, 3, "covariances")
    x = readable(x, 1, "x")
    cdef int64_t classes = extent(means, 0), size = extent(x, 0)
    if not (extent(covariances, 0) == classes
            and extent(means, 1) == extent(covariances, 1) == extent(covariances, 2) == size):
        raise Error(f"the shapes {means.shape}, {covariances.shape} and {x.shape} do not match")
    cdef double* work = work_space(cmac_work(classes, size))
    cdef Status status = checked_cmac_step(
        &table, values_of(means), values_of(covariances), classes, size, values_of(x), error,
        Rates(rate, diff_rate, cov_rate), work)
    if status == ERROR_SIZE:
        raise Error(f"there must be 2 to 32 classes, not {classes}")
    if status:
        raise Error("the arrays must be finite, and error and the rates from 0 to 1")


def burg(x, int64_t order):
    """burg(x, order)
--

Fit an autoregressive model to each channel by Burg's method.

Parameters
----------
x : array-like of shape (n_channels, n_samples)
    The signal, in any unit. Its mean is not removed, so subtract that first if you need to.
order : int
    The order of the model, from 1 to n_samples - 1.

Returns
-------
a : ndarray of shape (n_channels, order + 1)
    The coefficients, with ``a[:, 0] == 1``. The residual at time t is the sum of a[k] x[t - k].
variance : ndarray of shape (n_channels,)
    The variance of the residual, in the unit of `x` squared.

Raises
------
bcimod.Error
    If `x` has the wrong shape or is not finite, or `order` is out of range.

See Also
--------
ar_spectrum : The power spectra of these models.

References
----------
Burg (1975). Maximum entropy spectral analysis. PhD thesis, Stanford University.

Vos (2013). A fast implementation of Burg's method.
"""
    x = readable(x, 2, "x")
    cdef int64_t channels = extent(x, 0), count = extent(x, 1)
    if not 0 < order < count:
        raise Error(f"order must be at least 1 and under the {count} samples given, not {order}")
    a, variance = empty(channels, order + 1), empty(channels)
    cdef double* work = work_space(burg_work(count, order))
    if checked_burg(
            &table, values_of(x), channels, count, order, values_of(a), values_of(variance), work):
        raise Error("x holds NaN, infinity, or values too large to square")
    return a, variance


def health_constants():
    """What calibration shares with the engine: OUTPUTS_PER_CELL, HUM_SHARE and RINGING_CELLS."""
    return <int64_t>OUTPUTS_PER_CELL, HUM_SHARE, <int64_t>RINGING_CELLS


def band_check_taps(double sfreq, int64_t cell, double top):
    """The FIR filter with which the engine looks for artifacts in a band that ends at `top` Hz."""
    cdef int64_t length = band_filter_length(cell)
    taps = empty(length)
    design_band_filter(values_of(taps), length, sfreq, top, work_space(DESIGN_ROWS * length))
    return taps


def bin_count(double sfreq, double first, double last, double width):
    cdef int64_t count = count_bins(sfreq, first, last, width)
    if count == 0:
        raise Error(
            f"bins {width:g} Hz wide centred on {first:g} to {last:g} Hz must be in order, at most "
            f"{MAX_BINS}, and between 0 Hz and half the sampling rate of {sfreq:g} Hz"
        )
    return count


def ar_spectrum(
    a, variance, double sfreq, *, double first=0, double last=30, double width=3,
    int64_t evaluations=15,
):
    """ar_spectrum(a, variance, sfreq, *, first=0, last=30, width=3, evaluations=15)
--

Compute the power spectra of autoregressive models, in frequency bins.

The bins are those of BCI2000's AR filter, and the result is its OutputType 1.

Parameters
----------
a : array-like of shape (n_channels, order + 1)
    The coefficients from `burg`.
variance : array-like of shape (n_channels,)
    The residual variances from `burg`.
sfreq : float
    The sampling rate in Hz.
first : float, default 0
    The centre of the first bin in Hz (BCI2000's FirstBinCenter).
last : float, default 30
    The highest centre of a bin in Hz, at most sfreq / 2 (LastBinCenter).
width : float, default 3
    The width of a bin, and the distance between centres, in Hz (BinWidth).
evaluations : int, default 15
    The evenly spaced frequencies that are averaged in each bin, from 1 to 1024 (EvaluationsPerBin).

Returns
-------
ndarray of shape (n_channels, n_bins)
    The mean of 2 variance / |A(f)|² in each bin, where A is the Fourier transform of `a`. It is in
    the signal's unit squared; divide by `sfreq` for a one-sided density per Hz.

Raises
------
bcimod.Error
    If the shapes do not match, a setting is out of range, or there would be over 4096 bins.

References
----------
Burg (1975). Maximum entropy spectral analysis. PhD thesis, Stanford University.
"""
    a, variance = readable(a, 2, "a"), readable(variance, 1, "variance")
    cdef int64_t channels = extent(a, 0)
    if extent(variance, 0) != channels or extent(a, 1) < 1:
        raise Error(f"the shapes of a, {a.shape}, and variance, {variance.shape}, do not match")
    if not 1 <= evaluations <= MAX_POINTS:
        raise Error(f"evaluations must be from 1 to {MAX_POINTS}, not {evaluations}")
    cdef Bins bins = Bins(extent(a, 1) - 1, bin_count(sfreq, first, last, width), evaluations, NULL)
    power = empty(channels, bins.count)
    cdef double* work = work_space(bin_table_size(&bins) + spectrum_work(&bins))
    bin_table(&bins, first / sfreq, width / sfreq, work)
    bins.table = work
    table.ar_spectrum(
        &bins, values_of(a), values_of(variance), channels, values_of(power),
        work + bin_table_size(&bins))
    return power


def rolling_pca(matrix, offset, weights, buffer, rows):
    """Normalise the components of each of `rows` in turn, and add them to `buffer`.

    Without a matrix, the rows are the components."""
    weights, rows = readable(weights, 1, "weights"), readable(rows, 2, "X")
    writable(buffer, 2, "buffer")
    cdef int64_t t, i, outputs = extent(buffer, 1)
    cdef double* components = work_space(2 * outputs)
    cdef Rolling r = Rolling(
        outputs, outputs, extent(weights, 0), NULL, NULL, values_of(weights), values_of(buffer),
        components + outputs)
    cdef bint matching = extent(buffer, 0) == r.length
    if matrix is not None:
        matching &= is_plain(matrix, 2) and is_plain(offset, 1)
        if matching:
            matching = extent(matrix, 0) == extent(offset, 0) == outputs
            r.inputs, r.matrix, r.offset = extent(matrix, 1), values_of(matrix), values_of(offset)
    if not matching:
        raise Error("the components, the weights and the buffer do not fit together")
    if extent(rows, 1) != r.inputs:
        raise Error(f"expected {r.inputs} features, not {extent(rows, 1)}")
    out = empty(extent(rows, 0), outputs)
    table.rolling_push(&r, NULL)
    for t in range(extent(rows, 0)):
        table.rolling_pca(&r, values_of(rows) + t * r.inputs, components)
        for i in range(outputs):
            if not isfinite(components[i]):
                raise Error("the features must be finite")
            values_of(out)[t * outputs + i] = components[i] - r.baseline[i]
        table.rolling_push(&r, components)
    return out
