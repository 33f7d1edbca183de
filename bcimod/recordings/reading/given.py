"""What a user says of a file that does not say it itself."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bcimod.common.options import Options, names, number, option
from bcimod.errors import Error, warn
from bcimod.recordings.units import microvolts_per

STEM = "{stem}"  # in the path of events or labels, the recording's name without its extension
SKIPPED = ("", "-")  # among the names of channels or columns, one to leave out
AXES = ("trials", "channels", "samples")
RATE_TOLERANCE = 1e-3  # sampling rates that differ by less than this share count as equal

HOW_TO_BUILD = "or load it yourself and call bcimod.Recording(data, sfreq, ch_names, events)"


def _text(value: Any) -> str:
    if not isinstance(value, str | int) or value == "":
        raise ValueError("a name")
    return str(value)


def _path(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise ValueError("the path of a file")
    return os.fspath(value)


def _unit(value: Any) -> str:
    if not (isinstance(value, str) and microvolts_per(value)):
        raise ValueError("a voltage such as V, mV or uV")
    return value


def _names(value: Any) -> tuple[str, ...]:
    return tuple(name.strip() for name in names(value))


def _axes(value: Any) -> tuple[str, ...]:
    axes = names(value.replace(" ", "").split(",") if isinstance(value, str) else value)
    if sorted(axes) not in (sorted(AXES), sorted(AXES[1:])):
        raise ValueError("channels, samples and perhaps trials, in the file's order")
    return axes


@dataclass(frozen=True)
class Given(Options):
    """The options of `read`, each of which is also a flag of the commands that read."""

    events: str | None = option(
        None, _path, f"A table or .mat file of events to add. {STEM} is the recording's name."
    )
    labels: str | None = option(
        None, _path, f"A table or .mat file with each cue's class. {STEM} is the recording's name."
    )
    labels_at: str | None = option(None, _text, "The event that the labels belong to.")
    trigger: str | None = option(None, _text, "A channel or column that holds event codes.")
    cut: float | None = option(
        None, number(0.5, 1e6), "Repeat each event after this many seconds, while its block lasts."
    )
    sfreq: float | None = option(None, number(1e-3, 1e9), "The sampling rate in Hz.")
    ch_names: tuple[str, ...] | None = option(
        None, _names, "A name for each channel, or for each column of a table; - skips one."
    )
    unit: str | None = option(None, _unit, "The unit of values that have none, such as V.")
    axes: tuple[str, ...] | None = option(
        None, _axes, "The order of an array's axes, such as trials,channels,samples."
    )
    signal: str | None = option(
        None, _text, "The XDF stream or .mat variable to read, or one for each class."
    )


def choose_rate(path: Path, given: Given, stated: float | None) -> float | None:
    """The rate that was given, or else the one in a header that is written by hand or by script."""
    if given.sfreq and stated and abs(stated / given.sfreq - 1) > RATE_TOLERANCE:
        warn(f"{path} states a rate of {stated:g} Hz, but is read at {given.sfreq:g} Hz as given")
    return given.sfreq or stated


def missing(fact: str, name: str, example: str) -> Error:
    """The refusal of a file that lacks a fact, which the option `name` gives."""
    flag = name.replace("_", "-")
    return Error(f"{fact}; give it as in --{flag} {example}, or with {name}= in Python")
