"""What is known of a server and its streams, kept up to date from its replies."""

import itertools
import secrets
import time

import msgpack

from bcimod.bridge.protocol import Message
from bcimod.monitor.electrodes import locate_on_head, shown_name
from bcimod.monitor.source import ServedModel
from bcimod.monitor.stream import StreamView
from bcimod.monitor.words import Status, duration, status

MAX_CLOSED = 8  # streams that are still shown after they have closed


class Session:
    """It outlasts a restart of the server, unless that comes back with another model."""

    def __init__(self, endpoint: str) -> None:
        self._endpoint = endpoint
        self._model: ServedModel | None = None
        self._layout: Message | None = None  # the model, as the page needs it
        self._edition = ""  # changes with the model
        self._streams: dict[str, StreamView] = {}
        self._unnamed = itertools.count(1)
        self._offset = 0.0  # from the server's clock to ours
        self._now = 0.0  # when it last answered, by its clock plus that offset
        self._heard = 0.0  # the same by our clock, which may run a little faster or slower
        self._trouble: str | None = None
        self._notice = ""

    def update(self, reply: Message) -> None:
        """Take a reply from `Source.ask`."""
        if reply["model"]:
            self._meet(ServedModel(**reply["model"]))
            self._offset = time.perf_counter() - reply["now"]
        self._now, self._heard = reply["now"] + self._offset, time.perf_counter()
        self._trouble = None
        if reply["missed"]:
            for stream in self._streams.values():
                stream.interrupt()
        for packed in reply["records"]["entries"]:
            record = msgpack.unpackb(packed)
            self._stream(record["key"]).add_record(record)
        for key, received, answered, *block in reply["blocks"]["entries"]:
            self._stream(key).add_block(received + self._offset, answered + self._offset, *block)
        described = {each["key"]: each for each in reply["streams"]}
        for key in described:
            self._stream(key)
        for key, stream in self._streams.items():
            stream.describe(described.get(key), self._now)
        for key in [key for key in self._streams if key not in described][:-MAX_CLOSED]:
            del self._streams[key]

    def lose(self, cause: str = "") -> None:
        """The server did not answer, or refused for this cause."""
        self._trouble = cause

    def view(self, wanted: str = "", edition: str = "", revision: str = "") -> Message:
        """The page's contents for the stream `wanted`, or else for the one most worth showing.

        The model and the stream's history are left out if the page has this `edition` of the one
        and this `revision` of the other.
        """
        now, gone = self._now, self._trouble is not None
        headlines = {key: stream.headline(now) for key, stream in self._streams.items()}
        key = wanted if wanted in self._streams else self._foremost()
        view: Message = {
            "endpoint": self._endpoint,
            "edition": self._edition,
            "notice": self._notice,
            "server_gone": gone,
            "headline": self._outage() or headlines.get(key) or self._waiting(),
            "shown": key,
            "streams": [
                {"key": each, "title": stream.title, "status": self._outage() or headlines[each]}
                for each, stream in self._streams.items()
            ],
        }
        if edition != self._edition:
            view["model"] = self._layout
        if stream := self._streams.get(key):
            view["present"] = stream.present(float("inf") if gone else now)
            view["revision"] = str(stream.revision)
            if (edition, revision) != (self._edition, view["revision"]):
                view["history"] = stream.history()
        return view

    def _meet(self, model: ServedModel) -> None:
        """Take in a server that has just started, or is heard for the first time."""
        restarted = f"The server restarted at {time.strftime('%H:%M:%S')}"
        if self._model and self._model.identity == model.identity:
            self._notice = f"{restarted}. The trials from before are still counted."
            return
        if self._model:
            self._notice = f"{restarted} with another model, so the counts began again."
        self._model, self._streams, self._edition = model, {}, secrets.token_hex(4)
        self._layout = vars(model) | {
            "channels": [shown_name(channel) for channel in model.channels],
            "origin": model.origin,
            "positions": locate_on_head(model.channels),
        }

    def _stream(self, key: str) -> StreamView:
        assert self._model
        if key not in self._streams:
            title = f"Unnamed {next(self._unnamed)}" if key.startswith("#") else key
            self._streams[key] = StreamView(title, self._model)
        return self._streams[key]

    def _foremost(self) -> str:
        """The newest stream that has signal, or else is open, or else the newest of all."""

        def rank(key: str) -> tuple[bool, bool]:
            return self._streams[key].is_live(self._now), self._streams[key].is_open

        return max(reversed(self._streams), key=rank, default="")

    def _outage(self) -> Status | None:
        if self._trouble is None:
            return None
        if self._trouble:
            return status("bad", "The server cannot be watched", self._trouble)
        if self._model is None:
            return self._waiting()
        silent = duration(time.perf_counter() - self._heard)
        detail = f"{self._endpoint} has been silent for {silent}. It has stopped, or hangs."
        return status("bad", "The server is not answering", detail)

    def _waiting(self) -> Status:
        if self._model is None:
            return status("idle", "Waiting for the server", f"No answer yet from {self._endpoint}.")
        return status("idle", "Waiting for a host", f"No stream is open on {self._endpoint}.")
