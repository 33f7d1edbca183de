"""A model that needs no calibration: `auto`, with the anatomical prior in place of a fit.

docs/starter.md has the method. The live part is in native/pipelines/electrodes.pxd and
native/engine/level_meter.pxd.
"""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

import bcimod
from bcimod.calibration import anatomy, assemble, auto, tangent
from bcimod.calibration.epoching import Epoching, Span
from bcimod.calibration.levels import measure_levels
from bcimod.calibration.montage import positions
from bcimod.calibration.pipeline import FittedPipeline, ModelOptions
from bcimod.calibration.session import Run, Session, parse_classes
from bcimod.common.arrays import Floats, Indices
from bcimod.common.docstrings import document_options
from bcimod.common.options import pick
from bcimod.errors import Error, listing, warn
from bcimod.model import Model, model_file
from bcimod.recordings import Recording
from bcimod.recordings.channels import locate
from bcimod.recordings.cues import Classes, Cues
from bcimod.recordings.stimulations import stimulation_code

# The electrodes that it would like, best first: C3, C4, Cz, and around them CP5, CP6, FC3, FC4 and
# CPz, against which the whitening sharpens those three.
SITES = ((0, -2), (0, 2), (0, 0), (1, -3), (1, 3), (-1, -2.4), (-1, 2.4), (1, 0))
EFFECT = 0.4  # the fall in log power that it expects over a limb's own area, in the upper mu band
CLASS_PRIOR = 5  # each expected class mean counts as this many labelled trials
SCORE_SCALE = 0.7  # the standard deviation of block scores for a typical user

MIN_SFREQ, MAX_SFREQ = 50, 100_000  # Hz
MAX_WINDOW = 1 << 19  # samples
NOISE_TRIALS = 12  # of white noise, on which the bias of short windows is measured


@document_options({"a starter": ModelOptions})
def starter(
    classes: Classes,
    sfreq: float,
    ch_names: Sequence[str],
    *,
    window: Span = auto.AutoOptions.window,
    **options: Any,
) -> Model:
    """Make a decoder from anatomy alone, with no calibration.

    It takes its signal levels and its first reference from the live signal, in any unit, and is
    neutral until it has had one trial window of healthy signal. On a supervised stream it becomes
    the user's own model, and its saved state then serves without labels.

    Parameters
    ----------
    classes : mapping
        Each class's name, with the event or list of events that cues it, as in ``{"left": "769",
        "right": "770"}``. The names that it knows are "left", "right", "both hands", "feet" and
        "rest", with variants such as "left_hand". Any other class must be learned from labels.
    sfreq : float
        The sampling rate, in Hz.
    ch_names : sequence of str
        The names of the host's channels, in the 10-20 system. It uses up to eight around C3, Cz and
        C4, and ignores the rest.
    window : tuple of float, default (0.5, 3.5)
        The start and end of a trial, in seconds after its cue.
    **options
        Any of the other parameters below.

    Returns
    -------
    Model
        A model of the auto pipeline. The accuracy in its `calibration` is None.

    Other Parameters
    ----------------
    {options}

    Raises
    ------
    bcimod.Error
        If the electrodes cannot tell the classes apart, or a value is out of range.
    """
    if unknown := options.keys() - pick(ModelOptions, options):
        raise Error(f"a starter has no option {min(unknown)!r}")
    common = ModelOptions(**{name: v for name, v in options.items() if v is not None})
    window = auto.AutoOptions(window=window).window
    host = _describe_host(sfreq, ch_names)
    cues = _live_cues(parse_classes(classes))
    picks = _choose_electrodes(host.ch_names, common.channels)
    names = [host.ch_names[channel] for channel in picks]
    locate(names, host.ch_names)  # refuses a name that two channels have
    movements = _find_movements(list(cues), names, common.channels or host.ch_names)

    epoching = _noise(host, picks, cues, window, common.block_window)
    band = auto.default_range(host.sfreq)
    bands = auto.stretch_bands(band)
    areas = anatomy.area_weights(positions(names))
    weights = anatomy.patterns(
        anatomy.class_effects(movements),
        anatomy.band_weights(bands),
        np.tile(areas, (len(bands), 1, 1)),
    )
    entries = auto.front_end(
        np.tile(np.eye(len(picks)), (len(bands), 1, 1)), bands, host.sfreq, np.ones(len(cues))
    )
    entries |= _short_windows(epoching, entries, len(bands))
    entries |= auto.classifier(tangent.Discriminant(EFFECT * weights, weights), CLASS_PRIOR)

    about = {
        "bcimod": bcimod.__version__,
        "window": window,
        "options": asdict(common),
        "calibration": _summary(list(cues), movements, band),
    }
    fitted = FittedPipeline(epoching, entries, np.arange(0), np.eye(len(picks)))
    # The engine measures the levels in the live signal, and those in the band anew in each run.
    unmeasured = {
        "state.level": np.zeros(len(picks)),
        "state.gains": np.zeros((len(bands), len(picks))),
        "health.level": np.ones(len(picks)),
        "score_scale": SCORE_SCALE,
        "state.control_scale": 0,
        "state.control_trials": 0,
    }
    return Model(model_file.pack_declared(assemble(fitted, common, about) | unmeasured))


