"""A decoder that never learns, which shows the monitor the drift and what learning has gained."""

from bcimod import _native
from bcimod.bridge.protocol import MAX_STREAMS
from bcimod.decoding.decoder import Decoder
from bcimod.model import Model

SETTLING = 10  # windows that a starter learns from before it is copied

Verdict = tuple[int, list[float]]  # see `_native.judge_unadapted`


class Unadapted:
    """Judges the streams' windows with the model as it is served.

    A starter can decide nothing until it has learned. So each of its streams is judged by a copy of
    itself from its first trials.
    """

    def __init__(self, model: Model) -> None:
        self._served = _open(model._to_bytes())
        self.is_starter = _native.is_blank(self._served)
        self.needs = _native.rule_needs(self._served)
        # For a starter's latest streams: the copy, or until then the windows so far.
        self._copies: dict[str, _native.Engine | int] = {}

    def judge(self, key: str, decoder: Decoder, ago: int) -> Verdict | None:
        """The verdict on the window that ended `ago` samples ago, if one can be given."""
        if not self.is_starter:
            return _native.judge_unadapted(self._served, decoder, ago)
        if _native.is_blank(decoder):
            return None
        copy, verdict = self._copies.pop(key, 0), None
        if isinstance(copy, int):
            copy = copy + 1 if copy + 1 < SETTLING else _open(decoder._snapshot()())
        else:
            verdict = _native.judge_unadapted(copy, decoder, ago)
        self._copies[key] = copy
        if len(self._copies) > MAX_STREAMS:
            del self._copies[next(iter(self._copies))]
        return verdict

    def forget(self, key: str) -> None:
        """The stream has been reset."""
        self._copies.pop(key, None)


def _open(data: bytes) -> _native.Engine:
    return _native.Engine(data, (), (), lambda *_: False)  # a rule in Python is never run
