"""The two streams that the host publishes."""

import socket
from collections.abc import Sequence
from typing import Any

from bcimod.common.arrays import Floats
from bcimod.decoding.results import Output, Trial
from bcimod.plugins.lsl.library import pylsl
from bcimod.recordings.lsl_streams import OWN_SOURCE


class Outlets:
    """`name` has a sample for each block, and `name`-decisions has one for each trial."""

    def __init__(self, name: str, classes: Sequence[str]) -> None:
        labels = [f"{kind}_{each}" for kind in ("control", "proba") for each in classes]
        self._blocks = _outlet(name, "Control", [*labels, "score", "ok"], "double64")
        self._trials = _outlet(f"{name}-decisions", "Markers", ["decision"], "string")
        self._no_answer = [1 / len(classes)] * len(classes) + [0.0, 0.0]

    def block(self, control: Floats, output: Output | None, stamp: float) -> None:
        rest = [*output._listed(), output.score, output.ok] if output else self._no_answer
        self._blocks.push_sample(control.tolist() + rest, stamp)

    def trial(self, trial: Trial, stamp: float) -> None:
        self._trials.push_sample([trial.label or ""], stamp)


def _outlet(name: str, kind: str, labels: list[str], sample_format: str) -> Any:
    lsl = pylsl()
    # With a source that stays the same, readers find the stream again after a restart.
    source = f"{OWN_SOURCE}{socket.gethostname()}/{name}"
    info = lsl.StreamInfo(name, kind, len(labels), lsl.IRREGULAR_RATE, sample_format, source)
    info.set_channel_labels(labels)
    return lsl.StreamOutlet(info)
