"""Filters against mains hum, at 50 and at 60 Hz, since a model may be used in either.

docs/faults.md says what they achieve. Filters are second-order sections, in SciPy's layout.
"""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from scipy.signal import cheby2, ellip, ellipord, sosfilt

from bcimod.common.arrays import TINY, Floats

MAINS = (50.0, 60.0)  # Hz
DEVIATION = 0.4  # Hz; how far the mains may be from those
HARMONICS = 3  # the highest multiple that gets a filter
# In dB. This takes 1 mV to 0.1 µV, since spatial filters can raise hum far over its share.
ATTENUATION = 80.0
HARMONIC_ATTENUATION = 60.0  # harmonics are taken to have up to a tenth of the amplitude

MIN_TRANSITION = 1.1  # a low-pass needs the hum at this multiple of the band's upper edge or more
LOW_PASS_RIPPLE = 0.1  # dB
BAND_STOP_ORDER = 4  # of Chebyshev's second kind; it is then about 5 Hz wide at half power
LINE_POINTS = 9  # the frequencies at which a filter is checked across a line

IDENTITY = np.array([[1.0, 0, 0, 1, 0, 0]])


class Line(NamedTuple):
    """Where one harmonic of the hum may lie after sampling, in Hz, and the dB to take off it."""

    low: float
    high: float
    attenuation: float


def hum_lines(band: tuple[float, float], sfreq: float) -> list[Line]:
    """The lines to remove, in rising order.

    Hum above half the sampling rate is aliased. A harmonic that is aliased into `band` is left to
    the amplifier's own low-pass, since at 160 Hz a notch for 150 Hz would remove the mu rhythm.
    """
    lines = []
    for mains in MAINS:
        for multiple in range(1, HARMONICS + 1):
            hertz, spread = multiple * mains, multiple * DEVIATION
            alias = abs(hertz - sfreq * round(hertz / sfreq))
            in_band = alias - spread < MIN_TRANSITION * band[1]
            if multiple == 1 or hertz <= sfreq / 2 or not in_band:
                wanted = ATTENUATION if multiple == 1 else HARMONIC_ATTENUATION
                lines.append(Line(max(alias - spread, 0), min(alias + spread, sfreq / 2), wanted))
    return sorted(lines)


def hum_free(band_pass: Floats, band: tuple[float, float], sfreq: float) -> Floats:
    """`band_pass`, followed by as many sections as it needs to remove the hum too.

    One elliptic low-pass removes all the lines above the band. Any others get a band-stop each.
    """
    lines = [line for line in hum_lines(band, sfreq) if _lacking(band_pass, line, sfreq) > 0]
    if above := [line for line in lines if line.low >= MIN_TRANSITION * band[1]]:
        lacking = max(1, *(_lacking(band_pass, line, sfreq) for line in above))
        order, edge = ellipord(band[1], above[0].low, LOW_PASS_RIPPLE, lacking, fs=sfreq)
        low_pass = ellip(order, LOW_PASS_RIPPLE, lacking, edge, output="sos", fs=sfreq)
        band_pass = np.vstack([band_pass, low_pass])
    return with_band_stops(band_pass, [line for line in lines if line not in above], sfreq)


def with_band_stops(sections: Floats, lines: list[Line], sfreq: float) -> Floats:
    """`sections`, followed by a band-stop for each line that still passes."""
    for line in lines:
        if (lacking := _lacking(sections, line, sfreq)) < 1:
            continue
        kind: Literal["highpass", "lowpass", "bandstop"]
        if line.low == 0:
            kind, edges = "highpass", [line.high]
        elif line.high == sfreq / 2:
            kind, edges = "lowpass", [line.low]
        else:
            kind, edges = "bandstop", [line.low, line.high]
        stop = cheby2(BAND_STOP_ORDER, lacking, np.squeeze(edges), kind, output="sos", fs=sfreq)
        sections = np.vstack([sections, stop])
    return sections


def without_hum(signal: Floats, sfreq: float) -> Floats:
    return np.asarray(sosfilt(_band_stops(sfreq), signal))


@lru_cache
def _band_stops(sfreq: float) -> Floats:
    return with_band_stops(IDENTITY, hum_lines((0, min(MAINS) / 2), sfreq), sfreq)


def stored(sections: Floats, count: int) -> Floats:
    """`sections` as the engine reads them: padded to `count`, and without a0, which is 1."""
    return np.delete(np.vstack([sections, *[IDENTITY] * (count - len(sections))]), 3, axis=1)


def _lacking(sections: Floats, line: Line, sfreq: float) -> float:
    """The dB by which `sections` fall short of removing `line`."""
    hertz = np.linspace(line.low, line.high, LINE_POINTS)
    delays = np.exp(-2j * np.pi * np.outer(np.arange(3), hertz) / sfreq)
    response = np.prod(sections[:, :3] @ delays / (sections[:, 3:] @ delays), axis=0)
    return float(line.attenuation + 20 * np.log10(np.abs(response).max() + TINY))
