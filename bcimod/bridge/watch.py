"""The server's side of the monitor: two short logs, and the `watch` operation that reads them.

Trials are always logged, so that a monitor that comes late can show them. Blocks are logged only
while one is asking. All of it happens after a client's reply has gone.
"""

import hashlib
import secrets
from collections import deque
from collections.abc import Mapping
from itertools import islice
from typing import Any

import msgpack

from bcimod import _native
from bcimod.bridge.protocol import Message, optional
from bcimod.bridge.streams import Stream
from bcimod.bridge.unadapted import Unadapted
from bcimod.decoding.decoder import Decoder
from bcimod.model import Model

FORMAT = 1  # of the reply, which is private to the monitor
LAPSE = 1.0  # seconds after the last `watch` at which blocks are no longer logged
HUM_AMPLITUDE = 4.0  # times the usual size of the steps; weaker hum is not worth a word
MAX_RECORDS = 10_000
MAX_BLOCKS = 1024
MAX_PER_REPLY = 256  # of each log, since blocks wait while a reply is made

_IDLE = 10.0  # seconds of silence after which a stream is not worth a thorough look
_SHOWN = ("kind", "cue", "label", "ok", "paused", "used")  # of a line of the trial log


class _Log:
    """The newest entries. Each reader keeps its own place, as a count of all that there were."""

    def __init__(self, capacity: int) -> None:
        self._entries: deque[Any] = deque(maxlen=capacity)
        self._count = 0

    def add(self, entry: object) -> None:
        self._entries.append(entry)
        self._count += 1

    def interrupt(self) -> None:
        """Drop the entries, and skip a number, so that every reader knows that it missed some."""
        self._entries.clear()
        self._count += 1

    def read(self, place: int) -> Message:
        unread = max(0, min(self._count - place, len(self._entries)))
        entries = list(islice(reversed(self._entries), unread))[: -MAX_PER_REPLY - 1 : -1]
        return {"first": self._count - unread, "entries": entries, "more": unread > len(entries)}


class Watch:
    """What a monitor can learn of the streams. It changes none of them."""

    def __init__(self, model: Model, streams: Mapping[str, Stream]) -> None:
        self.active = False  # whether blocks are being logged
        self._model, self._streams = model, streams
        self._unadapted = Unadapted(model)
        self._run = secrets.token_hex(8)  # tells a monitor that the server has restarted
        self._records, self._blocks = _Log(MAX_RECORDS), _Log(MAX_BLOCKS)
        self._asked = 0.0

    def settle(self, stream: Stream | None, now: float) -> None:
        """Log the block that `stream` has just had answered, if any. Call it while `active`."""
        if stream and stream.request and stream.request["op"] == "block":
            end, samples = stream.samples + stream.shift, stream.request["samples"]
            self._blocks.add((_key(stream), stream.heard, now, end, samples, stream.reply))
        if now - self._asked > LAPSE:
            self.active = False
            self._blocks.interrupt()

    def record(self, stream: Stream) -> None:
        """Log what the trial log gets. Call it before the stream's next block."""
        key = _key(stream)
        for record in stream.records:
            entry = {name: record[name] for name in _SHOWN if name in record} | {"key": key}
            if record["kind"] == "trial" and record["ok"]:
                ago = stream.samples + stream.shift - 1 - record["sample"]
                entry["unadapted"] = self._unadapted.judge(key, stream.decoder, ago)
            elif record["kind"] == "reset":
                self._unadapted.forget(key)
            self._records.add(msgpack.packb(entry))

    def answer(self, request: Message, now: float) -> Message:
        known = optional(request, "run", str) == self._run
        records, blocks = (optional(request, name, int) or 0 for name in ("records", "blocks"))
        thorough = bool(optional(request, "thorough", bool))
        self.active, self._asked = True, now
        return {
            "format": FORMAT,
            "run": self._run,
            "now": now,
            "model": None if known else self._describe_model(),
            "records": self._records.read(records if known else 0),
            "blocks": self._blocks.read(blocks if known else 0),
            "streams": [self._describe(stream, thorough) for stream in self._streams.values()],
        }

    def _describe_model(self) -> Message:
        model = self._model
        return {
            "identity": model._identity,
            "classes": model.classes,
            "channels": model._needed,
            "sfreq": float(model.sfreq),
            "window": model.window,
            "pipeline": model.pipeline,
            "adapt": model.adapt,
            "needs": self._unadapted.needs,
            "is_starter": self._unadapted.is_starter,
            "accuracy": model._calibration.get("accuracy"),
        }

    def _describe(self, stream: Stream, thorough: bool) -> Message:
        """What changes slowly, and takes longest to find, is given only if `thorough`."""
        key, decoder, settings = _key(stream), stream.decoder, stream.settings
        self_paced, silent = settings.clock == "self-paced", self._asked - stream.heard
        thorough = thorough and silent < _IDLE
        return {
            "key": key,
            "silent": silent,
            "paused": stream.paused,
            "self_paced": self_paced,
            "supervised": settings.supervised,
            "gain": settings.control_gain,
            "faults": _native.channel_faults(decoder),
            "levels": _levels(decoder) if thorough else None,
            "open_trials": _native.open_trials(decoder),
            # Such a stream may have no trials, so its newest window is judged.
            "unadapted": self._unadapted.judge(key, decoder, 0)
            if thorough and self_paced
            else None,
        }


def _levels(decoder: Decoder) -> Message | None:
    """The channels' amplitudes, whether most have strong hum, and those that have far more."""
    if (measured := _native.channel_amplitudes(decoder)) is None:
        return None
    amplitudes, steps = measured
    typical = sorted(steps)[(len(steps) - 1) // 2]
    loud = (c for c, size in enumerate(steps) if size > HUM_AMPLITUDE * max(typical, 1))
    return {
        "amplitudes": amplitudes,
        "common_hum": typical > HUM_AMPLITUDE and _native.is_hum(decoder, steps.index(typical)),
        "hum": [channel for channel in loud if _native.is_hum(decoder, channel)],
    }


def _key(stream: Stream) -> str:
    """The stream's name, or else "#" and a digest. Its token would let a reader act as its host."""
    return stream.settings.name or "#" + hashlib.sha256(stream.client.encode()).hexdigest()[:8]
