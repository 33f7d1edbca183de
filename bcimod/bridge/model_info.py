"""The served model, as a client sees it."""

from dataclasses import dataclass

from bcimod.bridge.protocol import Message
from bcimod.errors import Error


@dataclass(frozen=True)
class ModelInfo:
    """What a host needs to know of the served model.

    Attributes
    ----------
    classes : tuple of str
        The names of the classes, in the order of `proba`.
    cues : dict
        For each class, the events that start a trial of it.
    sfreq : float
        The sampling rate in Hz.
    ch_names : tuple of str
        The channels of calibration.
    needed : tuple of str
        Those of them that a host must supply.
    pipeline, adapt : str
        The pipeline and its adaptation rule.
    window : tuple of float
        A trial's start and end, in seconds after its cue.
    score_scale : float
        The standard deviation of block scores within calibration's trials.
    identity : str
        A digest that a model shares with every state adapted from it.
    """

    classes: tuple[str, ...]
    cues: dict[str, tuple[str, ...]]
    sfreq: float
    ch_names: tuple[str, ...]
    needed: tuple[str, ...]
    pipeline: str
    adapt: str
    window: tuple[float, float]
    score_scale: float
    identity: str


def read_model_info(opened: Message, endpoint: str) -> ModelInfo:
    """From the reply to `open`."""
    try:
        model = opened["model"]
        return ModelInfo(
            classes=tuple(model["classes"]),
            cues={name: tuple(events) for name, events in model["cues"].items()},
            sfreq=model["sfreq"],
            ch_names=tuple(model["ch_names"]),
            needed=tuple(model["needed"]),
            pipeline=model["pipeline"],
            adapt=model["adapt"],
            window=tuple(model["window"]),
            score_scale=model["score_scale"],
            identity=model["identity"],
        )
    except (KeyError, TypeError):
        raise Error(f"{endpoint} is not a bcimod server") from None
