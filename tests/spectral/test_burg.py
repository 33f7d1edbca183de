import numpy as np
import pytest
from scipy.signal import lfilter

import bcimod
from bcimod.kernels import ar_spectrum, burg
from tests.spectral import reference

EVERY_BIN = {"first": 0, "last": 80, "width": 2}


def log_error(x, order=16):
    ours = ar_spectrum(*burg(x, order), 160, **EVERY_BIN)
    exact = reference.power(*reference.lattice(x, order), 160, **EVERY_BIN)
    return np.abs(np.log(ours) - np.log(exact)).max()


@pytest.mark.parametrize("shape", [(64, 256), (185, 810), (21, 80)], ids=str)
@pytest.mark.parametrize(
    ("band", "tolerance"), [(None, 1e-8), ((1, 40), 1e-4), ((8, 30), 1e-4), ((8, 13), 1e-4)]
)
def test_eeg_agrees_with_an_extended_precision_lattice(isa, shared, shape, band, tolerance):
    assert log_error(reference.eeg(shared, *shape, band)) < tolerance


@pytest.mark.parametrize(("offset", "tolerance"), [(1e2, 1e-8), (1e4, 1e-8), (1e5, 1e-6)])
def test_an_amplifier_offset_left_in_the_signal(isa, shared, offset, tolerance):
    """At 100 mV the first reflection coefficient is so near -1 that its own rounding shows."""
    assert log_error(reference.eeg(shared, 64, 256) + offset) < tolerance


def test_a_channel_that_needs_the_lattice_is_found_among_raw_ones_in_any_lane(isa, shared):
    raw, narrow = (reference.eeg(shared, 17, 128, band) for band in (None, (8, 13)))
    for channel in range(len(raw)):
        assert log_error(np.where(np.arange(17)[:, None] == channel, narrow, raw)) < 1e-4


@pytest.mark.parametrize("order", [1, 2, 7, 8, 9, 16, 17, 18, 33])
def test_any_channel_count_and_window_length(isa, order):
    rng = np.random.default_rng(order)
    lengths = [order + 1, order + 2, *range(2 * order + 1, 2 * order + 16)]
    for channels, samples in enumerate(lengths, 1):
        x = rng.standard_normal((channels, samples))
        for ours, exact in zip(burg(x, order), reference.lattice(x, order), strict=True):
            np.testing.assert_allclose(ours, exact.astype(float), rtol=1e-7, atol=1e-8)


def test_it_recovers_a_known_process():
    a = [1, -1.2, 0.8]
    x = lfilter([3], a, np.random.default_rng(0).standard_normal((2, 50_000)))
    found, variance = burg(x, 2)
    np.testing.assert_allclose(found, [a, a], atol=0.01)
    np.testing.assert_allclose(variance, 9, rtol=0.02)


@pytest.mark.parametrize("order", [1, 5, 16])
@pytest.mark.parametrize(
    "settings",
    [{}, {"first": 0.1, "last": 0.7, "width": 0.2, "evaluations": 1}, {"evaluations": 7}],
)
def test_bins_follow_bci2000(isa, order, settings):
    a, variance = burg(np.random.default_rng(0).standard_normal((11, 99)).cumsum(axis=1), order)
    np.testing.assert_allclose(
        ar_spectrum(a, variance, 256, **settings),
        reference.power(a, variance, 256, **settings),
        rtol=1e-9,
    )


def test_power_over_the_rate_is_a_density():
    x = lfilter([1], [1, -0.5], np.random.default_rng(0).standard_normal((3, 500)))
    density = ar_spectrum(*burg(x, 8), 100, first=0.5, last=49.5, width=1) / 100
    np.testing.assert_allclose(density.sum(axis=1), np.mean(x**2, axis=1), rtol=1e-9)


def test_degenerate_signals_give_finite_log_spectra(isa):
    t = np.arange(256)
    tone = np.sin(2 * np.pi * 10 * t / 160)
    x = np.array([0 * t, 0 * t + 5, tone, 1e-13 * tone, (-1.0) ** t, t, t == 9, 1e-170 * tone])
    for rows in [x, *x[:, None]]:
        for evaluations in (1, 15):
            power = ar_spectrum(*burg(rows, 16), 160, **EVERY_BIN, evaluations=evaluations)
            assert np.isfinite(np.log(power)).all()
    assert ar_spectrum(*burg([tone], 16), 160, **EVERY_BIN).argmax() == 5


@pytest.mark.parametrize("band", [None, (8, 30)])
def test_tesla_sized_values_only_scale_the_spectrum(isa, shared, band):
    x = reference.eeg(shared, 16, 256, band)
    large, small = (ar_spectrum(*burg(x * scale, 16), 160) for scale in (1, 1e-15))
    np.testing.assert_allclose(small, 1e-30 * large, rtol=1e-6)


def test_any_layout_is_taken_and_left_unchanged():
    x = np.random.default_rng(0).integers(-99, 99, (5, 120)).astype(float)
    plain = x[:, ::2].copy()
    for other in (plain.astype(np.int16), np.asfortranarray(plain), x[:, ::2], plain.tolist()):
        np.testing.assert_array_equal(burg(other, 4)[0], burg(plain, 4)[0])
    np.testing.assert_array_equal(plain, x[:, ::2])


@pytest.mark.parametrize("order", [-1, 0, 20, 21])
def test_an_order_that_the_window_cannot_support_is_refused(order):
    with pytest.raises(bcimod.Error, match=f"under the 20 samples given, not {order}"):
        burg(np.ones((2, 20)), order)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e200])
@pytest.mark.parametrize("sample", [0, 17, 39])
def test_samples_that_are_not_finite_are_refused(isa, value, sample):
    x = np.random.default_rng(0).standard_normal((9, 40))
    x[8, sample] = value
    with pytest.raises(bcimod.Error, match="NaN, infinity"):
        burg(x, 4)


@pytest.mark.parametrize("settings", [{"last": 81}, {"first": 31}, {"width": 0}, {"first": -1}])
def test_impossible_bins_are_refused(settings):
    with pytest.raises(bcimod.Error, match="half the sampling rate of 160 Hz"):
        ar_spectrum([[1, 0.5]], [1], 160, **settings)
