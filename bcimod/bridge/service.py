"""What the server does with a request: bytes in, bytes out, and no socket."""

import time
from collections.abc import Callable
from typing import Any

import msgpack
import numpy as np

import bcimod
from bcimod.bridge import protocol
from bcimod.bridge.protocol import (
    MAX_COUNT,
    Message,
    Refusal,
    optional,
    out_of_range,
    required,
    wrong,
)
from bcimod.bridge.store import Store
from bcimod.bridge.streams import IDLE, Settings, Stream, Streams, alert, stream_name
from bcimod.bridge.watch import Watch
from bcimod.classifiers.one_class import OneClassWatch
from bcimod.common.blocks import Events, as_events
from bcimod.decoding.decoder import CONTROL_GAIN, CONTROL_SMOOTHING
from bcimod.decoding.results import Trial
from bcimod.errors import Error
from bcimod.model import Model

_DTYPES: dict[str, np.dtype[Any]] = {"float32": np.dtype("<f4"), "float64": np.dtype("<f8")}
_TIDY_PERIOD = 0.5
_MAX_MESSAGE = 1000


class Service:
    """Call `answer` for each request, and `settle` after each reply and when there is none."""

    def __init__(
        self,
        model: Model,
        store: Store,
        idle: float = IDLE,
        clock: Callable[[], float] = time.perf_counter,
    ) -> None:
        self._model = model
        self._store = store
        self._streams = Streams(model, store, idle)
        self._watch = Watch(model, self._streams.by_client)
        self._clock = clock
        self._pack: Callable[[Message], bytes] = msgpack.Packer().pack
        self._due: Stream | None = None  # wants a checkpoint, once its reply has gone
        self._records: list[Message] = []
        self._next_tidy = 0.0
        self._trouble: str | None = None
        # These act on a stream, and so must act only once however often they are sent.
        self._changes: dict[str, Callable[[Stream, Message], Message]] = {
            "block": self._block,
            "cue": self._cue,
            "feedback": self._feedback,
            "pause": self._pause,
            "resume": self._pause,
            "new_run": self._new_run,
            "reset": self._reset,
        }
        self._repeatable: dict[str, Callable[[Message], Message]] = {
            "open": self._open,
            "state": self._state,
            "status": self._status,
            "close": self._close,
            "watch": lambda request: self._watch.answer(request, self._clock()),
        }

    def answer(self, frame: bytes) -> bytes:
        try:
            return self._answer(protocol.parse(frame))
        except Refusal as refusal:
            code, message = refusal.code, str(refusal)
        except Error as error:
            code, message = "invalid", str(error)
        except Exception as error:  # one stream's fault must not end the other experiments
            code, message = "internal", f"the server failed on a request: {error!r}"
            alert(message[:_MAX_MESSAGE])
        message = " ".join(message[:_MAX_MESSAGE].split())
        return self._pack({"seq": protocol.find_seq(frame), "error": code, "message": message})

    def settle(self) -> None:
        """Do what no client should wait for."""
        now = self._clock()
        if self._watch.active:
            self._watch.settle(now)
        if self._due:
            self._watch.record(self._due, self._records)
            for record in self._records:
                if "notice" in record:
                    alert(f"stream {record['stream'] or record['client']!r}: {record['notice']}")
            self._streams.save(self._due, self._records, now)
            self._due, self._records = None, []
        if now >= self._next_tidy:
            self._next_tidy = now + _TIDY_PERIOD
            self._streams.tidy(now)
            if (trouble := self._store.trouble) != self._trouble:
                self._trouble = trouble
                alert(_disk_notice(trouble))

    def close(self) -> None:
        """Save every stream."""
        for stream in list(self._streams.by_client.values()):
            self._streams.release(stream, self._clock())
        self._store.close()
        if self._store.trouble:
            alert(f"{self._store.trouble}; the latest learning was not saved")

    def _answer(self, request: Message) -> bytes:
        # What every block passes through is checked inline, since a call per field is slow.
        seq, op, client = request.get("seq"), request.get("op"), request.get("client")
        if type(seq) is not int or not 0 <= seq <= MAX_COUNT:
            raise out_of_range("seq", MAX_COUNT)
        if type(op) is not str:
            raise wrong("op", str)
        change = self._changes.get(op)
        if change is None:
            if op not in self._repeatable:
                raise Refusal("unknown_op", f"this server has no operation {op!r}")
            return self._pack({"seq": seq, **self._repeatable[op](request)})
        stream = self._stream(client)
        if seq > stream.seq:
            reply = change(stream, request)
            reply["seq"] = seq
            if self._store.trouble is not stream.trouble:
                stream.trouble = self._store.trouble
                reply.setdefault("notices", []).append(_disk_notice(stream.trouble))
            stream.seq, stream.reply = seq, self._pack(reply)
        elif seq < stream.seq:
            raise Refusal("stale", f"request {seq} came after request {stream.seq}")
        return stream.reply

    def _find(self, client: str | None) -> Stream | None:
        stream = self._streams.by_client.get(client or "")
        if stream:
            stream.heard = self._clock()
        return stream

    def _stream(self, client: object) -> Stream:
        if type(client) is not str:
            raise wrong("client", str)
        stream = self._streams.by_client.get(client)
        if stream is None:
            raise Refusal("unknown_client", "this client has no open stream")
        stream.heard = self._clock()
        return stream

    def _open(self, request: Message) -> Message:
        if (version := required(request, "protocol", int)) != protocol.VERSION:
            message = f"the client speaks protocol {version} and the server {protocol.VERSION}"
            raise Refusal("bad_protocol", message)
        client = required(request, "client", str)
        if not 0 < len(client) <= protocol.MAX_TOKEN:
            raise Refusal("bad_request", f"client must have 1 to {protocol.MAX_TOKEN} characters")
        settings = _settings(request)
        paused = optional(request, "paused", bool)
        next_trial = None
        if (reopen := optional(request, "reopen", dict)) is not None:
            next_trial = required(reopen, "next_trial", int)
            if not 0 <= next_trial <= protocol.MAX_TRIAL:
                raise out_of_range("next_trial", protocol.MAX_TRIAL)
            if required(reopen, "identity", str) != self._model._identity:
                raise Refusal("other_model", "the server was restarted with another model")
        stream = self._find(client)
        if stream is None:
            stream = self._streams.open(client, settings, next_trial, self._clock())
        elif stream.settings != settings:
            raise Error("this client already has a stream with other settings")
        stream.set_paused(bool(paused))
        return self._status(request) | {"notices": stream.notices}

    def _status(self, request: Message) -> Message:
        model = self._model
        stream = self._find(optional(request, "client", str))
        return {
            "protocol": protocol.VERSION,
            "version": bcimod.__version__,
            "streams": len(self._streams.by_client),
            "model": {
                "classes": model.classes,
                "cues": dict(model.cues),
                "sfreq": float(model.sfreq),
                "ch_names": model.ch_names,
                "needed": model._needed,
                "pipeline": model.pipeline,
                "adapt": model.adapt,
                "window": [float(edge) for edge in model.window],
                "score_scale": float(model._score_scale),
                "identity": model._identity,
            },
            "stream": stream
            and {
                "name": stream.settings.name,
                "resumed": stream.resumed,
                "paused": not stream.decoder.learning,
                "next_trial": stream.decoder._next_trial,
                "supervised": stream.settings.supervised,
                "control_gain": stream.settings.control_gain,
                "control_smoothing": stream.settings.control_smoothing,
            },
        }

    def _state(self, request: Message) -> Message:
        decoder = self._stream(request.get("client")).decoder
        initial = optional(request, "initial", bool)
        return {"data": self._model._to_bytes() if initial else decoder._snapshot()()}

    def _close(self, request: Message) -> Message:
        if stream := self._find(required(request, "client", str)):
            self._streams.release(stream, self._clock())
        return {}

    def _block(self, stream: Stream, request: Message) -> Message:
        block = _samples(request, stream.channels)
        events = _events(request) if "events" in request else ()
        start = request.get("start")
        if start is not None and (type(start) is not int or not 0 <= start <= MAX_COUNT):
            raise out_of_range("start", MAX_COUNT)
        first_trial = _first_trial(request) if events else None
        lost = 0 if start is None or stream.samples == 0 else start - stream.samples - stream.shift
        in_gap = _mark_gap(stream, lost, block, events) if lost > 0 else []
        if first_trial is not None:
            as_events(events, block.shape[1])  # a block that will be refused must renumber nothing
            stream.decoder._number_next_cue(first_trial)
        out = stream.decoder.process(block, events)
        if start is not None:
            stream.shift = start - stream.samples
        stream.samples += request["samples"]
        if self._watch.active:
            self._watch.decoded = stream, request["samples"]
        trials, notices = [], []
        for trial in in_gap + out.trials:
            decision = {
                "id": trial.id,
                "sample": trial.sample + stream.shift,
                "score": trial.score,
                "proba": trial._listed(),
                "label": trial.label,
                "ok": trial.ok,
                "cue": trial.cue,
            }
            trials.append(decision)
            context: Message = {"flags": out.flags, "paused": not stream.decoder.learning}
            if notice := stream.one_class.add(trial.label, trial.cue):
                notices.append(notice)
                context["notice"] = notice
            self._record(stream, "trial", decision | context)
        reply: Message = {
            "score": out.score,
            "proba": out._listed(),
            "label": out.label,
            "ok": out.ok,
            "flags": out.flags,
            "trials": trials,
            "control": out._control_list(),
        }
        if notices:
            reply["notices"] = notices
        return reply

    def _cue(self, stream: Stream, request: Message) -> Message:
        event, sample = required(request, "event", str), required(request, "sample", int)
        if not 0 <= sample <= MAX_COUNT:
            raise out_of_range("sample", MAX_COUNT)
        if (first_trial := _first_trial(request)) is not None:
            stream.decoder._number_next_cue(first_trial)
        ago = stream.samples + stream.shift - sample
        return {"used": 0 <= ago <= stream.samples and stream.decoder._late_cue(event, ago)}

    def _feedback(self, stream: Stream, request: Message) -> Message:
        given: Message = {
            "error": optional(request, "error", float),
            "label": optional(request, "label", str),
            "trial": optional(request, "trial", int),
        }
        used = stream.decoder.feedback(**given)
        self._record(stream, "feedback", given | {"used": used})
        return {"used": used}

    def _pause(self, stream: Stream, request: Message) -> Message:
        stream.set_paused(request["op"] == "pause")
        return {}

    def _new_run(self, stream: Stream, _: Message) -> Message:
        stream.decoder.new_run()
        stream.samples = stream.shift = 0
        self._record(stream, "new_run", {})
        return {}

    def _reset(self, stream: Stream, _: Message) -> Message:
        stream.decoder.reset()
        stream.one_class = OneClassWatch()
        stream.samples, stream.shift, stream.resumed = 0, 0, False
        self._record(stream, "reset", {})
        return {}

    def _record(self, stream: Stream, kind: str, details: Message) -> None:
        """Have `settle` log this and take a checkpoint."""
        who = {"stream": stream.settings.name, "client": stream.client}
        self._records.append({"kind": kind, "time": time.time(), **who, **details})
        self._due = stream


