"""One stream on the server, kept going through delays and restarts."""

from __future__ import annotations

import collections
import contextlib
import os
import time
from typing import Callable, NamedTuple, Sequence

from . import wire
from .settings import SettingError, Settings, Slot, match
from .wire import Message

_RETRY = 0.5  # seconds between attempts to get the stream back
_BACKLOG = 10.0  # seconds of signal that may wait for a slow server
_SILENCE = 5.0  # seconds beyond the timeout after which a connection counts as dead


class Answer(NamedTuple):
    """What the server said of one block. Classes are given as positions in the output."""

    proba: list[float]
    flags: list[str]
    trials: list[Decision]


class Decision(NamedTuple):
    winner: int | None
    summary: str


class _Refused(Exception):
    """The server will not serve this stream as things stand."""


class Link:
    """Sends requests in order, one at a time.

    A call waits for the timeout at most, and once that has run out, calls do not wait at all
    until the server is heard again. A server that is only slow still gets every sample. When it
    is gone, requests are dropped until the stream is open again, and a new run begins there.
    """

    def __init__(
        self,
        settings: Settings,
        slots: Sequence[Slot],
        sfreq: float,
        ch_names: Sequence[str],
        say: Callable[[str], None],
    ) -> None:
        self._settings, self._slots, self._say = settings, slots, say
        self._opening: Message = {
            "op": "open",
            "protocol": 1,
            "sfreq": sfreq,
            "ch_names": ch_names,
            "stream": settings.stream or None,
            "clock": "self-paced" if settings.learning == "self-paced" else "trial",
            "paused": settings.learning == "off",
        }
        self._token = os.urandom(8).hex()
        self._seq = 0
        self._identity: str | None = None  # of the model, once the stream has been open
        self._next_trial = 0
        self._classes: list[str] = []  # in the order of the output
        self._order: list[int] = []  # where the model has each of them
        self._cues: dict[int, str] = {}  # the model's event name for each code in the settings

        self._connection: wire.Connection | None = None
        self._queue = collections.deque([self._opening, {"op": "new_run"}])
        self._queued_samples = 0
        self._most_samples = _BACKLOG * sfreq
        self._sent_at: float | None = None  # when the head of the queue left
        self._patient = True
        self._down = False
        self._retry_at = 0.0
        self._told: set[str] = set()

    @property
    def current(self) -> bool:
        """Whether everything that was submitted last has been answered."""
        return not self._down and not self._queue

    def submit_block(self, data: bytes, samples: int, events: Sequence[tuple[int, int]]) -> None:
        """Queue little-endian float64 samples, with their events as (offset, stimulation)."""
        if self._queued_samples > self._most_samples:
            self._fail(f"the server at {self._settings.endpoint} cannot keep up")
        self.submit("block", dtype="float64", samples=samples, data=data, events=events)

    def submit(self, op: str, **fields: object) -> None:
        if not self._down:
            self._queue.append({"op": op, **fields})
            self._queued_samples += self._queue[-1].get("samples", 0)

    def advance(self) -> list[Answer]:
        """Work through the queue as far as time allows."""
        answers: list[Answer] = []
        endpoint = self._settings.endpoint
        try:
            self._work(answers)
        except wire.WrongPeer as error:
            self._fail(f"cannot use what listens at {endpoint}: {error}")
        except OSError:
            self._fail(
                f"no server answers at {endpoint}; start it in a terminal with "
                f"'bcimod serve MODEL --bind {endpoint}', and the box will connect by itself"
            )
        except (_Refused, SettingError) as error:
            self._fail(str(error))
        return answers

    def close(self) -> None:
        """Release the stream, so that the server saves it and the next Play can take it."""
        if self._connection is not None:
            # A server that has fallen behind finds this after the request that it is busy with.
            self._queue = collections.deque([{"op": "close"}])
            self._sent_at = None
            with contextlib.suppress(OSError):
                self._ask(time.perf_counter() + min(self._settings.timeout, 1.0))
        self._disconnect()

    def _work(self, answers: list[Answer]) -> None:
        began = time.perf_counter()
        while self._queue and began >= self._retry_at:
            deadline = began + self._settings.timeout if self._patient else began
            reply = self._ask(deadline)
            if reply is None:
                if self._patient and not self._down:
                    self._tell("the server is late; output is neutral whenever it is behind")
                self._patient = False
                return
            self._patient = True
            self._take(reply, answers)
            if time.perf_counter() > began + self._settings.timeout:
                return

    def _ask(self, deadline: float) -> Message | None:
        """The reply to the head of the queue, which is sent unless it is already under way."""
        if self._connection is None:
            self._connection = wire.Connection(self._settings.address)
        if self._sent_at is None:
            self._seq += 1
            self._connection.send(self._complete(self._queue[0]))
            self._sent_at = time.perf_counter()
        reply = self._connection.receive(deadline)
        while reply is not None and reply.get("seq") not in (self._seq, None):
            reply = self._connection.receive(deadline)
        if reply is not None:
            self._sent_at = None
        elif time.perf_counter() - self._sent_at > self._settings.timeout + _SILENCE:
            raise TimeoutError
        return reply

    def _complete(self, request: Message) -> Message:
        """Add what was not known when the request was queued."""
        request = {**request, "client": self._token, "seq": self._seq}
        if request["op"] == "block":
            events = request["events"]
            request["events"] = [(at, self._cues.get(code, str(code))) for at, code in events]
        elif request["op"] == "open" and self._identity is not None:
            request["reopen"] = {"identity": self._identity, "next_trial": self._next_trial}
        return request

    def _take(self, reply: Message, answers: list[Answer]) -> None:
        request = self._queue.popleft()
        self._queued_samples -= request.get("samples", 0)
        op, error = request["op"], reply.get("error")
        for notice in reply.get("notices") or ():
            self._tell(notice)
        if error == "unknown_client":  # released, after a long pause of the player
            self._queue.extendleft([request, self._opening])
            self._queued_samples += request.get("samples", 0)
        elif error and op == "feedback":
            self._tell(f"feedback was ignored: {reply['message']}")
        elif error:
            raise _Refused(f"the server refused: {reply['message']}")
        elif op == "open":
            if "model" not in reply:
                raise wire.WrongPeer("it is not a bcimod server")
            self._adopt(reply["model"], reply["stream"])
        elif op == "new_run" and self._down:
            self._down = False
            self._told.clear()
            self._say("decoding from here on")
        elif op == "block":
            trials = [self._decision(trial) for trial in reply["trials"]]
            answers.append(Answer([reply["proba"][i] for i in self._order], reply["flags"], trials))

    def _adopt(self, model: Message, stream: Message) -> None:
        try:
            self._classes = match(self._slots, {c: model["cues"][c] for c in model["classes"]})
        except SettingError:
            self.close()  # or the name would be busy when the user has mended the setting
            raise
        self._order = [model["classes"].index(name) for name in self._classes]
        self._cues = {
            slot.code: model["cues"][name][0] for slot, name in zip(self._slots, self._classes)
        }
        if self._identity is None:
            self._identity, self._next_trial = model["identity"], stream["next_trial"]
            rule = "learning off" if stream["paused"] else model["adapt"]
            start = f"what stream {stream['name']} learned" if stream["resumed"] else "the model"
            self._say(
                f"connected to {self._settings.endpoint}: {', '.join(self._classes)}; "
                f"{model['pipeline']} with {rule}, starting from {start}"
            )

    def _decision(self, trial: Message) -> Decision:
        self._next_trial = trial["id"] + 1
        label = trial["label"]
        verdict = "undecided" if label is None else f"{label} ({max(trial['proba']):.2f})"
        summary = f"trial {trial['id']}: {verdict}{'' if trial['ok'] else ', from bad signal'}"
        return Decision(None if label is None else self._classes.index(label), summary)

    def _tell(self, text: str) -> None:
        """Say something once, however many attempts it takes to recover."""
        if text not in self._told:
            self._told.add(text)
            self._say(text)

    def _fail(self, cause: str) -> None:
        self._tell(f"output is neutral: {cause}")
        self._disconnect()
        self._queue = collections.deque([self._opening, {"op": "new_run"}])
        self._queued_samples = 0
        self._down, self._patient = True, False
        self._retry_at = time.perf_counter() + _RETRY

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._connection = self._sent_at = None
