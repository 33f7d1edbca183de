"""The polyphase filter by which the engine lowers the sampling rate, causally."""

from fractions import Fraction

import numpy as np
from scipy.signal import firwin

from bcimod.errors import Error
from bcimod.model.model_file import Entries

DELAY = 10  # of the filter, in samples at the new rate
KAISER_BETA = 6.0  # of its window: about 60 dB of attenuation in the stop band
MAX_DENOMINATOR = 1000  # of the ratio of the rates, which bounds the filter's length


def resampling_ratio(sfreq: float, wanted: float | None) -> Fraction:
    """The new rate over the old, as a fraction that is within a part in a thousand of it."""
    ratio = Fraction((wanted or sfreq) / sfreq).limit_denominator(MAX_DENOMINATOR)
    if not Fraction(1, MAX_DENOMINATOR) <= ratio <= 1:
        raise Error(
            f"resample must be from {sfreq / MAX_DENOMINATOR:g} Hz up to the recordings' rate of "
            f"{sfreq:g} Hz, not {wanted:g}"
        )
    return ratio


def resampling_entries(ratio: Fraction) -> Entries:
    up, down = ratio.as_integer_ratio()
    taps = np.ones((1, 1))
    if ratio < 1:
        response = firwin(2 * DELAY * down + 1, 1 / down, window=("kaiser", KAISER_BETA))
        taps = np.pad(response, (0, -len(response) % up)).reshape(-1, up).T[:, ::-1]
        # Phases of unequal gain would turn an electrode's offset into a tone.
        taps = taps / taps.sum(axis=1, keepdims=True)
    return {"resample.up": up, "resample.down": down, "resample.taps": taps}
