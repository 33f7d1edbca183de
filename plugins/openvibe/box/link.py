"""One stream on the server, kept going through delays and restarts."""

from __future__ import annotations

import collections
import contextlib
import os
import time
from typing import Callable, Mapping, NamedTuple, Sequence

from . import wire
from .matching import Classes, names_by_position, numbered, starter_advice
from .settings import SettingError, Settings, Slot
from .wire import Message

_RETRY = 0.5  # seconds between attempts to get the stream back
_BACKLOG = 10.0  # seconds of signal that may wait for a slow server
_SILENCE = 5.0  # seconds beyond the timeout after which a connection counts as dead


class Answer(NamedTuple):
    """What the server said of one block. Classes are given as positions in the output."""

    proba: list[float]
    control: list[float] | None  # None from a server of release 0.1
    flags: list[str]
    trials: list[Decision]


class Decision(NamedTuple):
    winner: int | None
    trial: Message


class _Refused(Exception):
    """The server will not serve this stream as things stand."""


class Link:
    """Sends requests in order, one at a time.

    A call waits for the timeout at most, and once that has run out, calls do not wait at all
    until the server is heard again. A server that is only slow still gets every sample. When it
    is gone, requests are dropped until the stream is open again, and a new run begins there.
    Every cue uses up a trial number, even one that was dropped.
    """

    def __init__(
        self,
        settings: Settings,
        slots: Sequence[Slot],
        stimulations: Mapping[str, int],
        sfreq: float,
        ch_names: Sequence[str],
        say: Callable[[str], None],
    ) -> None:
        self._settings, self._slots, self._say = settings, slots, say
        self._stimulations = stimulations  # OpenViBE's codes, by name
        self._opening: Message = {
            "op": "open",
            "protocol": 1,
            "sfreq": sfreq,
            "ch_names": ch_names,
            "stream": settings.stream or None,
            "clock": "self-paced" if settings.learning == "self-paced" else "trial",
            "paused": settings.learning == "off",
            "supervised": settings.learning == "supervised",
            "control_gain": settings.gain,
            "control_smoothing": settings.smoothing,
        }
        self._channels = len(ch_names)
        self._unnamed = list(ch_names) == numbered(len(ch_names))
        self._advice = starter_advice(slots, sfreq, ch_names)
        self._reset_due = settings.afresh
        self._token = os.urandom(8).hex()
        self._seq = 0
        self._identity: str | None = None  # of the model, once the stream has been open
        self._last_change: int | None = None  # the number of the last reset or used feedback
        self._classes: Classes | None = None
        self._first_trial = 0  # the number of this run's first cue
        self._next_trial = 0  # one past the last that the server has decided
        # How often each stimulation came in the blocks that were answered or dropped.
        self._passed: collections.Counter[int] = collections.Counter()

        self._connection: wire.Connection | None = None
        self._queue = collections.deque(self._handshake())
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

    @property
    def cues(self) -> int:
        """How many trials the blocks that were answered or dropped have begun."""
        return 0 if self._classes is None else self._classes.count_cues(self._passed)

    def submit_block(self, data: bytes, samples: int, events: Sequence[tuple[int, int]]) -> None:
        """Queue little-endian float64 samples, with their events as (offset, stimulation)."""
        if self._queued_samples > self._most_samples:
            self._fail(f"the server at {self._settings.endpoint} cannot keep up")
        if self._down:
            self._passed.update(code for _, code in events)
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
            if self._identity is None:
                self._tell(self._advice)
        except (_Refused, SettingError) as error:
            self._fail(str(error))
        return answers

    def close(self) -> None:
        """Release the stream, so that the server saves it and the next Play can take it."""
        if self._connection is not None:
            # A server that has fallen behind finds this after the request that it is busy with.
            self._replace_queue([{"op": "close"}])
            self._sent_at = None
            with contextlib.suppress(OSError):
                self._ask(time.perf_counter() + min(self._settings.timeout, 1.0))
        self._disconnect()

    def _handshake(self) -> list[Message]:
        """The requests that open the stream and begin a run."""
        status = [{"op": "status"}] if self._unnamed and self._identity is None else []
        reset = [{"op": "reset"}] if self._reset_due else []
        return [*status, self._opening, *reset, {"op": "new_run"}]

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
        if request["op"] == "block" and self._classes is not None:
            request["events"] = [(at, self._classes.event(code)) for at, code in request["events"]]
            if request["events"]:
                request["first_trial"] = self._first_trial + self.cues
        elif request["op"] == "open" and self._identity is not None:
            request["reopen"] = {
                "identity": self._identity,
                "next_trial": self._next_trial,
                "last_change": self._last_change,
            }
        return request

    def _take(self, reply: Message, answers: list[Answer]) -> None:
        request, error = self._queue[0], reply.get("error")
        op = request["op"]
        for notice in reply.get("notices") or ():
            self._tell(notice)
        if error == "unknown_client":  # released, after a long pause of the player
            self._told.clear()  # each loss is told, even in the same words
            self._queue.extendleft(reversed(self._handshake()))
            return
        if error and op != "feedback":
            raise _Refused(f"the server refused: {reply['message']}")
        if op in ("status", "open") and "model" not in reply:
            raise wire.WrongPeer("it is not a bcimod server")
        self._queue.popleft()
        if op == "reset" or reply.get("used"):
            self._last_change = self._seq
        if error:
            self._tell(f"feedback was ignored: {reply['message']}")
        elif op == "status":
            self._name_channels(reply["model"])
        elif op == "open":
            self._adopt(reply["model"], reply["stream"])
        elif op == "reset":
            self._note_reset()
        elif op == "new_run" and self._down:
            self._down = False
            self._told.clear()
            self._say("decoding from here on")
        elif op == "block" and self._classes is not None:
            self._queued_samples -= request["samples"]
            self._passed.update(code for _, code in request["events"])
            answers.append(self._answer(reply, self._classes))

    def _name_channels(self, model: Message) -> None:
        names = names_by_position(self._channels, model)
        self._opening["ch_names"] = names or numbered(self._channels)
        if names:
            self._tell(
                "the signal has no channel names, so its channels are matched by position: "
                + ", ".join(names)
            )

    def _adopt(self, model: Message, stream: Message) -> None:
        try:
            self._classes = Classes(self._slots, model, self._stimulations)
        except SettingError:
            self.close()  # or the name would be busy when the user has mended the setting
            raise
        if self._identity is not None:
            return
        self._identity = model["identity"]
        self._first_trial = self._next_trial = stream["next_trial"]
        rule = "learning off" if stream["paused"] else model["adapt"]
        if stream.get("supervised"):
            rule += ", supervised"
        resumed = stream["resumed"] and not self._reset_due
        start = f"what stream {stream['name']} learned" if resumed else "the model"
        kept = "" if stream["name"] else " and keeping nothing"
        self._say(
            f"connected to {self._settings.endpoint}: {', '.join(self._classes.names)}; "
            f"{model['pipeline']} with {rule}, starting from {start}{kept}"
        )
        if self._opening["supervised"] and not stream.get("supervised"):
            self._say("this server is too old to learn from the cues' classes, so it does not")

    def _note_reset(self) -> None:
        self._reset_due = False
        self._first_trial = self._next_trial = 0
        if self._settings.stream:
            self._say(
                f"stream {self._settings.stream} has forgotten what it learned; "
                "set Start afresh to false, or the next Play forgets this run too"
            )

    def _answer(self, reply: Message, classes: Classes) -> Answer:
        decisions = []
        for trial in reply["trials"]:
            self._next_trial = trial["id"] + 1
            winner = None if trial["label"] is None else classes.names.index(trial["label"])
            decisions.append(Decision(winner, trial))
        control = classes.reorder(reply["control"]) if reply.get("control") else None
        return Answer(classes.reorder(reply["proba"]), control, reply["flags"], decisions)

    def _tell(self, text: str) -> None:
        """Say something once, however many attempts it takes to recover."""
        if text not in self._told:
            self._told.add(text)
            self._say(text)

    def _fail(self, cause: str) -> None:
        self._tell(f"output is neutral: {cause}")
        self._disconnect()
        self._replace_queue(self._handshake())
        self._down, self._patient = True, False
        self._retry_at = time.perf_counter() + _RETRY

    def _replace_queue(self, requests: list[Message]) -> None:
        self._passed.update(code for each in self._queue for _, code in each.get("events", ()))
        self._queue = collections.deque(requests)
        self._queued_samples = 0

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
        self._connection = self._sent_at = None