def _describe_host(sfreq: float, ch_names: Sequence[str]) -> Recording:
    """An empty recording, whose constructor checks the rate and the names."""
    if isinstance(ch_names, str) or not isinstance(ch_names, Sequence | np.ndarray):
        raise Error(f'ch_names must be a list, as in ["C3", "Cz", "C4"], not {ch_names!r}')
    host = Recording(np.zeros((len(ch_names), 1)), sfreq, ch_names, [])
    if not MIN_SFREQ <= host.sfreq <= MAX_SFREQ:
        raise Error(f"a starter needs {MIN_SFREQ} to {MAX_SFREQ} samples a second, not {sfreq:g}")
    return host


def _live_cues(cues: Cues) -> Cues:
    """Add the code of each OpenViBE stimulation that is given by name, since hosts send that."""
    for event in (event for events in cues.values() for event in events):
        if {"*", "?"} & set(event):
            warn(
                f"only BCI2000, OpenViBE, LSL and replay match {event!r}; "
                "for any other host, name each event in full"
            )
    return parse_classes(
        {
            name: list(dict.fromkeys([*events, *filter(None, map(stimulation_code, events))]))
            for name, events in cues.items()
        }
    )


def _choose_electrodes(ch_names: Sequence[str], allowed: Sequence[str] | None) -> Indices:
    """The nearest free electrode to each site. Ties are broken alike on both sides of the head."""
    spots = positions(ch_names)
    free = set(locate(allowed, ch_names) if allowed else range(len(ch_names)))
    free &= set(np.flatnonzero(anatomy.distance_from_strip(spots) <= anatomy.REACH).tolist())
    chosen = []
    for site in SITES[: len(free)]:
        distance = np.linalg.norm(spots - site, axis=1)
        *_, nearest = min((distance[c], abs(spots[c, 1]), -spots[c, 0], c) for c in free)
        free.remove(nearest)
        chosen.append(nearest)
    return np.array(sorted(chosen), np.intp)


def _find_movements(
    classes: list[str], names: Sequence[str], offered: Sequence[str]
) -> list[str | None]:
    """The movement of each class, if the electrodes `names` can tell them apart."""
    movements, spots = [anatomy.movement_of(name) for name in classes], positions(names)
    for index, movement in enumerate(movements):
        if movement and (first := movements.index(movement)) < index:
            raise Error(
                f"the classes {classes[first]!r} and {classes[index]!r} are both {movement}"
            )
    missing = sorted({area for m in movements if m for area in anatomy.uncovered(m, spots)})
    if missing or not names:
        needed = [f"{area} (or {anatomy.STAND_INS[area]})" for area in missing]
        raise Error(
            f"to tell {listing(classes)} apart, a starter needs "
            f"{' and '.join(needed) or 'electrodes near C3, Cz or C4'}; found {listing(offered)}"
        )
    if unknown := [name for name, known in zip(classes, movements, strict=True) if not known]:
        warn(
            f"the starter does not know {listing(unknown)}, and must learn that from a supervised "
            f"stream; it knows {listing(list(anatomy.MOVEMENTS))}"
        )
    return movements


def _noise(
    host: Recording, picks: Indices, cues: Cues, window: Span, block_window: float
) -> Epoching:
    """Trials of white noise on the chosen electrodes."""
    period = round((max(window[1], 0) + max(-window[0], block_window)) * host.sfreq) + 1
    if period > MAX_WINDOW:
        raise Error("a window is too long; windows are in seconds")
    data = np.random.default_rng(0).standard_normal((len(picks), (NOISE_TRIALS + 1) * period))
    run = Run(data, np.arange(len(picks)), period * np.arange(1, NOISE_TRIALS + 1))
    labels = np.zeros(NOISE_TRIALS, np.intp)
    session = Session(host.sfreq, tuple(host.ch_names), picks, cues, (run,), labels)
    return Epoching(*measure_levels(session), window, block_window)


def _short_windows(
    noise: Epoching, front_end: model_file.Entries, bands: int
) -> model_file.Entries:
    """The corrections for a block's window, whose log covariance is lower and noisier."""
    size = len(noise.session.picks)
    identity = tangent.flatten(np.eye(size)[None])[0]
    _, trial_x, block_x = noise.features(front_end, bands * len(identity))
    shortfall: Floats = (trial_x - block_x).mean(axis=0).reshape(bands, -1) @ identity / size
    return {
        "block.shift": np.outer(shortfall, identity),
        "block.gain": min(np.sqrt(noise.block_frames / noise.trial_frames), 1),
    }


def _summary(classes: list[str], movements: list[str | None], band: Span) -> dict[str, Any]:
    """The keys of a calibration's report, for programs that read one."""
    return {
        "band": band,
        "prior": "alone",
        "movements": dict(zip(classes, movements, strict=True)),
        "trials": dict.fromkeys(classes, 0),
        "trials_left_out": dict.fromkeys(classes, 0),
        "channels_left_out": [],
        "accuracy": None,
        "chance": 1 / len(classes),
        "p_value": None,
        "at_chance": False,
    }
