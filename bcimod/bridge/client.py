"""A decoder that runs in another process or on another machine."""

import math
import secrets
import time
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import msgpack
import numpy as np
from numpy.typing import ArrayLike

from bcimod.bridge import protocol
from bcimod.bridge.connection import Connection, Timeout
from bcimod.bridge.protocol import Message, Refusal
from bcimod.common.blocks import Events, as_block, as_events
from bcimod.common.files import PathLike
from bcimod.decoding.results import Output, Trial
from bcimod.errors import Error, warn
from bcimod.model import Model

__all__ = ["Client", "ModelInfo", "Timeout"]

_SENT_AS_THEY_ARE = (np.dtype("<f4"), np.dtype("<f8"))
_BUSY_PAUSE = 0.1
_CLOSE_TIMEOUT = 1.0


@dataclass(frozen=True)
class ModelInfo:
    """What a host needs to know of the served model. docs/protocol.md explains each field."""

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


class Client:
    """A stream on `bcimod serve`, with the methods and results of `Decoder`.

    If the server restarts, the client carries on by itself, and warns of any learning that was
    lost. Use it from one thread at a time.

    Parameters
    ----------
    endpoint
        Where the server listens, such as ``"tcp://127.0.0.1:5555"``.
    sfreq, ch_names
        The host's sampling rate and channels; by default the model's.
    stream
        A name under which the server keeps and resumes learning. Without one the stream is
        private, and starts from the model.
    timeout
        Seconds that a call may take before it raises `Client.Timeout`. It can be changed later.
    clock
        ``"trial"`` or ``"self-paced"``.
    keys
        This client's file from ``bcimod keys``, if the server has keys.
    """

    Timeout = Timeout

    def __init__(
        self,
        endpoint: str,
        *,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        stream: str | None = None,
        timeout: float = 5.0,
        clock: str = "trial",
        keys: PathLike | None = None,
    ) -> None:
        self.timeout = timeout
        if ch_names is not None:
            ch_names = [] if isinstance(ch_names, str) else [str(name) for name in ch_names]
        self._packer = msgpack.Packer(default=_plain)
        self._token = secrets.token_hex(8)
        self._seq = 0
        self._settings: Message = {
            "op": "open",
            "protocol": protocol.VERSION,
            "sfreq": sfreq,
            "ch_names": ch_names,
            "stream": stream,
            "clock": clock,
        }
        self._closed = self._paused = False
        self._must_open = False  # the server may not have the stream, or not know `_paused`
        self._notices: list[str] = []  # of the last open
        self._samples = 0  # in this run
        self._model: Model | None = None
        self._connection = Connection(endpoint, keys)
        farewell = self._number({"op": "close"})
        self._finalizer = weakref.finalize(self, self._connection.close, farewell)
        try:
            opened = self._first_open()
            self.info = _model_info(opened, endpoint)
            self._next_trial: int = opened["stream"]["next_trial"]
            self._channels = len(self.info.ch_names if ch_names is None else ch_names)
            _tell(opened)
        except BaseException:
            self._finalizer()
            raise

    @property
    def timeout(self) -> float:
        """Seconds that a call may take."""
        return self._timeout

    @timeout.setter
    def timeout(self, seconds: float) -> None:
        if not isinstance(seconds, int | float | np.number) or not 0 < seconds < math.inf:
            raise Error(f"timeout must be a positive number of seconds, not {seconds!r}")
        self._timeout = float(seconds)

    @property
    def model(self) -> Model:
        """The model as it is served, fetched on first use."""
        if self._model is None:
            self._model = Model._from_bytes(self._call({"op": "state", "initial": True})["data"])
        return self._model

    @property
    def learning(self) -> bool:
        """False while learning is paused."""
        return not self._paused

    def process(self, block: ArrayLike, events: Events = ()) -> Output:
        """Decode a block of channels x samples, with its events as (offset, name).

        After a `Client.Timeout`, go on with the next block: this one may have arrived.
        """
        if (
            type(block) is not np.ndarray
            or block.dtype not in _SENT_AS_THEY_ARE
            or block.ndim != 2
            or len(block) != self._channels
        ):
            block = as_block(block, self._channels)
        samples = block.shape[1]
        request = {
            "op": "block",
            "dtype": "float32" if block.itemsize == 4 else "float64",
            "samples": samples,
            "start": self._samples,
            "data": block.tobytes(),
        }
        if events is not None and (type(events) not in (list, tuple) or events):
            request["events"] = as_events(events, samples)
        try:
            reply = self._call(request)
        except Timeout:
            self._samples += samples
            raise
        self._samples += samples
        trials = reply["trials"]
        if trials:
            self._next_trial = trials[-1]["id"] + 1
            trials = [
                Trial(t["id"], t["sample"], t["score"], t["proba"], t["label"], t["ok"])
                for t in trials
            ]
        return Output(
            reply["score"], reply["proba"], reply["label"], reply["ok"], reply["flags"], trials
        )

    def feedback(
        self, *, error: float | None = None, label: str | None = None, trial: int | None = None
    ) -> bool:
        """Tell the rule how a trial went, by default the last decided. True if it was used."""
        request = {"op": "feedback", "error": error, "label": label, "trial": trial}
        return bool(self._call(request)["used"])

    def pause(self) -> None:
        """Stop learning. Even after a timeout, this takes effect before the next block."""
        self._set_paused(True)

    def resume(self) -> None:
        """Learn again. Even after a timeout, this takes effect before the next block."""
        self._set_paused(False)

    def new_run(self) -> None:
        """After a break: filters and open trials restart, and learning is kept."""
        self._call({"op": "new_run"})
        self._samples = 0

    def reset(self) -> None:
        """Go back to the model."""
        self._call({"op": "reset"})
        self._samples = self._next_trial = 0

    def state(self) -> Model:
        """The adapted state, as a new model."""
        return Model._from_bytes(self._call({"op": "state"})["data"])

    def save(self, path: PathLike) -> None:
        """Write the adapted state as a model file, on this machine."""
        self.state().save(path)

    def close(self) -> None:
        """Release the stream. This is quick, and raises nothing, even if the server is gone."""
        self._closed = True
        if self._finalizer.detach():
            try:
                self._ask({"op": "close"}, time.monotonic() + min(self._timeout, _CLOSE_TIMEOUT))
            except Error:
                pass  # the server releases silent streams by itself
            finally:
                self._connection.close()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _set_paused(self, paused: bool) -> None:
        self._paused = paused
        try:
            self._call({"op": "pause" if paused else "resume"})
        except Timeout:
            self._must_open = True
            raise

    def _number(self, request: Message) -> bytes:
        self._seq = request["seq"] = self._seq + 1
        request["client"] = self._token
        try:
            frame: bytes = self._packer.pack(request)
        except (TypeError, ValueError, OverflowError) as error:
            raise Error(f"cannot send this {request['op']} request: {error}") from None
        if len(frame) > protocol.MAX_REQUEST:
            limit = protocol.MAX_REQUEST >> 20
            raise Error(f"the server takes {limit} MiB at a time; send shorter blocks")
        return frame

    def _ask(self, request: Message, deadline: float) -> Message:
        reply = self._connection.ask(self._number(request), self._seq, deadline)
        if "error" in reply:
            _refuse(reply)
        return reply

    def _call(self, request: Message) -> Message:
        """Ask something of the stream, opening it again if the server has lost it."""
        if self._closed:
            raise Error("the client is closed")
        deadline = time.monotonic() + self._timeout
        frame, seq = self._number(request), self._seq
        while True:
            if self._must_open:
                self._reopen(deadline)
            reply = self._connection.ask(frame, seq, deadline)
            if "error" not in reply:
                if "notices" in reply:
                    _tell(reply)
                return reply
            if reply["error"] != "unknown_client":
                _refuse(reply)
            self._must_open, self._notices = True, []

    def _first_open(self) -> Message:
        """Open, waiting if need be for the name's last holder to be found silent."""
        deadline = time.monotonic() + self._timeout
        while True:
            try:
                opened = self._ask(dict(self._settings), deadline)
            except Refusal as refusal:
                if refusal.code != "busy" or time.monotonic() + 3 * _BUSY_PAUSE > deadline:
                    raise
                time.sleep(_BUSY_PAUSE)
            else:
                self._notices = opened.get("notices") or []
                return opened

    def _reopen(self, deadline: float) -> None:
        reopen = {"identity": self.info.identity, "next_trial": self._next_trial}
        opened = self._ask(self._settings | {"paused": self._paused, "reopen": reopen}, deadline)
        self._must_open = False
        told, self._notices = self._notices, opened.get("notices") or []
        if self._notices != told:  # a stream that was open all along repeats its old ones
            _tell(opened)


def _tell(reply: Message) -> None:
    for notice in reply.get("notices") or ():
        warn(notice)


def _refuse(reply: Message) -> NoReturn:
    raise Refusal(reply["error"], reply.get("message") or f"refused: {reply['error']}")


def _plain(value: object) -> object:
    """What MessagePack can carry in place of a NumPy scalar."""
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"{value!r} is not a usable value")


def _model_info(opened: Message, endpoint: str) -> ModelInfo:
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
