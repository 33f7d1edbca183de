"""The kernels against plain NumPy and SciPy, on every CPU path."""

import numpy as np
import pytest
from scipy import signal, stats

import bcimod
from bcimod import _native, kernels
from bcimod.calibration.spatial import band_pass
from tests.engine.support import CLASSES, day, model_of, stream, trials_of


def covariance(rng, size):
    return np.atleast_2d(np.cov(rng.standard_normal((size, 4 * size + 4))))


@pytest.mark.parametrize("size", [1, 2, 3, 6, 7, 8, 9, 16, 17, 100])
def test_sherman_morrison_inverts_the_updated_covariance(isa, size):
    rng = np.random.default_rng(size)
    matrix = covariance(rng, size)
    inverse = np.linalg.inv(matrix)
    for x in rng.standard_normal((20, size)):
        matrix = 0.95 * matrix + 0.05 * np.outer(x, x)
        kernels.sherman_morrison(inverse, x, 0.05)
    np.testing.assert_allclose(inverse, np.linalg.inv(matrix), rtol=1e-9, atol=1e-11)
    np.testing.assert_array_equal(inverse, inverse.T)


@pytest.mark.parametrize("size", [6, 11])
def test_sherman_morrison_does_not_amplify_its_rounding(isa, size):
    rng = np.random.default_rng(0)
    inverse = np.linalg.inv(covariance(rng, size))
    inverse[0, -1] *= 1 + 1e-15
    rows = rng.standard_normal((100_000, size))
    for x in rows:
        kernels.sherman_morrison(inverse, x, 0.05)
    recent = rows[:-1001:-1]
    expected = (recent.T * 0.05 * 0.95 ** np.arange(1000)) @ recent
    np.testing.assert_allclose(inverse @ expected, np.eye(size), atol=1e-9)


@pytest.mark.parametrize(
    ("x", "rate", "cause"),
    [
        ([1.0, np.nan], 0.1, "finite"),
        ([1.0, 1e200], 0.1, "finite"),
        ([1.0, 2.0], 1.0, "rate"),
        ([1.0, 2.0], np.nan, "rate"),
        ([1.0, 2.0, 3.0], 0.1, "3 values"),
        ([[1.0, 2.0]], 0.1, "1-dimensional"),
        ([1j, 2.0], 0.1, "real numbers"),
    ],
)
def test_sherman_morrison_refuses_bad_input_and_changes_nothing(x, rate, cause):
    inverse = np.eye(2)
    with pytest.raises(bcimod.Error, match=cause):
        kernels.sherman_morrison(inverse, x, rate)
    np.testing.assert_array_equal(inverse, np.eye(2))


@pytest.mark.parametrize(
    "inverse",
    [np.eye(2, dtype="f4"), np.eye(4)[::2, ::2], np.eye(2).tolist(), np.eye(2, dtype=">f8")],
)
def test_an_array_that_cannot_be_changed_in_place_is_refused(inverse):
    with pytest.raises(bcimod.Error, match="in place"):
        kernels.sherman_morrison(inverse, [1, 2], 0.1)


@pytest.mark.parametrize("size", [1, 6, 8, 21])
def test_pmean_step(isa, size):
    mean, x = np.random.default_rng(0).standard_normal((2, size))
    expected = 0.95 * mean + 0.05 * x
    kernels.pmean_step(mean, x, 0.05)
    np.testing.assert_allclose(mean, expected, atol=1e-15)


def cmac_step(means, covariances, x, error, plus=0.05, minus=0.005, sigma=0.01):
    """Llera's algorithm 1, with x centred in equation 14."""
    likelihood = [stats.multivariate_normal(mean, covariances.mean(0)).pdf(x) for mean in means]
    gamma = np.where(np.arange(2) == np.argmax(likelihood), 1 - error, error) * likelihood
    gamma /= gamma.sum()
    total = (1 - plus) * means.sum(0) + 2 * plus * x
    difference = (1 - minus) * (means[1] - means[0])
    difference += 2 * minus * (gamma[1] - gamma[0]) * (x - means.mean(0))
    return np.array([total - difference, total + difference]) / 2, np.array(
        [
            (1 - sigma * g) * c + sigma * g * np.outer(x - mean, x - mean)
            for g, c, mean in zip(gamma, covariances, means, strict=True)
        ]
    )


@pytest.mark.parametrize("size", [2, 6, 13])
def test_cmac_step(isa, size):
    rng = np.random.default_rng(size)
    means = rng.standard_normal((2, size))
    covariances = np.array([covariance(rng, size) for _ in range(2)])
    expected = means.copy(), covariances.copy()
    for x, error in zip(rng.standard_normal((30, size)), [0, 1, *rng.random(28)], strict=True):
        expected = cmac_step(*expected, x, error)
        kernels.cmac_step(means, covariances, x, error)
    np.testing.assert_allclose(means, expected[0], atol=1e-12)
    np.testing.assert_allclose(covariances, expected[1], atol=1e-12)


@pytest.mark.parametrize(
    ("channels", "options", "dtype"),
    [(3, {}, "f8"), (16, {"normalised": True}, "f4"), (21, {"filters": 5}, "f8")],
)
def test_filter_projection_and_log_variance_match_scipy(isa, channels, options, dtype):
    model = bcimod.calibrate([day(1, 12, channels=channels)], CLASSES, adapt="none", **options)
    test = day(2, 6, channels=channels)
    data = (test.data + 500).astype(dtype)  # with an amplifier's offset
    outputs = stream(
        bcimod.Decoder(model), type("Raw", (), {"data": data, "events": test.events}), 37
    )

    entries = model._entries
    sos = band_pass(8, 30, 160)
    steady = signal.sosfilt_zi(sos)[:, None] * data[:, :1].astype(float)
    filtered, _ = signal.sosfilt(sos, data.astype(float), zi=steady)
    projected = entries["bank.filters"].reshape(-1, channels) @ filtered
    first, second = entries["state.weights"].reshape(2, -1)

    def score(start, stop, shift=0):
        variance = projected[:, start:stop].var(axis=1)
        features = np.log(variance / (variance.sum() if options.get("normalised") else 1))
        return (second - first) @ (features + shift - entries["state.centre"])

    expected = [score(cue + 80, cue + 560) for cue, _ in test.events]
    np.testing.assert_allclose([t.score for t in trials_of(outputs)], expected, atol=1e-8)
    expected = [score(37 * n - 160, 37 * n, entries["block.shift"]) for n in range(5, 100)]
    np.testing.assert_allclose([out.score for out in outputs[4:99]], expected, atol=1e-8)


def test_a_filter_fed_silence_reaches_zero_without_denormal_numbers(isa):
    decoder = bcimod.Decoder(model_of("none"))
    decoder.process(day(1).data[:, :400])
    for _ in range(300):
        decoder.process(np.zeros((16, 160)))
        recent = np.abs(decoder._signal(160))
        assert not np.any((recent > 0) & (recent < 1e-150))  # whose squares would be denormal
    assert recent.max() < 1e-12


def test_an_unknown_cpu_path_is_refused(monkeypatch):
    model = model_of("none")
    monkeypatch.setenv("BCIMOD_ISA", "sse9")
    with pytest.raises(bcimod.Error, match="BCIMOD_ISA"):
        bcimod.Decoder(model)
    with pytest.raises(bcimod.Error, match="BCIMOD_ISA"):
        _native.cpu_path()
    monkeypatch.undo()
    assert _native.cpu_path() in ("portable", "avx2", "avx512")
