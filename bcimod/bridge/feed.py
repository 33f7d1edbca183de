"""What a live host needs around its `Client`, so that no fault of the server ends a session."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcimod.bridge.client import Client
from bcimod.bridge.launch import LocalServer
from bcimod.common.arrays import Floats
from bcimod.common.files import PathLike
from bcimod.decoding.results import Output
from bcimod.errors import Error, warn

_OPEN_TIMEOUT = 5.0  # seconds, as are the following
_TIMEOUT = 2.0
_RETRY_PAUSE = 1.0

_TOP_SCORE = 3.0  # in standard deviations, for a server that sends no control signal


class Feed:
    """A stream on the user's server, or on one of its own that it restarts if need be.

    A request that fails gives one warning. The signal that has queued up meanwhile is dropped, and
    the decoder begins a new run with the next block that gets through. The host's run goes on: a
    trial's `id` and `sample` count what was dropped too.

    Parameters
    ----------
    server : str or None
        The endpoint to join. Without one, a server is started with `model_path` and `state_dir`.
    backlog : callable
        Gives the number of samples that are queued behind the present block.
    bind : str, optional
        Where a server of its own listens. By default it takes any free port on loopback.
    connect : callable, default Client
        Makes the client from the endpoint and the settings.
    **settings
        The arguments of `Client`.
    """

    def __init__(
        self,
        server: str | None,
        backlog: Callable[[], int],
        model_path: PathLike = "",
        state_dir: PathLike | None = None,
        bind: str | None = None,
        connect: Callable[..., Client] = Client,
        **settings: Any,
    ) -> None:
        self._files, self._backlog = (model_path, state_dir), backlog
        self._server: LocalServer | None = None
        with contextlib.ExitStack() as stack:
            stack.callback(self._stop_server)
            if not server:
                self._server = LocalServer(*self._files, bind)
                server, settings["keys"] = self._server.endpoint, None
            self.client = stack.enter_context(connect(server, timeout=_OPEN_TIMEOUT, **settings))
            self.close = stack.pop_all().close
        self.client.timeout = _TIMEOUT
        self.endpoint, self.model = server, self.client.info
        self.numbering = self.client._numbering
        self.broken = True  # the next block does not continue the last one
        self._to_drop = 0  # samples
        self._trouble = ""

    def process(
        self, block: NDArray[np.generic], events: Sequence[tuple[int, str]]
    ) -> Output | None:
        """The block's result, or None if it was dropped or got no answer."""
        start, output = self.numbering.samples, None
        if self._to_drop > 0:
            self._to_drop -= block.shape[1]
        else:
            output = self._send(block, events)
        if output is None and self.numbering.samples == start:  # the client has not counted it
            self.numbering.add_block(block.shape[1], events)
        return output

    def late_cue(self, event: str, sample: int) -> bool:
        """Cue a trial on a sample that has been processed already. Returns whether it started."""
        trial = self.numbering.next_trial
        self.numbering.add_event(event, sample)
        if self.broken or sample < 0:
            return False
        request = {"op": "cue", "event": event, "sample": sample, "first_trial": trial}
        try:
            return bool(self.client._call(request)["used"])
        except Exception as trouble:
            self.fail(trouble)
            return False

    def set_learning(self, learning: bool) -> None:
        """Pause or resume. Even if that fails now, it takes effect before the next block."""
        try:
            (self.client.resume if learning else self.client.pause)()
        except Exception as trouble:
            self.fail(trouble)

    def end_run(self) -> None:
        """The next block begins a new run, at sample 0."""
        self.numbering.end_run()
        self.broken = True

    def drop_backlog(self) -> None:
        """Catch up by dropping as many samples as are queued, from the next block on."""
        self._to_drop, self.broken = max(self._to_drop, self._backlog()), True

    def fail(self, trouble: Exception) -> None:
        """Take note of a request that failed."""
        # Pause before retrying, unless a timeout has already taken that time.
        pause = 0.0 if isinstance(trouble, Client.Timeout) else _RETRY_PAUSE
        self._to_drop, self.broken = self._backlog() + math.ceil(pause * self.model.sfreq), True
        text = str(trouble) if isinstance(trouble, Error) else repr(trouble)
        if text != self._trouble:
            self._trouble = text
            warn(text)

    def control(self, output: Output | None) -> Floats:
        """A block's control signal, with a value for each class. Zeros if it cannot be trusted."""
        classes = self.model.classes
        if output is None or output.label is None or not output.ok:
            return np.zeros(len(classes))
        if self.client._sends_control:
            return output.control
        # A server of release 0.1 has only the score, and its size in calibration.
        size = min(abs(output.score) / (self.model.score_scale or 1.0), _TOP_SCORE)
        toward = np.where(np.array(classes) == output.label, len(classes) - 1, -1)
        return np.asarray(size * toward / math.sqrt(len(classes) - 1))

    def _send(self, block: NDArray[np.generic], events: Sequence[tuple[int, str]]) -> Output | None:
        try:
            self._revive_server()
            if self.broken:
                self.client._call({"op": "new_run"})  # not `Client.new_run`: the count goes on
                self.broken = False
            output = self.client.process(block, events)
        except Exception as trouble:  # whatever it is, the participant's run must go on
            self.fail(trouble)
            return None
        self._trouble = ""
        return output

    def _revive_server(self) -> None:
        if self._server and not self._server.alive():
            self._server.close()
            self._server = LocalServer(*self._files, self._server.endpoint)

    def _stop_server(self) -> None:
        if self._server:
            self._server.close()
