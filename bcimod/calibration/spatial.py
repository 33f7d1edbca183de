"""Band-passed covariances of trials, and the spatial filters that are made from them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import butter

from bcimod.calibration.epoching import Epoching, Span
from bcimod.common.arrays import Floats, Indices
from bcimod.errors import Error
from bcimod.model.model_file import Entries


def filter_bank(filters: Sequence[Floats], bands: Sequence[Span], sfreq: float) -> Entries:
    """The engine's front end: for each band, spatial filters as rows, then a causal band-pass."""
    sections = []
    for rows, (low, high) in zip(filters, bands, strict=True):
        if not 0 < low < high < sfreq / 2:
            raise Error(
                f"the band {low:g} to {high:g} Hz must lie above 0 Hz and under half the "
                f"sampling rate of {sfreq:g} Hz"
            )
        sos = butter(4, (low, high), "bandpass", output="sos", fs=sfreq)
        sections += [np.delete(sos, 3, axis=1)] * len(rows)  # a0 is 1
    return {
        "bank.outputs": len(sections),
        "bank.sections": len(sections[0]),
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
        matrices[number] = np.cov(engine._signal(epoching.trial_frames), rowvar=False, bias=True)
        healthy.append(number)
    return Covariances(matrices, np.array(healthy, np.intp))


def reject_by_variance(matrices: Floats, labels: Indices) -> tuple[Indices, Indices]:
    """The trials and the channels to keep.

    A variance is judged against the same channel's median in the same class, so that neither the
    channel's gain nor a strong effect of the task counts against it.
    """
    variance = np.einsum("tcc->tc", matrices) + 1e-300
    ratio = variance.copy()
    for label in np.unique(labels):
        ratio[labels == label] /= np.median(variance[labels == label], axis=0)
    own = ratio / np.median(ratio, axis=1, keepdims=True)
    erratic = np.mean((own > 10) | (own < 0.01), axis=0) > 0.2
    typical = np.median(variance, axis=0)
    bad = erratic | (typical > 100 * np.median(typical))
    # When many look bad, it is the yardstick that is wrong: they may be another kind of sensor.
    channels = np.flatnonzero(~bad if bad.mean() <= 0.25 else np.ones_like(bad))
    loud = ratio[:, channels].mean(axis=1) > 4
    return np.flatnonzero(~loud), channels


def whitener(covariance: Floats) -> Floats:
    """Rows that whiten `covariance`, and as few as its rank. Channel gains have no say in that."""
    size = np.sqrt(covariance.diagonal()) + 1e-300
    values, vectors = np.linalg.eigh(covariance / size / size[:, None])
    kept = values > 1e-6 * values[-1]
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T / size)


def common_spatial_patterns(class_means: Floats, per_side: int) -> Floats:
    """Filters, as rows, from both ends of the spectrum of one class against the rest.

    With more than two classes each takes its turn, with fewer filters.
    """
    white = whitener(class_means.mean(axis=0))
    classes, rank = len(class_means), len(white)
    per_side = -(-2 * per_side // classes)
    ends = np.r_[:per_side, rank - per_side : rank] if rank > 2 * per_side else np.arange(rank)
    contrasts = class_means[:1] if classes == 2 else class_means
    return np.vstack([np.linalg.eigh(white @ c @ white.T)[1][:, ends].T @ white for c in contrasts])