def _settings(request: Message) -> Settings:
    name = optional(request, "stream", str)
    clock = optional(request, "clock", str)
    gain = optional(request, "control_gain", float)
    smoothing = optional(request, "control_smoothing", float)
    ch_names = optional(request, "ch_names", list)
    if ch_names and len(ch_names) > protocol.MAX_CHANNELS:
        raise Refusal("limit", f"a stream may have {protocol.MAX_CHANNELS} channels")
    if ch_names and any(type(channel) is not str for channel in ch_names):
        raise Refusal("bad_request", "ch_names must be an array of text")
    return Settings(
        None if name is None else stream_name(name),
        optional(request, "sfreq", float),
        ch_names,
        "trial" if clock is None else clock,
        bool(optional(request, "supervised", bool)),
        CONTROL_GAIN if gain is None else gain,
        CONTROL_SMOOTHING if smoothing is None else smoothing,
    )


def _samples(request: Message, channels: int) -> "np.ndarray[Any, Any]":
    name, samples, data = request.get("dtype"), request.get("samples"), request.get("data")
    if type(name) is not str or name not in _DTYPES:
        raise Refusal("bad_request", 'dtype must be "float32" or "float64"')
    if type(data) is not bytes:
        raise wrong("data", bytes)
    if type(samples) is not int or samples < 0:
        raise out_of_range("samples", protocol.MAX_SAMPLES)
    dtype = _DTYPES[name]
    if samples > protocol.MAX_SAMPLES:
        raise Refusal("limit", f"a block may have {protocol.MAX_SAMPLES} samples, not {samples}")
    if len(data) != (size := channels * samples * dtype.itemsize):
        shape = f"{channels} channels x {samples} samples"
        raise Refusal("bad_request", f"{shape} take {size} bytes, but data has {len(data)}")
    return np.ndarray((channels, samples), dtype, data)


