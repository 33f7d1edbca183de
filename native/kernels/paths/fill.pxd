"""Points a table at the kernels of the unit that is being compiled."""

from native.kernels.band cimport enter_band_cell, filter_band
from native.kernels.burg cimport burg
from native.kernels.cmac cimport cmac_step
from native.kernels.dense cimport combine, matvec, rank_one
from native.kernels.frames cimport gather
from native.kernels.iir cimport iir
from native.kernels.log_variance cimport log_variance
from native.kernels.logarithm cimport logarithms
from native.kernels.pmean cimport pmean_step
from native.kernels.projection cimport project
from native.kernels.rolling_pca cimport rolling_pca, rolling_push
from native.kernels.screen cimport close_cell, screen
from native.kernels.sherman_morrison cimport sherman_morrison
from native.kernels.spd cimport compose, congruence, covariances, eigen, spread
from native.kernels.spectrum cimport ar_spectrum, log_spectrum
from native.kernels.table cimport Kernels


cdef inline void fill(Kernels* table) noexcept nogil:
    table.ar_spectrum = ar_spectrum
    table.burg = burg
    table.close_cell = close_cell
    table.cmac_step = cmac_step
    table.combine = combine
    table.compose = compose
    table.congruence = congruence
    table.covariances = covariances
    table.eigen = eigen
    table.enter_band_cell = enter_band_cell
    table.filter_band = filter_band
    table.gather = gather
    table.iir = iir
    table.log_spectrum = log_spectrum
    table.log_variance = log_variance
    table.logarithms = logarithms
    table.matvec = matvec
    table.pmean_step = pmean_step
    table.project = project
    table.rank_one = rank_one
    table.rolling_pca = rolling_pca
    table.rolling_push = rolling_push
    table.screen = screen
    table.sherman_morrison = sherman_morrison
    table.spread = spread
