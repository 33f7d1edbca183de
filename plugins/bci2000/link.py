"""The connection to the server, which never blocks BCI2000.

BCI2000's modules run in lock-step, so a thread of its own talks to the server. The blocks of a
short delay queue up and are decoded in order. Those of a long one are dropped.
"""

import contextlib
import math
import threading
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

import bcimod
from bcimod.bridge.client import _cue_counter
from bcimod.bridge.launch import LocalServer
from bcimod.common.arrays import Floats
from bcimod.decoding.results import Output, Trial
from bcimod.errors import Error, warn
from bcimod.plugins.bci2000.settings import Learning, Settings
from bcimod.plugins.bci2000.wire import Layout

_OPEN_TIMEOUT = 5.0  # seconds, as are the following
_TIMEOUT = 2.0
_BACKLOG = 10.0
_RETRY_PAUSE = 1.0
_WINDOW_SLACK = 0.1

_TOP_SCORE = 3.0  # in standard deviations, for a server that sends no control signal


@dataclass
class Memory:
    """What outlasts a configuration."""

    spare_dir: str  # keeps learning when the user names no folder for it
    # The id of each stream's next trial. The server's own count lacks the cues of an outage.
    next_trials: dict[tuple[str, ...], int] = field(default_factory=dict)


class Link:
    """A stream on the user's server, or on one of its own that it restarts if need be."""

    def __init__(self, settings: Settings, layout: Layout, memory: Memory) -> None:
        self._settings, self._layout, self._memory = settings, layout, memory
        self._state_dir = settings.state_dir or memory.spare_dir
        self._server: LocalServer | None = None
        with contextlib.ExitStack() as stack:
            stack.callback(self._stop_server)
            self._client = stack.enter_context(self._connect())
            self.model = self._client.info
            if settings.server and settings.model:
                self._compare_models()
            if settings.learning is Learning.OFF:
                self._client.pause()
            if not self._client._sends_control:
                warn(f"{settings.server} runs bcimod 0.1, whose cursor is often slow; upgrade it")
            self._client.timeout = _TIMEOUT
            self._worker = stack.enter_context(ThreadPoolExecutor(1))
            self._cleanup = stack.pop_all()

        self._key = (settings.server or self._state_dir, settings.stream, self.model.identity)
        self.earlier_trials = max(self._client._next_trial, memory.next_trials.get(self._key, 0))
        self._decided: list[Trial] = []
        self._pending: deque[Future[Output | None]] = deque()
        self._sent = 0  # the worker reads this; what follows is the worker's alone
        self._cues = _cue_counter(self.model, self.earlier_trials)
        self._samples = 0  # of this run, dropped ones included
        self._drop_until = 0
        self._broken = True  # the next block does not continue the last one
        self._since_cue = 0.0
        self._trial: int | None = None  # that of the last cue, once it is decided
        self._trouble = ""
        self._told_unused = False

    def reset(self) -> None:
        """Before the first block: forget what the stream has learned."""
        self._client.reset()
        self.earlier_trials = 0
        self._cues.restart(0)

    def decode(
        self, block: NDArray[np.generic], events: list[tuple[int, str]], error: float | None
    ) -> Output | None:
        """The block's result, or None if it is not there in time. `error` precedes the block."""
        self._collect()
        behind = bool(self._pending)
        self._sent += 1
        self._pending.append(self._worker.submit(self._decode, self._sent, block, events, error))
        if not behind:
            self._await_answer()
        output = self._collect()
        return None if self._pending else output

    def control(self, output: Output | None) -> Floats:
        """A block's control signal, with a value for each class. Zeros if it cannot be trusted."""
        classes = self.model.classes
        if output is None or output.label is None or not output.ok:
            return np.zeros(len(classes))
        if self._client._sends_control:
            return output.control
        # A server of release 0.1 has only the score, and its size in calibration.
        size = min(abs(output.score) / (self.model.score_scale or 1.0), _TOP_SCORE)
        toward = np.where(np.array(classes) == output.label, len(classes) - 1, -1)
        return np.asarray(size * toward / math.sqrt(len(classes) - 1))

    def take_decided(self) -> list[Trial]:
        """The trials that were decided since the last call, those of late blocks included."""
        trials, self._decided = self._decided, []
        return trials

    def end_run(self, error: float | None) -> None:
        """Finish the last trial with `error`. The next block begins a new run."""
        self._worker.submit(self._end_run, self._sent, error)
        self._pending.clear()

    def close(self) -> None:
        self._cleanup.close()
        self._memory.next_trials[self._key] = self._cues.next

    def _connect(self) -> "bcimod.Client":
        settings = self._settings
        if not settings.server:
            self._server = LocalServer(settings.model, self._state_dir)
        return bcimod.Client(
            self._server.endpoint if self._server else settings.server,
            sfreq=self._layout.sfreq,
            ch_names=self._layout.ch_names,
            stream=settings.stream,
            timeout=_OPEN_TIMEOUT,
            keys=settings.keys if settings.server and settings.keys else None,
            supervised=settings.learning is Learning.SUPERVISED,
            control_gain=settings.gain,
            control_smoothing=settings.smoothing,
        )

    def _compare_models(self) -> None:
        path, server = self._settings.model, self._settings.server
        if bcimod.load(path)._identity != self.model.identity:
            raise Error(f"{server} does not serve {path}; clear BcimodModel or BcimodServer")

    def _stop_server(self) -> None:
        if self._server:
            self._server.close()

    def _await_answer(self) -> None:
        # On Windows a wait can end up to 16 ms early, which may be all of the timeout.
        deadline = time.perf_counter() + self._settings.timeout
        while not self._pending[-1].done() and (left := deadline - time.perf_counter()) > 0:
            wait(self._pending, min(left, threading.TIMEOUT_MAX))

    def _collect(self) -> Output | None:
        """Take in the results that have come, and give the newest."""
        output = None
        while self._pending and self._pending[0].done():
            if output := self._pending.popleft().result():
                self._decided.extend(output.trials)
        return output

    # The worker's thread runs the rest.

    def _decode(
        self,
        index: int,
        block: NDArray[np.generic],
        events: list[tuple[int, str]],
        error: float | None,
    ) -> Output | None:
        first_trial = self._cues.next
        self._cues.count(events, self._samples)
        self._samples += self._layout.samples
        if (self._sent - index) * self._layout.duration > _BACKLOG:
            self._drop_until = max(self._drop_until, self._sent - 1)
        if index <= self._drop_until:
            self._broken = True
            return None
        try:
            self._revive_server()
            if self._broken:
                self._client.new_run()
                self._broken, self._trial = False, None
            self._report(error)
            self._client._number_next_cue(first_trial)
            output = self._client.process(block, events)
        except Exception as trouble:  # whatever it is, the participant's run must go on
            self._fail(trouble)
            return None
        self._trouble = ""
        self._follow_trial(output, events)
        return output

    def _end_run(self, index: int, error: float | None) -> None:
        self._cues.end_run(self._samples)
        self._samples = 0
        try:
            if index > self._drop_until and not self._broken:
                self._report(error)
        except Error as trouble:
            self._fail(trouble)
        self._broken = True

    def _revive_server(self) -> None:
        if self._server and not self._server.alive():
            self._server.close()
            self._server = LocalServer(self._settings.model, self._state_dir, self._server.endpoint)

    def _fail(self, trouble: Exception) -> None:
        # Pause before retrying, unless a timeout has already taken that time.
        pause = 0.0 if isinstance(trouble, bcimod.Client.Timeout) else _RETRY_PAUSE
        self._drop_until = self._sent + math.ceil(pause / self._layout.duration)
        self._broken = True
        text = str(trouble) if isinstance(trouble, Error) else repr(trouble)
        if text != self._trouble:
            self._trouble = text
            warn(text)

    def _report(self, error: float | None) -> None:
        if error is None or self._settings.learning is Learning.OFF:
            return
        trial, self._trial = self._trial, None
        if trial is None:
            reason = "its trial was not decided before the next cue"
        else:
            try:
                if self._client.feedback(error=error, trial=trial):
                    return
                reason = f"the rule {self.model.adapt} takes none, or the trial's signal was bad"
            except bcimod.Client.Timeout:
                raise
            except Error as refusal:  # a server that has restarted may not know the trial
                reason = str(refusal)
        if not self._told_unused:
            self._told_unused = True
            warn(f"an error signal was not used: {reason}")

    def _follow_trial(self, output: Output, events: list[tuple[int, str]]) -> None:
        """Find the last cue's trial. One that is decided too soon belongs to an earlier cue."""
        self._since_cue += self._layout.duration
        if output.trials and self._since_cue >= self.model.window[1] - _WINDOW_SLACK:
            self._trial = output.trials[-1].id
        if events:
            self._since_cue = self._layout.duration - events[-1][0] / self._layout.sfreq
            self._trial = None
