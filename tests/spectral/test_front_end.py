"""What the engine does to the signal before it takes the spectrum."""

import numpy as np
import pytest
from scipy.signal import firwin, upfirdn

import bcimod
from bcimod.errors import Notice
from bcimod.recordings.simulation import simulate
from tests.spectral import reference

CLASSES = {"left": "left", "right": "right"}


def calibrated(recording, **options):
    return bcimod.calibrate(recording, CLASSES, pipeline="ar", **options)


def named(names):
    recording = simulate(trials=12, channels=len(names))
    return bcimod.Recording(recording.data, recording.sfreq, names, recording.events)


def derivation(recording, **options):
    """The matrix that the engine applies to channels of equal amplitude, found by regression."""
    model = calibrated(recording, **options)
    decoder = bcimod.Decoder(model)
    decoder.process(recording.data[:, :400])
    given = reference.without_hum(model, recording.data[:, :400])
    matrix = np.linalg.lstsq(given.T, decoder._signal(400), rcond=None)[0].T
    amplitudes = np.sqrt(model._entries["health.band_level"])
    rows = [recording.ch_names.index(name) for name in model._needed]
    matrix[:, rows] *= amplitudes / amplitudes[:, None]
    return {
        own: {name: w for name, w in zip(recording.ch_names, row.round(9), strict=True) if w}
        for own, row in zip(model._needed, matrix, strict=True)
    }


def test_standard_names_give_the_four_nearest_neighbours(shared):
    names = bcimod.read(shared / "data" / "eegmmidb" / "S001R04.edf").ch_names
    rows = derivation(named([name.strip(".").upper() for name in names]))
    assert rows["C3"] == {"C3": 1} | dict.fromkeys(["FC3", "CP3", "C1", "C5"], -0.25)
    assert rows["T8"] == {"T8": 1} | dict.fromkeys(["FT8", "TP8", "C6", "T10"], -0.25)
    assert rows["IZ"] == {"IZ": 1}


def test_the_gain_of_a_channel_changes_nothing():
    plain = named(["C3", "FC3", "CP3", "C1", "C5", "Cz"])
    gains = np.array([[1], [30], [1e-13], [1], [1e6], [0.1]])
    scaled = bcimod.Recording(gains * plain.data, plain.sfreq, plain.ch_names, plain.events)
    usual, found = (bcimod.replay(calibrated(r), r, 800).scores for r in (plain, scaled))
    np.testing.assert_allclose(found, usual, atol=1e-4)


def test_a_10_20_cap_with_old_names_and_one_nearer_electrode():
    rows = derivation(named(["EEG C3", "T3", "cz", "F3.", "P3", "CP3", "EOG"]))
    assert rows["EEG C3"] == {"EEG C3": 1, "T3": -0.2, "cz": -0.2, "F3.": -0.2, "CP3": -0.4}
    assert rows["EOG"] == {"EOG": 1}


def test_a_table_names_the_neighbours_among_the_chosen_channels():
    table = {"a": ["b", "C", "d"], "b": ["a"], "c": [], "d": ["a"]}
    assert derivation(named(list("abcd")), laplacian=table, channels=list("abc")) == {
        "a": {"a": 1, "b": -0.5, "c": -0.5},
        "b": {"b": 1, "a": -1},
        "c": {"c": 1},
    }


@pytest.mark.parametrize(
    "names",
    [["MLC11", "MLC12"], ["C3", "Cz", "C4"], [f"{row}{n}" for row in "ABCDEF" for n in (1, 3, 5)]],
)
def test_without_known_neighbours_the_laplacian_is_skipped_with_a_notice(names):
    with pytest.warns(Notice, match="skipping the Laplacian"):
        assert derivation(named(names)) == {name: {name: 1} for name in names}


@pytest.mark.parametrize(
    ("table", "cause"),
    [({"C3": ["C9"]}, "missing channel C9"), ({"C3": ["c3"]}, "its own"), ({"C3": 4}, "a table")],
)
def test_a_bad_table_is_refused(table, cause):
    with pytest.raises(bcimod.Error, match=cause):
        calibrated(simulate(trials=12), laplacian=table)


@pytest.mark.parametrize(("sfreq", "up", "down"), [(586, 100, 293), (400, 1, 2), (250, 4, 5)])
def test_resampling_is_a_causal_polyphase_filter(isa, sfreq, up, down):
    recording = simulate(trials=10, channels=5, sfreq=sfreq)
    decoder = bcimod.Decoder(calibrated(recording, resample=200, laplacian=False))
    x = recording.data[:, :2011]
    for block in np.array_split(x, 97, axis=1):
        decoder.process(block)
    taps = firwin(20 * down + 1, 1 / down, window=("kaiser", 6.0))
    made = slice(-(-2011 * up // down) - 200, -(-2011 * up // down))
    expected = upfirdn(taps, reference.without_hum(decoder.model, x), up, down)[:, made]
    expected /= upfirdn(taps, np.ones(2011), up, down)[made]
    np.testing.assert_allclose(decoder._signal(200).T, expected, atol=1e-9)
    np.testing.assert_allclose(
        decoder._features(200), reference.log_power(expected, 200), atol=1e-7
    )


@pytest.mark.parametrize(("hertz", "gain"), [(10, 1), (75, 1), (125, 0), (190, 0)])
def test_resampling_keeps_the_band_and_lets_nothing_alias(hertz, gain):
    model = calibrated(simulate(trials=10, channels=1, sfreq=586), resample=200, laplacian=False)
    decoder = bcimod.Decoder(model)
    decoder.process([10 * np.sqrt(2) * np.sin(2 * np.pi * hertz * np.arange(2000) / 586)])
    assert decoder._signal(200).std() / 10 == pytest.approx(gain, abs=2e-3)
