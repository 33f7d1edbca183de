"""Each channel's place on the head and its health, with the cause in words."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bcimod.bridge.protocol import Message
from bcimod.common.arrays import Floats
from bcimod.monitor.source import ServedModel
from bcimod.monitor.words import Level, Status, counted, duration, series, status
from bcimod.recordings.channels import electrode
from bcimod.recordings.positions import standard_positions

REMEMBERED = 30.0  # seconds for which a fault that has passed is still shown
ODD_AMPLITUDE = 4.0  # a channel that has changed by this factor more than the median one stands out
_MOST_FINDINGS = 6


class Cause(NamedTuple):
    state: str  # follows "C3 is"
    of_few: str  # the likely cause, if a few channels have the fault
    of_most: str


_CAUSES = {
    "flat": Cause(
        "flat",
        "The lead may be unplugged, or the amplifier's input saturated.",
        "Check that the amplifier is on, and the ground and reference electrodes.",
    ),
    "nonfinite": Cause(
        "missing samples",
        "The host sends NaN or infinity in their place.",
        "Blocks were lost on their way here, or the host sends NaN.",
    ),
    "artifact": Cause(
        "very noisy",
        "The electrode may be loose or dry, or its lead is moving.",
        "The participant may be moving, or the ground or reference electrode is loose.",
    ),
}
_PHASES = {
    "present": "",
    "excluded": " Decoding goes on with an estimate from the other channels.",
}


def locate_on_head(channels: Sequence[str]) -> list[list[float] | None]:
    """Each channel's position, or None. A derivation such as C3-Cz lies at its first electrode."""
    known = standard_positions()
    found: dict[tuple[float, ...], int] = {}
    for index, channel in enumerate(channels):
        name = re.split(r"[-:_/ ]+", electrode(channel))[0]
        if name in known:
            found.setdefault(tuple(known[name].round(3).tolist()), index)
    if 2 * len(found) <= len(channels):  # in a cap numbered A1 to H32, C3 and F3 mean nothing
        found = {}
    places = {index: list(place) for place, index in found.items()}
    return [places.get(index) for index in range(len(channels))]


def shown_name(channel: str) -> str:
    """Without the dots and spaces that pad the names in a file."""
    return channel.strip(". ") or channel


class Electrodes:
    """The health of one stream's channels."""

    def __init__(self, model: ServedModel) -> None:
        self._names, self._origin = [shown_name(name) for name in model.channels], model.origin
        self._faults: dict[int, tuple[str, str]] = {}  # by channel: the kind and the phase
        self._last: dict[int, tuple[str, float]] = {}  # by channel: the last kind, and when
        self._hum: list[int] = []  # the channels that have far more of it than the others
        self._common_hum = False
        # A starter has no calibration, so its amplitudes are compared with the first that count.
        self._reference: Floats | float | None = None if model.is_starter else 1.0
        self._amplitudes: Floats | None = None

    def update(self, described: Message, settled: bool, now: float) -> None:
        """Take the server's description of a stream, which is `settled` once it has learned."""
        faults = described["faults"]
        self._faults = {channel: (kind, phase) for channel, kind, phase in faults}
        if not self._are_most(len(faults)):  # a fault of the whole cap points at no electrode
            self._last |= {channel: (kind, now) for channel, kind, _ in faults}
        if levels := described["levels"]:
            self._hum, self._common_hum = levels["hum"], levels["common_hum"]
            amplitudes = np.nan_to_num(levels["amplitudes"]).clip(1e-100, 1e100)
            if self._reference is None and settled and not faults:
                self._reference = amplitudes
            if self._reference is not None:
                self._amplitudes = amplitudes / self._reference

    @property
    def amplitude(self) -> float | None:
        """That of the median channel, as a multiple of its own in calibration."""
        return None if self._amplitudes is None else float(np.median(self._amplitudes))

    def view(self, now: float) -> Message:
        """Each channel's level, and the findings with the gravest first."""
        levels: list[Level] = ["good"] * len(self._names)
        findings = []
        for channels, finding in (*self._present(), *self._odd(), *self._past(now)):
            findings.append(finding)
            for channel in channels:
                if levels[channel] == "good":
                    levels[channel] = finding["level"]
        findings.sort(key=lambda finding: ("bad", "warning", "idle").index(finding["level"]))
        return {"levels": levels, "findings": findings[:_MOST_FINDINGS]}

    def _present(self) -> list[tuple[list[int], Status]]:
        groups = defaultdict(list)
        for channel, fault in self._faults.items():
            groups[fault].append(channel)
        findings = []
        for (kind, phase), channels in groups.items():
            subject = self._subject(channels, "is", "are")
            if phase == "recovering":
                detail = "It is used again after a few seconds without a fault."
                findings.append((channels, status("warning", f"{subject} recovering", detail)))
                continue
            cause = _cause(kind)
            detail = cause.of_most if self._are_most(len(channels)) else cause.of_few
            title = f"{subject} {cause.state}"
            findings.append((channels, status("bad", title, detail + _PHASES[phase])))
        return findings

    def _odd(self) -> list[tuple[list[int], Status]]:
        """What the engine puts up with, but may be the first sign of a poor contact."""
        findings = []
        if channels := [channel for channel in self._hum if channel not in self._faults]:
            title = f"{self._subject(channels, 'picks', 'pick')} up mains hum"
            detail = "The decoder filters it out, but the contact may be poor."
            findings.append((channels, status("warning", title, detail)))
        if self._common_hum:
            detail = "It is filtered out. If it is new, check the ground."
            findings.append(([], status("idle", "Most channels pick up mains hum", detail)))
        if self._amplitudes is None:
            return findings
        relative = self._amplitudes / np.median(self._amplitudes)
        explained = {*self._faults, *self._hum}
        for odd, state, detail in (
            (relative > ODD_AMPLITUDE, "noisier", "Check for poor contact, or tense muscles."),
            (relative < 1 / ODD_AMPLITUDE, "weaker", "Gel may have bridged it to the reference."),
        ):
            if channels := [int(c) for c in np.flatnonzero(odd) if c not in explained]:
                title = (
                    f"{self._subject(channels, 'is', 'are')} much {state} than at {self._origin}"
                )
                findings.append((channels, status("warning", title, detail)))
        return findings

    def _past(self, now: float) -> list[tuple[list[int], Status]]:
        groups = defaultdict(list)
        for channel, (kind, when) in sorted(self._last.items(), key=lambda item: -item[1][1]):
            if channel not in self._faults and now - when < REMEMBERED:
                groups[kind].append(channel)
        findings = []
        for kind, channels in groups.items():
            ago = duration(now - self._last[channels[0]][1])
            title = f"{self._subject(channels, 'was', 'were')} {_cause(kind).state} {ago} ago"
            findings.append((channels, status("warning", title)))
        return findings

    def _are_most(self, count: int) -> bool:
        return count > 1 and 2 * count > len(self._names)

    def _subject(self, channels: list[int], singular: str, plural: str) -> str:
        if len(channels) == len(self._names) > 1:
            return f"All {counted(len(channels), 'channel')} {plural}"
        names = series([self._names[channel] for channel in channels])
        return f"{names} {singular if len(channels) == 1 else plural}"


def _cause(kind: str) -> Cause:
    return _CAUSES.get(kind, Cause(f"flagged as {kind}", "", ""))
