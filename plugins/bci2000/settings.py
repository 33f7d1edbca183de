"""The module's parameters, and what it knows of the other modules' parameters and states."""

import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import TypeVar

from bcimod.bridge.streams import STREAM_NAME
from bcimod.decoding.decoder import CONTROL_GAIN, CONTROL_SMOOTHING, MAX_CONTROL_SETTING
from bcimod.errors import Error
from bcimod.recordings import bci2000_header as header
from bcimod.recordings.bci2000_header import Parameter, State

_T = TypeVar("_T")

# Users' parameter files and scripts hold these names. The tags steer the Operator's dialog.
RESET_OFF = (
    "Filtering:bcimod int BcimodReset= 0 0 0 1 "
    "// start from the model at Set Config, and forget what the stream has learned (boolean)"
)
_FILTERING = tuple(
    f"Filtering:bcimod {line}"
    for line in (
        "string BcimodModel= % % % % // from bcimod starter or bcimod calibrate (inputfile)",
        "string BcimodServer= % % % % // address of a running bcimod serve; empty to start one",
        "int BcimodLearning= 1 1 0 2 // learning is 0: off, 1: unsupervised, 2: supervised "
        "(enumeration)",
        f"float BcimodGain= {CONTROL_GAIN:g} {CONTROL_GAIN:g} % % // multiplies the control signal",
        f"float BcimodSmoothing= {CONTROL_SMOOTHING:g}s {CONTROL_SMOOTHING:g}s % % "
        "// time constant of the control signal, in blocks or with a unit",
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
        "int BcimodMonitor= 0 0 0 1 // show the session on a page for a browser (boolean)",
    )
)
PARAMETERS = (
    *_FILTERING,
    RESET_OFF,
    "Visualize:Processing%20Stages int VisualizeBcimod= 0 0 0 1 "
    "// Visualize bcimod's control signal and trials (boolean)",
)

_TIME_UNITS = {"s": 1.0, "ms": 1e-3}
_SESSION_STREAM = "${SubjectName}-${SubjectSession}"
_REFERENCE = re.compile(r"\$\{(\w+)\}")  # to a parameter, as in BCI2000's own DataFile


class Learning(Enum):
    """The values of BcimodLearning."""

    OFF = "0"
    UNSUPERVISED = "1"
    SUPERVISED = "2"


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
    learning: Learning
    reset: bool
    gain: float
    smoothing: float  # seconds
    visualize: bool
    monitor: bool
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

    def seconds(text: str) -> float:
        return _seconds(text, block_duration)

    settings = Settings(
        model=convert("BcimodModel", _path),
        server=system.text("BcimodServer"),
        learning=convert("BcimodLearning", _learning),
        reset=convert("BcimodReset", _switch),
        gain=convert("BcimodGain", lambda text: _control_setting(header.number(text))),
        smoothing=convert("BcimodSmoothing", lambda text: _control_setting(seconds(text))),
        visualize=convert("VisualizeBcimod", _switch),
        monitor=convert("BcimodMonitor", _switch),
        state_dir=convert("BcimodStateDir", _path),
        stream=convert("BcimodStream", lambda text: _stream_name(text or _SESSION_STREAM, system)),
        keys=convert("BcimodKeys", _path),
        cues=tuple(cue for cue in system.values("BcimodCues") if cue),
        start_with_feedback=convert("BcimodTrialStart", _switch),
        error_state=system.text("BcimodErrorState"),
        error_scale=convert("BcimodErrorScale", lambda text: _positive(header.number(text))),
        timeout=convert("BcimodTimeout", lambda text: _positive(seconds(text))),
    )
    if settings.learning is Learning.SUPERVISED and settings.error_state:
        raise Error("clear BcimodErrorState, since supervised learning takes each cue's class")
    return settings


def _path(text: str) -> str:
    return text.strip('"')  # Windows Explorer copies a path in quotes


def _switch(text: str) -> bool:
    if text not in ("0", "1"):
        raise Error(f"{text!r} is neither 0 nor 1")
    return text == "1"


def _learning(text: str) -> Learning:
    try:
        return Learning(text)
    except ValueError:
        raise Error(f"{text!r} is not 0 (off), 1 (unsupervised) or 2 (supervised)") from None


def _control_setting(value: float) -> float:
    if not 0 <= value <= MAX_CONTROL_SETTING:
        raise Error(f"{value:g} is not from 0 to {MAX_CONTROL_SETTING:g}")
    return value


def _positive(value: float) -> float:
    if value <= 0:
        raise Error(f"{value:g} is not above 0")
    return value


def _seconds(text: str, block_duration: float) -> float:
    """A duration as BCI2000 writes it: without a unit it counts blocks."""
    value, unit = header.quantity(text)
    if unit and unit not in _TIME_UNITS:
        raise Error(f"{text!r} is neither a number of blocks nor a time in s or ms")
    return value * _TIME_UNITS.get(unit, block_duration)


def _stream_name(text: str, system: System) -> str:
    """Fill in parameters such as ${SubjectName}. Different values give different, valid names."""

    def value(reference: re.Match[str]) -> str:
        if system.parameter(reference[1]) is None and text != _SESSION_STREAM:
            raise Error(f"there is no parameter {reference[1]}")
        return system.text(reference[1])

    name, references = _REFERENCE.subn(value, text)
    if not references or STREAM_NAME.fullmatch(name):
        return name
    return f"{re.sub(r'[^A-Za-z0-9]', '', name)[:50]}{zlib.crc32(name.encode()):08x}"
