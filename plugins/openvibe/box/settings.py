"""The box's settings, which OpenViBE hands over as text."""

from __future__ import annotations

import math
import re
from typing import Mapping, NamedTuple, Sequence

from . import wire

# Saved scenarios hold these names and values, so they must keep their meaning. New ones go last,
# since OpenViBE hands the settings of a metabox over by position.
DEFAULTS = {
    "Server": "tcp://127.0.0.1:5555",
    "Classes": "OVTK_GDF_Left, OVTK_GDF_Right",
    "Stream": "openvibe",
    "Learning": "trial",
    "Timeout (s)": "0.1",
    "Start afresh": "false",
    "Feedback": "probabilities",
    "Gain": "1",
    "Smoothing (s)": "0.25",
}
LEARNING = ("trial", "supervised", "self-paced", "off")
_LONGEST_TIMEOUT = 3600  # seconds
_CONTROL_LIMIT = 1000  # the protocol's, for gain and smoothing
_ENDPOINT = re.compile(r"(?:tcp://)?([\w.-]+|\[[0-9a-fA-F:]+\]):([0-9]{1,5})")


class SettingError(ValueError):
    """The message says which setting to change."""


class Slot(NamedTuple):
    """One element of the output vector."""

    code: int  # the stimulation that cues the class, and that announces a decision for it
    name: str  # the class, if the user named it
    hint: str  # the class that the stimulation's name suggests: "left" for OVTK_GDF_Left


class Settings(NamedTuple):
    endpoint: str
    address: wire.Address
    stream: str
    learning: str
    timeout: float
    afresh: bool
    feedback: str
    gain: float
    smoothing: float


def _text(given: Mapping[str, str], name: str) -> str:
    return given.get(name, DEFAULTS[name]).strip()


def _choice(given: Mapping[str, str], name: str, choices: Sequence[str]) -> str:
    text = _text(given, name)
    if text.lower() not in choices:
        raise SettingError(f"{name} must be one of {', '.join(choices)}, not {text!r}")
    return text.lower()


def _number(given: Mapping[str, str], name: str, most: int) -> float:
    text = _text(given, name)
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value <= most:
        raise SettingError(f"{name} must be a number from 0 to {most}, not {text!r}")
    return value


def split_endpoint(server: str) -> tuple[str, int]:
    parts = _ENDPOINT.fullmatch(server)
    if not parts or not 0 < int(parts.group(2)) < 65536:
        raise SettingError(f"Server must look like {DEFAULTS['Server']}, not {server!r}")
    return parts.group(1), int(parts.group(2))


def parse(given: Mapping[str, str]) -> Settings:
    host, port = split_endpoint(_text(given, "Server"))
    timeout = _number(given, "Timeout (s)", _LONGEST_TIMEOUT)
    if timeout == 0:
        raise SettingError("Timeout (s) must be above 0")
    try:
        address = wire.resolve(host.strip("[]"), port)
    except (OSError, UnicodeError) as error:
        raise SettingError(f"Server names an unknown host, {host}") from error
    return Settings(
        endpoint=f"tcp://{host}:{port}",
        address=address,
        stream=_text(given, "Stream"),
        learning=_choice(given, "Learning", LEARNING),
        timeout=timeout,
        afresh=_choice(given, "Start afresh", ("false", "true")) == "true",
        feedback=_choice(given, "Feedback", ("probabilities", "control")),
        gain=_number(given, "Gain", _CONTROL_LIMIT),
        smoothing=_number(given, "Smoothing (s)", _CONTROL_LIMIT),
    )


def parse_slots(given: Mapping[str, str], codes: Mapping[str, int]) -> list[Slot]:
    """Read Classes, whose entries are STIMULATION or CLASS=STIMULATION, by name or by code."""
    slots = []
    for entry in _text(given, "Classes").split(","):
        name, _, stimulation = (part.strip() for part in entry.rpartition("="))
        if stimulation in codes:
            code = codes[stimulation]
        elif re.fullmatch("[0-9]{1,15}|0x[0-9a-fA-F]{1,12}", stimulation):
            code = int(stimulation, 16 if "x" in stimulation else 10)
        else:
            raise SettingError(f"Classes holds {stimulation!r}, which is not a stimulation")
        slots.append(Slot(code, name, stimulation.rpartition("_")[2].lower()))
    if len({slot.code for slot in slots}) < max(len(slots), 2):
        raise SettingError("Classes must list two or more stimulations, each once")
    return slots
