"""The module's parameters, and what it knows of the other modules' parameters and states."""

import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from bcimod.errors import Error
from bcimod.recordings import bci2000_header as header
from bcimod.recordings.bci2000_header import Parameter, State

_T = TypeVar("_T")

# Users' parameter files and scripts hold these names. The tags steer the Operator's dialog.
PARAMETERS = tuple(
    f"Filtering:bcimod {line}"
    for line in (
        "string BcimodModel= % % % % // model file from bcimod calibrate (inputfile)",
        "string BcimodServer= % % % % // address of a running bcimod serve; empty to start one",
        "int BcimodLearning= 1 1 0 1 // adapt to the signal (boolean)",
        "string BcimodStateDir= % % % % "
        "// where the module's own server keeps learning; empty to forget it on exit (directory)",
        "string BcimodStream= % % % % "
        "// name under which learning is kept; empty for SubjectName and SubjectSession",
        "string BcimodKeys= % % % % // client file from bcimod keys, if needed (inputfile)",
        "list BcimodCues= 0 % % % // for each class its cue, such as TargetCode:1; empty for auto",
        "int BcimodTrialStart= 0 0 0 1 // a trial begins 0: at its cue, 1: with Feedback "
        "(enumeration)",
        "string BcimodErrorState= % % % % // state that holds an error signal; empty for none",
        "float BcimodErrorScale= 1 1 % % // value of that state for a certain error",
        "float BcimodTimeout= 0.5 0.5 % % // longest wait for the server, in blocks or with a unit",
    )
)

_TIME_UNITS = {"s": 1.0, "ms": 1e-3}


class System:
    """The parameters and states that the Operator has sent. Names are compared without case."""

    def __init__(self) -> None:
        self._lines: dict[str, bytes] = {}
        self._states: dict[str, State] = {}
        for line in PARAMETERS:
            self.add_parameter(line.encode())

    def add_parameter(self, line: bytes) -> None:
        # Read only on demand, so that an oddity in another module's line does no harm.
        if name := header.parameter_name(line):
            self._lines[name.lower()] = line

    def add_state(self, line: bytes) -> None:
        try:
            state = header.parse_state(line)
        except Error:
            return  # if the module needs it, it is reported as missing later
        self._states[state.name.lower()] = state

    def parameter(self, name: str) -> Parameter | None:
        line = self._lines.get(name.lower())
        return None if line is None else header.parse_parameter(line)

    def values(self, name: str) -> tuple[str, ...]:
        parameter = self.parameter(name)
        return parameter.values if parameter else ()

    def text(self, name: str) -> str:
        """A parameter's first value; empty if there is none."""
        return next(iter(self.values(name)), "").strip()

    def state(self, name: str) -> State | None:
        return self._states.get(name.lower())


@dataclass(frozen=True)
class Settings:
    """The values of `PARAMETERS`, checked."""

    model: str
    server: str
    learning: bool
    state_dir: str
    stream: str
    keys: str
    cues: tuple[str, ...]
    start_with_feedback: bool
    error_state: str
    error_scale: float
    timeout: float  # seconds


def read_settings(system: System, block_duration: float) -> Settings:
    def convert(name: str, parse: Callable[[str], _T]) -> _T:
        try:
            return parse(system.text(name))
        except Error as error:
            raise Error(f"{name}: {error}") from None

    settings = Settings(
        model=convert("BcimodModel", _path),
        server=system.text("BcimodServer"),
        learning=convert("BcimodLearning", _switch),
        state_dir=convert("BcimodStateDir", _path),
        stream=system.text("BcimodStream") or _session_name(system),
        keys=convert("BcimodKeys", _path),
        cues=tuple(cue for cue in system.values("BcimodCues") if cue),
        start_with_feedback=convert("BcimodTrialStart", _switch),
        error_state=system.text("BcimodErrorState"),
        error_scale=convert("BcimodErrorScale", lambda text: _positive(header.number(text))),
        timeout=convert("BcimodTimeout", lambda text: _seconds(text, block_duration)),
    )
    if not settings.model and not settings.server:
        raise Error("set BcimodModel, on the Filtering tab, to a file from bcimod calibrate")
    return settings


def _path(text: str) -> str:
    return text.strip('"')  # Windows Explorer copies a path in quotes


def _switch(text: str) -> bool:
    if text not in ("0", "1"):
        raise Error(f"{text!r} is neither 0 nor 1")
    return text == "1"


def _positive(value: float) -> float:
    if value <= 0:
        raise Error(f"{value:g} is not above 0")
    return value


def _seconds(text: str, block_duration: float) -> float:
    """A duration as BCI2000 writes it: without a unit it counts blocks."""
    value, unit = header.quantity(text)
    if unit and unit not in _TIME_UNITS:
        raise Error(f"{text!r} is neither a number of blocks nor a time in s or ms")
    return _positive(value) * _TIME_UNITS.get(unit, block_duration)


def _session_name(system: System) -> str:
    """A valid stream name that no other participant or session shares."""
    name = f"{system.text('SubjectName')}-{system.text('SubjectSession')}"
    if re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}", name):
        return name
    return f"{re.sub(r'[^A-Za-z0-9]', '', name)[:50]}{zlib.crc32(name.encode()):08x}"
