"""The live decoder. Its hot path, `process`, is inherited from the native engine."""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from numbers import Real

from bcimod import _native
from bcimod.classifiers.feedback import evidence
from bcimod.classifiers.rules import python_step
from bcimod.common.files import PathLike
from bcimod.common.options import checked, number, switch
from bcimod.errors import Error, listing
from bcimod.model import Model, model_file, require_model
from bcimod.recordings.channels import locate

CLOCKS = ("trial", "self-paced")
CONTROL_GAIN, CONTROL_SMOOTHING, MAX_CONTROL_SETTING = _native.control_limits()


class Decoder(_native.Engine):
    """Classifies a stream block by block, and adapts its own copy of a model.

    Use one decoder from one thread at a time.

    Parameters
    ----------
    model : Model
        The model to start from.
    sfreq : float, optional
        The host's sampling rate in Hz, which must be the model's to a part in a thousand.
    ch_names : sequence of str, optional
        The name of each row of the host's blocks. The default is the channels of calibration.
    clock : {"trial", "self-paced"}, default "trial"
        Whether to learn once a trial, or at a fixed interval with no need of cues.
    supervised : bool, default False
        Whether to give each cue's class as feedback once its trial is decided.
    control_gain : float, default 1.0
        Multiplies `Output.control`. 0 turns it off, and saves the time that it takes.
    control_smoothing : float, default 0.25
        The time constant of the low-pass on `Output.control`, in seconds; 0 for none.

    Raises
    ------
    bcimod.Error
        If the rate differs from the model's, a channel is missing, or the rule cannot use this
        clock.
    """

    def __init__(
        self,
        model: Model,
        *,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        clock: str = "trial",
        supervised: bool = False,
        control_gain: float = CONTROL_GAIN,
        control_smoothing: float = CONTROL_SMOOTHING,
    ) -> None:
        require_model(model)
        if clock not in CLOCKS:
            raise Error(f"unknown clock {clock!r}; choose from {listing(CLOCKS)}")
        self._model = model
        super().__init__(
            model._to_bytes(), model.classes, model._needed, python_step(model._entries, self)
        )
        if sfreq is not None and not (isinstance(sfreq, Real) and self._is_rate(sfreq)):
            rate = f"{sfreq:g}" if isinstance(sfreq, Real) else repr(sfreq)
            raise Error(f"the sampling rate is {rate} Hz, but the model's is {model.sfreq:g} Hz")
        if ch_names is not None:
            names = [] if isinstance(ch_names, str) else [str(name) for name in ch_names]
            self._set_rows(locate(model._needed, names), len(names))
        if clock == "self-paced" and not self._go_self_paced():
            raise Error(f"{model.adapt} learns from whole trials, so it cannot be self-paced")
        self._set_supervised(checked("supervised", supervised, switch))
        in_range = number(0, MAX_CONTROL_SETTING)
        self._set_control(
            checked("control_gain", control_gain, in_range),
            checked("control_smoothing", control_smoothing, in_range),
        )

    @property
    def model(self) -> Model:
        """The model that it started from."""
        return self._model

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
        if (error is None) == (label is None):
            raise Error("feedback takes either an error probability or a label")
        index, probability = evidence(self._model.classes, label, error)
        decided = self._next_trial
        if decided == 0:
            raise Error("feedback came with no trial: none has been decided yet")
        try:
            chosen = decided - 1 if trial is None else operator.index(trial)
        except TypeError:
            raise Error(f"trial must be a trial's id, not {trial!r}") from None
        if not 0 <= chosen < decided:
            raise Error(f"there is no trial {chosen}: those decided are 0 to {decided - 1}")
        return self._feedback(chosen, index, probability)

    def state(self) -> Model:
        """Copy what has been learned so far.

        Returns
        -------
        Model
            A new model, from which another decoder can go on.
        """
        return Model(self._snapshot()())

    def save(self, path: PathLike) -> None:
        """Write what has been learned as a new model.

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

    def _snapshot(self) -> Callable[[], bytes]:
        """Copy the state now. The function returned adds the checksum, on any thread."""
        return partial(model_file.seal, self._image())

    def _restore(self, state: Model, next_trial: int) -> None:
        """Go on from a checkpoint of the same model. `reset` still returns to `model`."""
        learned, own = state._state, self._model._state
        sizes = [{name: len(v) for name, v in entries.items()} for entries in (learned, own)]
        if state._identity != self._model._identity or sizes[0] != sizes[1]:
            raise Error("the checkpoint belongs to another model")

        def write(image: memoryview) -> None:
            entries = model_file.view(image)
            for name, values in learned.items():
                entries[name][:] = values

        self._adopt(write, next_trial)
