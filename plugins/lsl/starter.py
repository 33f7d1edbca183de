"""A starter that is made for the stream at hand, and found again the next day.

A checkpoint belongs to one model. A starter that was made anew could differ from yesterday's, after
an upgrade or with one more channel in the stream, and learning would silently begin again. So the
first one is kept in the state folder, under the stream's name.
"""

from pathlib import Path

import bcimod
from bcimod.decoding.decoder import Decoder
from bcimod.errors import Error, listing
from bcimod.model import Model
from bcimod.recordings.cues import UNKNOWN_CLASS, Cues
from bcimod.recordings.lsl_streams import Header


def make_starter(cues: Cues, signal: Header, window: tuple[float, float] | None) -> Model:
    if not signal.rate:
        raise Error(
            f"the stream {signal.name} declares no sampling rate; "
            "make a model with bcimod starter --sfreq, and give that"
        )
    layout = signal.layout()
    brain = [name for name, other in zip(layout.names, layout.other, strict=True) if not other]
    options = {} if window is None else {"window": window}
    classes = {name: events for name, events in cues.items() if name != UNKNOWN_CLASS}
    return bcimod.starter(classes, signal.rate, brain or layout.names, **options)


def load_starter(
    path: Path, cues: Cues, signal: Header, window: tuple[float, float] | None
) -> Model:
    """The starter of an earlier day, if today's settings fit it. The cues may have new names."""
    model = bcimod.load(path)
    try:
        if tuple(name for name in cues if name != UNKNOWN_CLASS) != model.classes:
            raise Error(f"its classes are {listing(model.classes)}")
        if window is not None and window != tuple(model.window):
            raise Error(f"its window is {model.window[0]:g},{model.window[1]:g}")
        Decoder(model, sfreq=signal.rate or None, ch_names=signal.layout().names)
    except Error as error:
        raise Error(
            f"this stream began from {path}, which does not fit: {error}; "
            "give another --stream, or --reset to forget what it has learned"
        ) from None
    return model
