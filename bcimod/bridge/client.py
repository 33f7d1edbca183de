"""A decoder that runs in another process or on another machine."""

import math
import weakref
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bcimod.bridge.connection import Connection, Timeout
from bcimod.bridge.model_info import ModelInfo, read_model_info
from bcimod.bridge.numbering import Numbering
from bcimod.bridge.protocol import Message
from bcimod.bridge.session import Session, Transport, tell
from bcimod.common.blocks import Events, as_block, as_events
from bcimod.common.files import PathLike
from bcimod.decoding.decoder import CONTROL_GAIN, CONTROL_SMOOTHING
from bcimod.decoding.results import Output, Trial
from bcimod.errors import Error
from bcimod.model import Model

__all__ = ["Client", "ModelInfo", "Timeout"]

_SENT_AS_THEY_ARE = (np.dtype("<f4"), np.dtype("<f8"))
_CLOSE_TIMEOUT = 1.0  # seconds
_ABANDON_TIMEOUT = 0.1  # the same, for a client that was never closed or did not open


class Client:
    """A stream on `bcimod serve`, with the methods and results of `Decoder`.

    If the server restarts, the client carries on by itself, and warns of any learning that was
    lost. Use it from one thread at a time, and close it or use it in a ``with`` statement.

    Parameters
    ----------
    endpoint : str
        Where the server listens, such as ``"tcp://127.0.0.1:5555"``.
    sfreq : float, optional
        The host's sampling rate in Hz, which must be the model's to a part in a thousand.
    ch_names : sequence of str, optional
        The name of each row of the host's blocks. The default is the channels of calibration.
    stream : str, optional
        A name under which the server keeps and resumes learning. Without one the stream is private,
        and starts from the model.
    timeout : float, default 5.0
        Seconds that a call may take before it raises `Client.Timeout`. It can be changed later.
    clock : {"trial", "self-paced"}, default "trial"
        Whether to learn once a trial, or at a fixed interval with no need of cues.
    keys : str or path-like, optional
        This client's file from ``bcimod keys``, if the server has keys.
    supervised : bool, default False
        Whether to give each cue's class as feedback once its trial is decided.
    control_gain : float, default 1.0
        Multiplies `Output.control`. 0 turns it off, and saves the time that it takes.
    control_smoothing : float, default 0.25
        The time constant of the low-pass on `Output.control`, in seconds; 0 for none.

    Attributes
    ----------
    info : ModelInfo
        A description of the served model.

    Raises
    ------
    bcimod.Error
        If the server refuses these settings or does not answer.
    """

    Timeout = Timeout

    def __init__(
        self,
        endpoint: str,
        *,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        stream: str | None = None,
        timeout: float = 5.0,
        clock: str = "trial",
        keys: PathLike | None = None,
        supervised: bool = False,
        control_gain: float = CONTROL_GAIN,
        control_smoothing: float = CONTROL_SMOOTHING,
    ) -> None:
        if ch_names is not None:
            ch_names = [] if isinstance(ch_names, str) else [str(name) for name in ch_names]
        settings = {
            "sfreq": sfreq,
            "ch_names": ch_names,
            "stream": stream,
            "clock": clock,
            "supervised": supervised,
            "control_gain": control_gain,
            "control_smoothing": control_smoothing,
        }
        self._model: Model | None = None
        timeout = _seconds(timeout)
        self._session = session = Session(self._connect(endpoint, keys), settings, timeout)
        self._call = session.call
        self._abandon = weakref.finalize(self, session.close, _ABANDON_TIMEOUT)
        try:
            opened = session.open()
            self.info = read_model_info(opened, endpoint)
            next_trial = opened["stream"]["next_trial"]
            session.reopen = {"identity": self.info.identity, "next_trial": next_trial}
            cues = [event for events in self.info.cues.values() for event in events]
            delay = round(self.info.window[1] * self.info.sfreq)
            self._numbering = Numbering(cues, delay, next_trial)
            # A server of release 0.1 ignores these settings, and sends no control signal.
            self._sends_control = "control_gain" in opened["stream"]
            own_control = (control_gain, control_smoothing) != (CONTROL_GAIN, CONTROL_SMOOTHING)
            if (supervised or own_control) and not self._sends_control:
                raise Error(
                    f"the server at {endpoint} runs bcimod {opened.get('version')}, which has no "
                    "supervised streams and no control signal; upgrade it"
                )
            self._channels = len(self.info.ch_names if ch_names is None else ch_names)
            tell(opened)
        except BaseException:
            self._abandon()
            raise

    @property
    def timeout(self) -> float:
        """Seconds that a call may take."""
        return self._session.timeout

    @timeout.setter
    def timeout(self, seconds: float) -> None:
        self._session.timeout = _seconds(seconds)

    @property
    def model(self) -> Model:
        """The model as it is served, fetched on first use."""
        if self._model is None:
            self._model = Model._from_bytes(self._call({"op": "state", "initial": True})["data"])
        return self._model

    @property
    def learning(self) -> bool:
        """False while learning is paused."""
        return not self._session.paused

    def process(self, block: ArrayLike, events: Events = ()) -> Output:
        """Decode the next block of signal.

        Parameters
        ----------
        block : array-like, shape (channels, samples)
            The signal, in the units of calibration. It may have any number of samples.
        events : iterable of (int, str), default ()
            Each event's offset in this block, in samples, and its name.

        Returns
        -------
        Output
            The `score`, `proba` and `label` of the newest window, its `ok` and `flags`, the
            `control` signal, and the `trials` decided in this block.

        Raises
        ------
        Client.Timeout
            If no answer comes in time. Go on with the next block, since this one may have arrived.
        bcimod.Error
            If the block or an event is invalid.
        """
        if (
            type(block) is not np.ndarray
            or block.dtype not in _SENT_AS_THEY_ARE
            or block.ndim != 2
            or len(block) != self._channels
        ):
            block = as_block(block, self._channels)
        samples, numbering = block.shape[1], self._numbering
        request: Message = {
            "op": "block",
            "dtype": "float32" if block.itemsize == 4 else "float64",
            "samples": samples,
            "start": numbering.samples,
            "data": block.tobytes(),
        }
        if events is None:
            events = ()
        elif type(events) not in (list, tuple) or events:
            request["events"] = events = as_events(events, samples)
            request["first_trial"] = numbering.next_trial
        try:
            reply = self._call(request)
        except Timeout:  # unlike a refusal, this leaves the block a part of the signal
            numbering.add_block(samples, events)
            raise
        numbering.add_block(samples, events)
        trials = reply["trials"]
        if trials:
            self._session.reopen["next_trial"] = trials[-1]["id"] + 1
            trials = [
                Trial(
                    t["id"], t["sample"], t["score"], t["proba"], t["label"], t["ok"], t.get("cue")
                )
                for t in trials
            ]
        return Output(
            reply["score"],
            reply["proba"],
            reply["label"],
            reply["ok"],
            reply["flags"],
            trials,
            reply.get("control"),
        )

    def feedback(
        self, *, error: float | None = None, label: str | None = None, trial: int | None = None
    ) -> bool:
        """Report on a decided trial. Give either `error` or `label`.

        Parameters
        ----------
        error : float, optional
            The probability that the decision was wrong, from 0 to 1.
        label : str, optional
            The trial's true class.
        trial : int, optional
            The trial's id. The default is the last one decided.

        Returns
        -------
        bool
            Whether the rule learned from it. It does not if it has no use for such feedback, if
            learning is paused, if the trial was not ok, or if the next cue has come since.

        Raises
        ------
        bcimod.Error
            If an argument is invalid, or no such trial has been decided.
        """
        request = {"op": "feedback", "error": error, "label": label, "trial": trial}
        return bool(self._session.change(request)["used"])

    def pause(self) -> None:
        """Stop learning. Even after a timeout, this takes effect before the next block."""
        self._session.set_paused(True)

    def resume(self) -> None:
        """Learn again. Even after a timeout, this takes effect before the next block."""
        self._session.set_paused(False)

    def new_run(self) -> None:
        """After a break: filters and open trials restart, and learning is kept."""
        self._call({"op": "new_run"})
        self._numbering.end_run()

    def reset(self) -> None:
        """Forget what has been learned, and number trials from 0 again."""
        self._session.change({"op": "reset"})
        self._session.reopen["next_trial"] = 0
        self._numbering.start_run(0)

    def state(self) -> Model:
        """Copy what has been learned so far.

        Returns
        -------
        Model
            A new model, from which another decoder can go on.
        """
        return Model._from_bytes(self._call({"op": "state"})["data"])

    def save(self, path: PathLike) -> None:
        """Write what has been learned as a new model, on the client's machine.

        Parameters
        ----------
        path : str or path-like
            The file to write or replace.

        Raises
        ------
        bcimod.Error
            If it cannot be written. A file already there stays intact.
        """
        self.state().save(path)

    def close(self) -> None:
        """Release the stream. This is quick, and raises nothing, even if the server is gone."""
        self._abandon.detach()
        self._session.close(_CLOSE_TIMEOUT)

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _connect(self, endpoint: str, keys: PathLike | None) -> Transport:
        """The client of an embedded server overrides this."""
        return Connection(endpoint, keys)


def _seconds(timeout: float) -> float:
    if not isinstance(timeout, int | float | np.number) or not 0 < timeout < math.inf:
        raise Error(f"timeout must be a positive number of seconds, not {timeout!r}")
    return float(timeout)
