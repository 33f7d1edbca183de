"""The open streams: who holds which name, what each starts from, and when one is released."""

import contextlib
import re
import time
from dataclasses import dataclass, field
from typing import NamedTuple

from bcimod.bridge.checkpoint import Checkpoint
from bcimod.bridge.layout import LayoutCheck
from bcimod.bridge.protocol import MAX_STREAMS, Message, Refusal
from bcimod.bridge.store import Store
from bcimod.classifiers.one_class import OneClassWatch
from bcimod.decoding.decoder import Decoder
from bcimod.errors import Error, warn
from bcimod.model import Model

IDLE = 3600.0  # seconds of silence after which a stream is released
CROWDED_IDLE = 60.0  # the same, when another client needs its place
TAKEOVER_IDLE = 2.0  # the same, when another client asks for its name
SELF_PACED_PERIOD = 2.0  # seconds between checkpoints of a stream that learns without trials

STREAM_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")


class Settings(NamedTuple):
    """A stream's name, and the arguments of its `Decoder`."""

    name: str | None
    sfreq: float | None
    ch_names: list[str] | None
    clock: str
    supervised: bool
    control_gain: float
    control_smoothing: float


class Reopening(NamedTuple):
    """What a client had seen of the stream that it has lost."""

    next_trial: int
    last_change: int | None  # the number of its last reset, or of feedback that was used


@dataclass(slots=True)
class Stream:
    client: str
    settings: Settings
    decoder: Decoder
    channels: int
    heard: float  # when the client last spoke
    saved: float  # when the last checkpoint was taken
    resumed: bool = False
    paused: bool = False  # by the client
    seq: int = -1  # of the last request that changed it
    request: Message | None = None  # that one, unless it came before a restart
    reply: bytes = b""  # to that request
    saved_seq: int = -1
    samples: int = 0  # that the decoder has had in this run
    shift: int = 0  # from that count to the client's
    went_back: bool = False  # whether the client's count has done so in this run
    notices: list[str] = field(default_factory=list)  # for the reply to `open`
    untold: list[str] = field(default_factory=list)  # notices for the next reply
    records: list[Message] = field(default_factory=list)  # for the log, with the next checkpoint
    layout: LayoutCheck = field(default_factory=LayoutCheck)
    one_class: OneClassWatch = field(default_factory=OneClassWatch)
    trouble: str | None = None  # the store's, as last told to the client

    def set_paused(self, paused: bool) -> None:
        self.paused = paused
        (self.decoder.pause if paused or self.layout.transposed else self.decoder.resume)()

    def start_run(self) -> None:
        self.samples, self.shift, self.went_back = 0, 0, False

    def tell(self, notice: str) -> None:
        """Warn both the client and whoever runs the server."""
        self.untold.append(notice)
        alert(f"stream {self.settings.name or self.client!r}: {notice}")

    def record(self, kind: str, details: Message) -> None:
        """Have this logged, and a checkpoint taken, once the reply has gone."""
        who = {"stream": self.settings.name, "client": self.client}
        self.records.append({"kind": kind, "time": time.time(), **who, **details})


def stream_name(text: str) -> str:
    """A name that is one and the same file on every file system."""
    if not STREAM_NAME.fullmatch(text):
        raise Error(
            f"{text[:80]!r} cannot name a stream: use up to 64 of A-Z, 0-9, _, - and ., "
            "beginning with a letter or a digit"
        )
    return text.lower()


def alert(message: str) -> None:
    """Warn whoever runs the server, whose output may be on the very disk that is full."""
    with contextlib.suppress(OSError):
        warn(message)


