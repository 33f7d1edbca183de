"""A calibrated decoder, fresh or adapted, as it is stored."""

import copy
import hashlib
import json
from functools import cached_property
from typing import Any

from bcimod import _native
from bcimod.common.files import PathLike, read_bytes, write_atomically
from bcimod.errors import Error
from bcimod.model import model_file
from bcimod.model.entries import ENTRIES
from bcimod.model.model_file import split_texts
from bcimod.model.shapes import python_rule_entries


class Model:
    """A calibrated decoder, fresh or adapted. It never changes, and can be pickled.

    Get one from `calibrate`, `load` or `Decoder.state`.

    Parameters
    ----------
    data : bytes
        The contents of a model file.

    Raises
    ------
    bcimod.Error
        If they are damaged.
    """

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._entries = model_file.unpack(data)
        # The engine checks every entry that it uses as it opens. A rule in Python is not run.
        _native.Engine(data, (), (), lambda *_: False)
        python_rule_entries(self._entries)
        try:
            self._about: dict[str, Any] = json.loads(self._entries["about"])
            start, end = self._about["window"]
            self._window = (float(start), float(end))
            self._calibration = dict(self._about["calibration"])
        except (KeyError, TypeError, ValueError, RecursionError):
            raise Error("the model is damaged: its description is unreadable") from None

    @classmethod
    def _from_bytes(cls, data: bytes) -> "Model":
        return cls(bytes(data))

    def _to_bytes(self) -> bytes:
        return self._data

    def save(self, path: PathLike) -> None:
        """Write the model to one file.

        Parameters
        ----------
        path : str or path-like
            The file to write or replace.

        Raises
        ------
        bcimod.Error
            If it cannot be written. A file already there stays intact.
        """
        write_atomically(path, self._data)

    @property
    def classes(self) -> tuple[str, ...]:
        """The names of the classes, in the order given to `calibrate`."""
        return split_texts(self._entries["classes"])

    @property
    def cues(self) -> dict[str, tuple[str, ...]]:
        """For each class, the events that start a trial of it."""
        names = split_texts(self._entries["cue.names"])
        pairs = list(zip(names, self._entries["cue.classes"], strict=True))
        return {
            name: tuple(event for event, owner in pairs if owner == index)
            for index, name in enumerate(self.classes)
        }

    @property
    def sfreq(self) -> float:
        """The sampling rate of calibration, in Hz."""
        return self._number("sfreq")

    @property
    def ch_names(self) -> tuple[str, ...]:
        """The channels of the calibration: the rows of a block, unless a host names its own."""
        return split_texts(self._entries["channels"])

    @property
    def pipeline(self) -> str:
        """The pipeline that computes its features, such as "auto" or "csp"."""
        return split_texts(self._entries["pipeline"])[0]

    @property
    def adapt(self) -> str:
        """The rule by which it learns."""
        return split_texts(self._entries["rule"])[0]

    @property
    def window(self) -> tuple[float, float]:
        """The start and end of a trial's window, in seconds after its cue."""
        return self._window

    @property
    def calibration(self) -> dict[str, Any]:
        """Trial counts, what was left out, and the cross-validated accuracy."""
        return copy.deepcopy(self._calibration)

    @property
    def _needed(self) -> tuple[str, ...]:
        names = self.ch_names
        return tuple(names[int(pick)] for pick in self._entries["picks"])

    @property
    def _score_scale(self) -> float:
        return self._number("score_scale")

    @property
    def _state(self) -> model_file.Entries:
        """The entries that learning changes, with the defaults of any that the file predates."""
        defaults = {name: [e.default] for name, e in ENTRIES.items() if e.default is not None}
        entries = defaults | self._entries
        return {name: value for name, value in entries.items() if name.startswith("state.")}

    @cached_property
    def _identity(self) -> str:
        """The same for a calibration and for every state adapted from it."""
        digest = hashlib.sha256()
        for name, value in self._entries.items():
            if not name.startswith("state.") and name != "checkpoint":
                digest.update(name.encode())
                digest.update(value)
        return digest.hexdigest()[:32]

    def _number(self, name: str) -> float:
        return float(self._entries[name][0])

    def __reduce__(self) -> tuple[type["Model"], tuple[bytes]]:
        return Model, (self._data,)

    def __repr__(self) -> str:
        return (
            f"<bcimod.Model: {self.pipeline}, {self.adapt}; {', '.join(self.classes)}; "
            f"{len(self.ch_names)} channels at {self.sfreq:g} Hz>"
        )


def load(path: PathLike) -> Model:
    """Read a model that `Model.save` or `Decoder.save` wrote.

    Parameters
    ----------
    path : str or path-like
        The model file.

    Returns
    -------
    Model
        The model, with any learning that was saved in it.

    Raises
    ------
    bcimod.Error
        If the file cannot be read, is not a model, or is damaged.
    """
    data = read_bytes(path)
    try:
        return Model(data)
    except Error as error:
        raise Error(f"cannot load {path}: {error}") from None


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise Error(f"expected a model from calibrate or load, not {type(model).__name__}")
