"""The connection to the server, which never blocks BCI2000.

BCI2000's modules run in lock-step, so a thread of its own talks to the server. The blocks of a
short delay queue up and are decoded in order. Those of a long one are dropped.
"""

import threading
import time
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

import bcimod
from bcimod.bridge.feed import Feed
from bcimod.decoding.results import Output, Trial
from bcimod.errors import Error, warn
from bcimod.plugins.bci2000.page import Page
from bcimod.plugins.bci2000.settings import Learning, Settings
from bcimod.plugins.bci2000.wire import Layout

_BACKLOG = 10.0  # seconds, as is the following
_WINDOW_SLACK = 0.1


@dataclass
class Memory:
    """What outlasts a configuration."""

    spare_dir: str  # keeps learning when the user names no folder for it
    # The id of each stream's next trial. The server's own count lacks the cues of an outage.
    next_trials: dict[tuple[str, ...], int] = field(default_factory=dict)
    page: Page = field(default_factory=Page)


class Link:
    """A `Feed` on a thread, which also gives each trial its error signal."""

    def __init__(self, settings: Settings, layout: Layout, memory: Memory) -> None:
        self._settings, self._layout, self._memory = settings, layout, memory
        state_dir = settings.state_dir or memory.spare_dir
        self._feed = feed = Feed(
            settings.server,
            self._backlog,
            settings.model,
            state_dir,
            bind=memory.page.take_endpoint(),
            sfreq=layout.sfreq,
            ch_names=layout.ch_names,
            stream=settings.stream,
            keys=settings.keys or None,
            supervised=settings.learning is Learning.SUPERVISED,
            control_gain=settings.gain,
            control_smoothing=settings.smoothing,
        )
        self._client, self.model, self.control = feed.client, feed.model, feed.control
        try:
            if settings.server and settings.model:
                self._compare_models()
            if settings.learning is Learning.OFF:
                self._client.pause()
            if not self._client._sends_control:
                warn(f"{settings.server} runs bcimod 0.1, whose cursor is often slow; upgrade it")
            memory.page.follow(settings, feed.endpoint)
        except BaseException:
            feed.close()
            raise

        self._key = (settings.server or state_dir, settings.stream, self.model.identity)
        self.earlier_trials = max(feed.numbering.next_trial, memory.next_trials.get(self._key, 0))
        feed.numbering.start_run(self.earlier_trials)
        self._worker = ThreadPoolExecutor(1)
        self._decided: list[Trial] = []
        self._pending: deque[Future[Output | None]] = deque()
        self._sent = 0  # the worker reads this; the feed and what follows are the worker's alone
        self._taken = 0
        self._since_cue = 0.0
        self._trial: int | None = None  # that of the last cue, once it is decided
        self._told_unused = False

    def reset(self) -> None:
        """Before the first block: forget what the stream has learned."""
        self._client.reset()
        self.earlier_trials = 0

    def decode(
        self, block: NDArray[np.generic], events: list[tuple[int, str]], error: float | None
    ) -> Output | None:
        """The block's result, or None if it is not there in time. `error` precedes the block."""
        self._collect()
        behind = bool(self._pending)
        self._sent += 1
        self._pending.append(self._worker.submit(self._decode, block, events, error))
        if not behind:
            self._await_answer()
        output = self._collect()
        return None if self._pending else output

    def take_decided(self) -> list[Trial]:
        """The trials that were decided since the last call, those of late blocks included."""
        trials, self._decided = self._decided, []
        return trials

    def end_run(self, error: float | None) -> None:
        """Finish the last trial with `error`. The next block begins a new run."""
        self._worker.submit(self._end_run, error)
        self._pending.clear()

    def close(self) -> None:
        try:
            self._worker.shutdown()
        finally:
            self._feed.close()
        self._memory.next_trials[self._key] = self._feed.numbering.next_trial

    def _compare_models(self) -> None:
        path, server = self._settings.model, self._settings.server
        if bcimod.load(path)._identity != self.model.identity:
            raise Error(f"{server} does not serve {path}; clear BcimodModel or BcimodServer")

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

    def _backlog(self) -> int:
        return (self._sent - self._taken) * self._layout.samples

    def _decode(
        self, block: NDArray[np.generic], events: list[tuple[int, str]], error: float | None
    ) -> Output | None:
        self._taken += 1
        if self._backlog() > _BACKLOG * self._layout.sfreq:
            self._feed.drop_backlog()
        if self._feed.broken:
            self._trial = None
        self._report(error)
        if output := self._feed.process(block, events):
            self._follow_trial(output, events)
        return output

    def _end_run(self, error: float | None) -> None:
        self._report(error)
        self._feed.end_run()

    def _report(self, error: float | None) -> None:
        if error is None or self._settings.learning is Learning.OFF or self._feed.broken:
            return
        trial, self._trial = self._trial, None
        if trial is None:
            reason = "its trial was not decided before the next cue"
        else:
            try:
                if self._client.feedback(error=error, trial=trial):
                    return
                reason = f"the rule {self.model.adapt} takes none, or the trial's signal was bad"
            except bcimod.Client.Timeout as timeout:
                self._feed.fail(timeout)
                return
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
