"""Mains hum, which docs/faults.md says that a model shrugs off."""

import numpy as np
import pytest
from scipy.signal import butter, sosfreqz

from bcimod.calibration.spatial import band_pass


def decibels(sections, hertz, sfreq):
    return 20 * np.log10(np.abs(sosfreqz(sections, hertz, fs=sfreq)[1]) + 1e-300)


@pytest.mark.parametrize("sfreq", [64, 80, 100, 120, 125, 128, 160, 250, 512, 2048])
@pytest.mark.parametrize("band", [(8, 11), (19, 26), (8, 30), (8, 45), (30, 70), (1, 200)])
def test_the_filters_remove_hum_and_keep_the_band(sfreq, band):
    band = (min(band[0], 0.3 * sfreq), min(band[1], 0.48 * sfreq))
    sections = band_pass(*band, sfreq)
    assert len(sections) <= 32  # the most that the engine takes
    hum = np.add.outer([50, 60], np.linspace(-0.4, 0.4, 41)).ravel()
    assert decibels(sections, hum, sfreq).max() < -78  # the response repeats, as aliasing does
    harmonics = np.r_[2 * hum, 3 * hum]
    assert np.all(decibels(sections, harmonics[harmonics < sfreq / 2 - 2], sfreq) < -58)

    lines = np.array([50, 60, 100, 120, 150, 180])
    lines = lines[(lines <= 60) | (lines <= sfreq / 2)]
    aliases = np.abs(lines - sfreq * np.round(lines / sfreq))
    kept = np.linspace(*band, 200)
    kept = kept[np.abs(kept[:, None] - aliases).min(axis=1) > 5]
    plain = butter(4, band, "bandpass", output="sos", fs=sfreq)
    np.testing.assert_allclose(
        decibels(sections, kept, sfreq), decibels(plain, kept, sfreq), atol=0.5
    )
