"""Asking a server what has happened since it was last asked."""

import math
import time
from dataclasses import dataclass

import msgpack

from bcimod.bridge import watch
from bcimod.bridge.connection import Connection
from bcimod.bridge.protocol import Message
from bcimod.common.files import PathLike
from bcimod.errors import Error

_THOROUGH_PERIOD = 3.0  # seconds between the questions that cost the server more


@dataclass(frozen=True)
class ServedModel:
    identity: str
    classes: list[str]
    channels: list[str]  # those in use
    sfreq: float
    window: list[float]
    pipeline: str
    adapt: str
    needs: str  # what the rule can learn from besides the features: "nothing", "labels" or "errors"
    is_starter: bool
    accuracy: float | None  # cross-validated, in calibration

    @property
    def origin(self) -> str:
        """What changes are measured from."""
        return "the start" if self.is_starter else "calibration"

    def index(self, name: str | None) -> int | None:
        return None if name is None else self.classes.index(name)


class Source:
    """Reads the logs of `bridge.watch`, and keeps its place in them."""

    def __init__(self, endpoint: str, keys: PathLike | None) -> None:
        self.endpoint = endpoint
        self._connection = Connection(endpoint, keys)
        self.close = self._connection.close
        self._seq = 0
        self._place: Message = {"run": None, "records": 0, "blocks": 0}
        self._now = 0.0  # on the server's clock, at its last reply
        self._last_thorough = -math.inf  # likewise

    def ask(self, timeout: float) -> Message:
        """The server's reply, with "missed" added: whether blocks before these went unseen."""
        thorough = not 0 <= self._now - self._last_thorough < _THOROUGH_PERIOD
        self._seq += 1
        request = {"op": "watch", "seq": self._seq, "thorough": thorough, **self._place}
        deadline = time.perf_counter() + timeout
        reply = self._connection.ask(msgpack.packb(request), self._seq, deadline)
        if reply.get("error", "unknown_op") != "unknown_op":
            raise Error(f"the server at {self.endpoint} refused: {reply.get('message')}")
        if reply.get("format") != watch.FORMAT:
            raise Error(
                f"the server at {self.endpoint} runs another release of bcimod, "
                "which this monitor cannot watch; use the same release for both"
            )
        self._now = reply["now"]
        if thorough:
            self._last_thorough = self._now
        before, self._place = self._place, {"run": reply["run"]}
        for log in ("records", "blocks"):
            self._place[log] = reply[log]["first"] + len(reply[log]["entries"])
        missed = reply["run"] != before["run"] or reply["blocks"]["first"] != before["blocks"]
        return reply | {"missed": missed}
