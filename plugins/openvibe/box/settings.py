"""The box's settings, which OpenViBE hands over as text."""

from __future__ import annotations

import math
import re
from typing import Mapping, NamedTuple, Sequence

from . import wire

# Saved scenarios hold these names and values, so they must keep their meaning.
DEFAULTS = {
    "Server": "tcp://127.0.0.1:5555",
    "Classes": "OVTK_GDF_Left, OVTK_GDF_Right",
    "Stream": "openvibe",
    "Learning": "trial",
    "Timeout (s)": "0.1",
}
_LEARNING = ("trial", "self-paced", "off")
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


def _text(given: Mapping[str, str], name: str) -> str:
    return given.get(name, DEFAULTS[name]).strip()


def split_endpoint(server: str) -> tuple[str, int]:
    parts = _ENDPOINT.fullmatch(server)
    if not parts or not 0 < int(parts.group(2)) < 65536:
        raise SettingError(f"Server must look like {DEFAULTS['Server']}, not {server!r}")
    return parts.group(1), int(parts.group(2))


def parse(given: Mapping[str, str]) -> Settings:
    host, port = split_endpoint(_text(given, "Server"))
    learning = _text(given, "Learning").lower()
    if learning not in _LEARNING:
        raise SettingError(f"Learning must be one of {', '.join(_LEARNING)}, not {learning!r}")
    seconds = _text(given, "Timeout (s)")
    try:
        timeout = float(seconds)
    except ValueError:
        timeout = math.nan
    if not 0 < timeout <= 3600:
        raise SettingError(f"Timeout (s) must be above 0 and at most 3600, not {seconds!r}")
    try:
        address = wire.resolve(host.strip("[]"), port)
    except (OSError, UnicodeError) as error:
        raise SettingError(f"Server names an unknown host, {host}") from error
    return Settings(f"tcp://{host}:{port}", address, _text(given, "Stream"), learning, timeout)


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


def match(slots: Sequence[Slot], cues: Mapping[str, Sequence[str]]) -> list[str]:
    """The class of each slot, given the event names that cue each class of a model."""
    cued = {event: name for name, events in cues.items() for event in events}
    named = {name.lower(): name for name in cues}
    names = [slot.name or cued.get(str(slot.code)) or named.get(slot.hint, "") for slot in slots]
    if sorted(names) != sorted(cues):
        example = ", ".join(
            f"{name}={next(filter(str.isdecimal, events), 'STIMULATION')}"
            for name, events in cues.items()
        )
        raise SettingError(f"Classes does not fit the served model; set it to: {example}")
    return names