class Streams:
    def __init__(self, model: Model, store: Store, idle: float) -> None:
        self.by_client: dict[str, Stream] = {}
        self._model = model
        self._store = store
        self._idle = idle

    def open(self, client: str, settings: Settings, seen: Reopening | None, now: float) -> Stream:
        """A new stream. `seen` is given by a client that has lost the one that it had."""
        arguments = settings._asdict()
        name, ch_names = arguments.pop("name"), settings.ch_names
        decoder = Decoder(self._model, **arguments)
        self._make_room(name, now, take_over=seen is None)
        channels = len(self._model.ch_names if ch_names is None else ch_names)
        stream = Stream(client, settings, decoder, channels, heard=now, saved=now)
        checkpoint = self._resume(stream, name, seen.next_trial if seen else 0) if name else None
        if seen:
            if checkpoint is None:
                decoder._restore(self._model, seen.next_trial)
            # A reset whose reply was lost must act again, to number trials from 0.
            elif checkpoint.client == client and (checkpoint.next_trial or not seen.next_trial):
                stream.seq, stream.reply = checkpoint.seq, checkpoint.reply
            which = f"stream {name}" if name else "the stream"
            stream.notices.append(
                f"the server restarted or had released {which}: "
                f"{self._what_was_lost(stream, checkpoint, seen)}; any trial under way is dropped"
            )
        self.by_client[client] = stream
        for notice in stream.notices:
            alert(notice)
        return stream

    def save(self, stream: Stream, now: float) -> None:
        name, checkpoint = stream.settings.name, None
        if name:
            decoder = stream.decoder
            checkpoint = Checkpoint(
                decoder._snapshot(), decoder._next_trial, stream.client, stream.seq, stream.reply
            )
        stream.saved, stream.saved_seq = now, stream.seq
        self._store.put(name, checkpoint, stream.records)
        stream.records = []

    def release(self, stream: Stream, now: float) -> None:
        del self.by_client[stream.client]
        if stream.seq != stream.saved_seq:
            self.save(stream, now)

    def tidy(self, now: float) -> None:
        for stream in list(self.by_client.values()):
            if now - stream.heard > self._idle:
                self.release(stream, now)
            elif (
                stream.settings.clock == "self-paced"
                and stream.seq != stream.saved_seq
                and now - stream.saved >= SELF_PACED_PERIOD
            ):
                self.save(stream, now)

    def _make_room(self, name: str | None, now: float, *, take_over: bool) -> None:
        streams = self.by_client.values()
        if holder := next((s for s in streams if name and s.settings.name == name), None):
            if not take_over:
                raise Refusal("busy", f"another client has taken over the stream {name}")
            if now - holder.heard < TAKEOVER_IDLE:
                raise Refusal("busy", f"another client is using the stream {name}")
            self.release(holder, now)
        elif len(streams) >= MAX_STREAMS:
            quietest = min(streams, key=lambda stream: stream.heard)
            if now - quietest.heard < CROWDED_IDLE:
                raise Refusal("limit", f"the server has {MAX_STREAMS} streams open, its limit")
            self.release(quietest, now)

    def _resume(self, stream: Stream, name: str, next_trial: int) -> Checkpoint | None:
        """Bring back what was learned under `name`, or note why not."""
        folder = self._store.folder
        try:
            checkpoint = self._store.get(name)
            if checkpoint:
                state = Model._from_bytes(checkpoint.state())
                if state._identity != self._model._identity:
                    raise Error("it belongs to another model")
                stream.decoder._restore(state, max(checkpoint.next_trial, next_trial))
                stream.resumed = True
                return checkpoint
        except Refusal:
            raise  # the file could not be read, and may well be whole
        except Error as error:
            renamed = folder.quarantine(name) if folder else None
            stream.notices.append(
                f"the checkpoint of stream {name} is unusable ({error}), so learning starts "
                "from the model" + (f"; the file is kept as {renamed.name}" if renamed else "")
            )
            return None
        if folder and (others := folder.of_other_models(name)):
            stream.notices.append(
                f"stream {name} starts from the model: {others[0].name} was learned with "
                "another model, and is left as it is"
            )
        return None

    def _what_was_lost(self, stream: Stream, checkpoint: Checkpoint | None, seen: Reopening) -> str:
        if not stream.settings.name:
            return "learning starts again from the model, because the stream has no name"
        if checkpoint is None:
            why = "" if self._store.folder else ", because there is no --state-dir"
            return f"learning starts again from the model{why}"
        if (lost := seen.next_trial - checkpoint.next_trial) > 0:
            return f"learning from the last {'trial' if lost == 1 else f'{lost} trials'} is lost"
        if seen.last_change is not None:
            if checkpoint.client != stream.client:
                return "the last feedback or reset may be lost"
            if checkpoint.seq < seen.last_change:
                return "the last feedback or reset is lost"
        if stream.settings.clock == "self-paced":
            return f"learning is kept, except perhaps for its last {SELF_PACED_PERIOD:g} s"
        return "learning is kept"
