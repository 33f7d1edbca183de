"""What the server does with a request: bytes in, bytes out, and no socket."""

import time
from collections.abc import Callable

import msgpack

import bcimod
from bcimod.bridge import decode, protocol
from bcimod.bridge.protocol import (
    MAX_COUNT,
    Message,
    Refusal,
    count,
    optional,
    optional_count,
    required,
    wrong,
)
from bcimod.bridge.store import Store
from bcimod.bridge.streams import IDLE, Reopening, Settings, Stream, Streams, alert, stream_name
from bcimod.bridge.watch import Watch
from bcimod.classifiers.one_class import OneClassWatch
from bcimod.decoding.decoder import CONTROL_GAIN, CONTROL_SMOOTHING
from bcimod.errors import Error
from bcimod.model import Model

_TIDY_PERIOD = 0.5
_MAX_MESSAGE = 1000
_RESET_WAIT = 1.5  # seconds that a reset, and so every stream, may wait for the disk
# A retry has the same values under these keys. Other keys may be the client's own.
_CONTENT = ("op", "data", "error", "label", "trial", "event", "sample")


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
        self._changed: Stream | None = None  # by the request that was just answered
        self._next_tidy = 0.0
        self._trouble: str | None = None
        # These act on a stream, and so must act only once however often they are sent.
        self._changes: dict[str, Callable[[Stream, Message], Message]] = {
            "block": decode.block,
            "cue": decode.cue,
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
        now, stream, self._changed = self._clock(), self._changed, None
        if self._watch.active:
            self._watch.settle(stream, now)
        if stream and stream.records:
            self._watch.record(stream)
            self._streams.save(stream, now)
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
            seq = request["seq"] = count("seq", seq, MAX_COUNT)
        if type(op) is not str:
            raise wrong("op", str)
        change = self._changes.get(op)
        if change is None:
            if op not in self._repeatable:
                raise Refusal("unknown_op", f"this server has no operation {op!r}")
            return self._pack({"seq": seq, **self._repeatable[op](request)})
        stream = self._stream(client)
        if seq <= stream.seq:
            return _answer_again(stream, request)
        reply = change(stream, request)
        reply["seq"] = seq
        if self._store.trouble is not stream.trouble:
            stream.trouble = self._store.trouble
            stream.untold.append(_disk_notice(stream.trouble))
        if stream.untold:
            reply["notices"], stream.untold = stream.untold, []
        self._changed = stream
        stream.seq, stream.request, stream.reply = seq, request, self._pack(reply)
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
        seen = None
        if (reopen := optional(request, "reopen", dict)) is not None:
            seen = Reopening(
                count("next_trial", reopen.get("next_trial"), protocol.MAX_TRIAL),
                optional_count(reopen, "last_change", MAX_COUNT),
            )
            if required(reopen, "identity", str) != self._model._identity:
                raise Refusal("other_model", "the server was restarted with another model")
        stream = self._find(client)
        if stream is None:
            stream = self._streams.open(client, settings, seen, self._clock())
        elif stream.settings != settings:
            raise Error("this client already has a stream with other settings")
        stream.set_paused(bool(paused))
        notices = list(stream.notices)
        if seen is None and request["seq"] <= stream.seq:
            notices.append(
                f"this client's stream is still open, and refuses any seq up to {stream.seq}; "
                "count on from there, or make up a new token"
            )
        return self._status(request) | {"notices": notices}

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
                "paused": stream.paused,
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

    def _feedback(self, stream: Stream, request: Message) -> Message:
        given: Message = {
            "error": optional(request, "error", float),
            "label": optional(request, "label", str),
            "trial": optional(request, "trial", int),
        }
        used = stream.decoder.feedback(**given)
        stream.record("feedback", given | {"used": used})
        return {"used": used}

    def _pause(self, stream: Stream, request: Message) -> Message:
        stream.set_paused(request["op"] == "pause")
        return {}

    def _new_run(self, stream: Stream, _: Message) -> Message:
        stream.decoder.new_run()
        stream.start_run()
        stream.record("new_run", {})
        return {}

    def _reset(self, stream: Stream, request: Message) -> Message:
        stream.decoder.reset()
        stream.start_run()
        stream.one_class, stream.resumed = OneClassWatch(), False
        if name := stream.settings.name:
            # Unlike other changes, this is written before it is answered. A host that took its
            # place after a crash would otherwise resume the last participant's learning.
            stream.seq, stream.reply = request["seq"], self._pack({"seq": request["seq"]})
            self._streams.save(stream, self._clock())
            if not self._store.flush(name, _RESET_WAIT):
                stream.tell("the reset is not yet in the state folder, so a crash would undo it")
        stream.record("reset", {})
        return {}


def _answer_again(stream: Stream, request: Message) -> bytes:
    """The reply to a request whose number is not a new one."""
    seq, last = request["seq"], stream.request
    if seq < stream.seq:
        raise Refusal("stale", f"request {seq} came after request {stream.seq}")
    if last and any(request.get(key) != last.get(key) for key in _CONTENT):
        message = f"seq {seq} was used for another request ({last['op']}); use a greater one"
        raise Refusal("bad_request", message)
    return stream.reply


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


def _disk_notice(trouble: str | None) -> str:
    if trouble is None:
        return "the server can write to its state folder again, and has caught up"
    return f"the server {trouble}; decoding goes on, but a crash would lose what is learned"