def _events(request: Message) -> list[tuple[int, str]]:
    events = []
    for event in optional(request, "events", list) or ():
        match event:
            case [int(offset), str(name)] if not isinstance(offset, bool):
                events.append((offset, name))
            case _:
                raise Refusal("bad_request", "an event must be [offset, name]: an integer and text")
    return events


def _first_trial(request: Message) -> int | None:
    trial = optional(request, "first_trial", int)
    if trial is not None and not 0 <= trial <= protocol.MAX_TRIAL:
        raise out_of_range("first_trial", protocol.MAX_TRIAL)
    return trial


def _mark_gap(
    stream: Stream, lost: int, block: "np.ndarray[Any, Any]", events: Events
) -> list[Trial]:
    """Give the decoder NaN for samples that never came. Returns the trials that ended in them."""
    as_events(events, block.shape[1])  # a block that will be refused must change nothing
    if lost > protocol.MAX_SAMPLES:
        stream.decoder.new_run()
        stream.samples = 0
        return []
    stream.samples += lost
    return stream.decoder.process(np.broadcast_to(np.nan, (stream.channels, lost))).trials


def _disk_notice(trouble: str | None) -> str:
    if trouble is None:
        return "the server can write to its state folder again, and has caught up"
    return f"the server {trouble}; decoding goes on, but a crash would lose what is learned"
