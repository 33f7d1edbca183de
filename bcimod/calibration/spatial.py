"""Band-passed covariances of trials, and the spatial filters that are made from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter

from bcimod.calibration import mains
from bcimod.calibration.epoching import Epoching, Span
from bcimod.calibration.levels import band_entries
from bcimod.common.arrays import TINY, Floats, Indices
from bcimod.errors import Error
from bcimod.model.model_file import Entries

FILTER_ORDER = 4  # of the Butterworth band-pass
RANK_TOLERANCE = 1e-6  # an eigenvalue under this share of the largest counts as zero

# Rejection by variance. A channel is bad if it is an outlier in many trials, or only noise.
OUTLIER_LOW, OUTLIER_HIGH = 0.01, 10  # its relative variance over that of the median channel
MAX_OUTLIER_TRIALS = 0.2  # as a share of the trials
NOISE_CORRELATION = 0.1  # a channel of noise has no higher correlation with any other,
USUAL_CORRELATION = 0.4  # while the median channel has at least this,
NOISE_EFFECT = 1.5  # and its variance differs between the classes by less than this factor
MAX_BAD_CHANNELS = 0.25  # as a share of the channels
LOUD_TRIAL = 4  # times the median variance of its class, averaged over the channels


@lru_cache
def band_pass(low: float, high: float, sfreq: float) -> Floats:
    """The second-order sections of a Butterworth band-pass, and of what removes mains hum."""
    if not 0 < low < high < sfreq / 2:
        raise Error(
            f"the band {low:g} to {high:g} Hz must lie above 0 Hz and under half the "
            f"sampling rate of {sfreq:g} Hz"
        )
    sections = butter(FILTER_ORDER, (low, high), "bandpass", output="sos", fs=sfreq)
    return mains.hum_free(sections, (low, high), sfreq)


def filter_bank(filters: Sequence[Floats], bands: Sequence[Span], sfreq: float) -> Entries:
    """The engine's front end: for each band, spatial filters as rows, then a causal band-pass."""
    designs = [band_pass(low, high, sfreq) for low, high in bands]
    longest = max(len(each) for each in designs)
    sections = []
    for rows, design in zip(filters, designs, strict=True):
        sections += [mains.stored(design, longest)] * len(rows)
    return band_entries(max(high for _, high in bands)) | {
        "bank.outputs": len(sections),
        "bank.sections": longest,
        "bank.filters": np.vstack(filters),
        "bank.sos": sections,
    }


def csp_front_end(filters: Floats, band: Span, sfreq: float, normalised: bool = False) -> Entries:
    return filter_bank([filters], [band], sfreq) | {"pipeline": "csp", "csp.normalised": normalised}


@dataclass(frozen=True)
class Covariances:
    matrices: Floats  # trials x channels x channels; zero where the trial is not healthy
    healthy: Indices


def trial_covariances(epoching: Epoching, band: Span) -> Covariances:
    channels = len(epoching.session.picks)
    matrices = np.zeros((len(epoching.session.labels), channels, channels))
    healthy = []
    front_end = csp_front_end(np.eye(channels), band, epoching.session.sfreq)
    for number, engine in epoching.trials(front_end, channels):
        signal = engine._signal(epoching.trial_frames)
        signal -= signal.mean(axis=0)
        matrices[number] = signal.T @ signal / len(signal)
        healthy.append(number)
    return Covariances(matrices, np.array(healthy, np.intp))


def reject_by_variance(matrices: Floats, labels: Indices) -> tuple[Indices, Indices]:
    """The trials and the channels to keep.

    A variance is judged against the same channel's median in the same class, so that neither the
    channel's gain nor a strong effect of the task counts against it.
    """
    variance = np.einsum("tcc->tc", matrices) + TINY
    classes, members = np.unique(labels, return_inverse=True)
    medians = np.array([np.median(variance[labels == label], axis=0) for label in classes])
    ratio = variance / medians[members]
    own = ratio / np.median(ratio, axis=1, keepdims=True)
    bad = np.mean((own > OUTLIER_HIGH) | (own < OUTLIER_LOW), axis=0) > MAX_OUTLIER_TRIALS
    bad |= _is_unrelated(matrices) & (medians.max(axis=0) < NOISE_EFFECT * medians.min(axis=0))
    # If many channels look bad, the cause is not in single sensors, so all are kept.
    channels = np.flatnonzero(~bad if bad.mean() <= MAX_BAD_CHANNELS else np.ones_like(bad))
    loud = ratio[:, channels].mean(axis=1) > LOUD_TRIAL
    return np.flatnonzero(~loud), channels


def _is_unrelated(matrices: Floats) -> NDArray[np.bool_]:
    """The channels that share no signal with any other, where most do, as with a loose wire."""
    size = np.sqrt(np.einsum("tcc->tc", matrices) + TINY)
    correlation = np.mean(matrices / size[:, :, None] / size[:, None, :], axis=0)
    highest = np.abs(correlation - np.eye(len(correlation))).max(axis=1)
    return np.asarray((highest < NOISE_CORRELATION) & (np.median(highest) > USUAL_CORRELATION))


def trace_normalised(matrices: Floats) -> Floats:
    """Each trial's covariance over its trace, so that loud trials weigh no more than others.

    The trace is that of the standardised channels, or the channel of highest gain would set it.
    """
    variance = np.einsum("tcc->tc", matrices) + TINY
    traces = np.mean(variance / np.median(variance, axis=0), axis=1)
    return np.asarray(matrices / traces[:, None, None])


def whitener(covariance: Floats) -> Floats:
    """A whitening matrix with as many rows as the rank, which is found regardless of gains."""
    size = np.sqrt(covariance.diagonal()) + TINY
    values, vectors = np.linalg.eigh(covariance / size / size[:, None])
    kept = values > RANK_TOLERANCE * values[-1]
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T / size)


def common_spatial_patterns(class_means: Floats, per_side: int) -> Floats:
    """Filters, as rows, from both ends of the spectrum of one class against the rest.

    With more than two classes, each is set against the rest in turn, with fewer filters.
    """
    white = whitener(class_means.mean(axis=0))
    classes, rank = len(class_means), len(white)
    per_side = -(-2 * per_side // classes)
    ends = np.r_[:per_side, rank - per_side : rank] if rank > 2 * per_side else np.arange(rank)
    contrasts = class_means[:1] if classes == 2 else class_means
    return np.vstack([np.linalg.eigh(white @ c @ white.T)[1][:, ends].T @ white for c in contrasts])
