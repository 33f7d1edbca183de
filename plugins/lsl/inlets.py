"""Reading one stream, with its time stamps on this machine's clock."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcimod.common.arrays import Floats
from bcimod.errors import Error
from bcimod.plugins.lsl.library import pylsl
from bcimod.recordings.lsl_streams import CHANNEL_FIELDS, Header

_PATIENCE = 5.0  # seconds for a stream to answer

Chunk = tuple[NDArray[Any], Floats]  # samples x channels, and a stamp for each sample


def read_header(info: Any) -> Header:
    """What a `StreamInfo` says. Only that of an inlet describes the channels."""
    channels, node = [], info.desc().child("channels").child("channel")
    while not node.empty():
        channels.append({key: node.child_value(key).strip() for key in CHANNEL_FIELDS})
        node = node.next_sibling("channel")
    is_text = info.channel_format() == pylsl().cf_string
    name, kind = info.name().strip(), info.type().strip()
    return Header(
        name, kind, info.source_id(), info.nominal_srate(), info.channel_count(), is_text, channels
    )


class Inlet:
    """A connection that stays lost once it breaks.

    liblsl could mend it silently, but would not say if the rate, channels or units had changed.
    """

    def __init__(self, info: Any) -> None:
        self.uid, self.host, self.lost = info.uid(), info.hostname(), False
        self._name, self._errors = info.name(), pylsl().util
        self._inlet = pylsl().StreamInlet(info, recover=False, as_numpy=True)
        with self._answering():
            self.header = read_header(self._inlet.info(_PATIENCE))
            with contextlib.suppress(self._errors.TimeoutError):
                self._inlet.time_correction(0.0)  # begins the first estimate, which takes 0.6 s

    def subscribe(self) -> None:
        """Queue every sample from now on."""
        with self._answering():
            self._inlet.open_stream(_PATIENCE)
            self._inlet.time_correction(_PATIENCE)

    def pull(self, timeout: float, most: int) -> Chunk | None:
        """What has come, as soon as there is one sample. None if there is none in time."""
        try:
            if not timeout and not self._inlet.samples_available():
                self._inlet.time_correction(0.0)  # the cheapest way to learn of a loss
                return None
            offset = self._inlet.time_correction(0.0)
            values, stamps = self._inlet.pull_chunk(timeout, most, min_samples=1)
        except self._errors.LostError:
            self.lost = True
            return None
        if not math.isfinite(stamps.sum()):
            values, stamps = values[np.isfinite(stamps)], stamps[np.isfinite(stamps)]
        if not len(stamps):
            return None
        if self.header.is_text:
            texts = [[value.decode(errors="replace") for value in sample] for sample in values]
            values = np.array(texts, object)
        return values, stamps + offset

    def backlog(self) -> int:
        """The samples that wait to be pulled."""
        return int(self._inlet.samples_available())

    @contextlib.contextmanager
    def _answering(self) -> Iterator[None]:
        try:
            yield
        except (self._errors.TimeoutError, self._errors.LostError):
            raise Error(
                f"the stream {self._name} on {self.host} does not answer; "
                "has it stopped, or does a firewall block it?"
            ) from None
