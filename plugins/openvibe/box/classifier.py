"""The box itself: OpenViBE's chunks in, feedback and decisions out."""

from __future__ import annotations

import math
from typing import Any

from . import feedback, settings
from .link import Answer, Link
from .matching import numbered
from .tally import Tally
from .timeline import Block, Timeline

_INPUTS = ["Signal", "Stimulations"]
_OUTPUTS = ["StreamedMatrix", "Stimulations", "StreamedMatrix"]  # the last, the bar, is optional
_UNDECIDED = 33024  # OVTK_StimulationId_Label_00, as OpenViBE's own classifiers reject
_ERROR_SIGNAL = {897: 0.0, 898: 1.0}  # OVTK_GDF_Correct and OVTK_GDF_Incorrect
_QUIET = 10.0  # seconds for which a flag must be absent to be news again
_FIRST_TRIAL = 60.0  # seconds of signal in which a Graz run has long had one


def say(text: str) -> None:
    print("bcimod:", text)  # never flushed: that would drop the text before OpenViBE logs it


def start(box: Any, host: Any) -> Classifier | None:
    """The classifier for an OVBox, or None if it cannot work. `host` has OpenViBE's classes."""
    inputs, outputs = ([port.type() for port in ports] for ports in (box.input, box.output))
    if inputs != _INPUTS or outputs not in (_OUTPUTS, _OUTPUTS[:-1]):
        say(
            "the box does nothing: its inputs must be Signal and Stimulations, "
            "and its outputs Streamed matrix, Stimulations and, for the Graz bar, Streamed matrix"
        )
        return None
    try:
        slots = settings.parse_slots(box.setting, host.OpenViBE_stimulation)
        return Classifier(box, host, settings.parse(box.setting), slots)
    except settings.SettingError as error:
        say(f"the box does nothing: {error}")
        return None


class Classifier:
    """Answers every block of signal with a vector and a set of stimulations, whatever happens."""

    def __init__(
        self, box: Any, host: Any, chosen: settings.Settings, slots: list[settings.Slot]
    ) -> None:
        self._box, self._host, self._settings, self._slots = box, host, chosen, slots
        self._timeline = Timeline(patience=chosen.timeout)
        self._link: Link | None = None
        self._sample_period = 0.0
        self._written_until = 0.0
        self._ending = False
        self._decisions: list[int] = []  # to go out with the next block
        self._flagged: dict[str, float] = {}  # when each flag was last seen
        self._blocks = self._unanswered = 0
        self._trial_due = _FIRST_TRIAL if chosen.learning in ("trial", "supervised") else math.inf
        self._tally = Tally()
        self._from_control = chosen.feedback == "control"
        self._sides = feedback.sides([slot.code for slot in slots])
        self._bar = box.output[2] if len(box.output) == len(_OUTPUTS) else None
        labels = [slot.name or slot.hint for slot in slots]
        box.output[0].append(host.OVStreamedMatrixHeader(0.0, 0.0, [len(slots)], labels))
        box.output[1].append(host.OVStimulationHeader(0.0, 0.0))
        if self._bar is not None:
            self._bar.append(host.OVStreamedMatrixHeader(0.0, 0.0, [1], ["bar"]))
        elif self._sides != (0, 1):
            say("a Graz display takes the first two Classes as left and right; put those first")

    def process(self) -> None:
        now = self._box.getCurrentTime()
        self._read_stimulations(self._box.input[1])
        self._read_signal(self._box.input[0], now)
        link = self._link
        if link is None:
            return
        self._note(link.advance())  # opening, late replies and recovery
        for block in self._timeline.release(now):
            self._write(block, self._decode(link, block))
        if self._ending and self._timeline.empty:
            end, self._ending = self._written_until, False
            self._box.output[0].append(self._host.OVStreamedMatrixEnd(end, end))
            self._box.output[1].append(self._host.OVStimulationEnd(end, end))
            if self._bar is not None:
                self._bar.append(self._host.OVStreamedMatrixEnd(end, end))

    def close(self) -> None:
        if self._link is not None:
            self._link.close()
            summary = self._tally.summary(self._link.cues)
            if summary:
                say(summary)
        if self._unanswered:
            say(f"{self._unanswered} of {self._blocks} blocks had no answer in time")

    def _read_stimulations(self, queue: Any) -> None:
        while len(queue):
            chunk = queue.pop()
            is_set = isinstance(chunk, self._host.OVStimulationSet)
            dated = [(item.date, int(item.identifier)) for item in chunk] if is_set else []
            ended = isinstance(chunk, self._host.OVStimulationEnd)
            self._timeline.add_stimulations(dated, math.inf if ended else chunk.endTime)

    def _read_signal(self, queue: Any, now: float) -> None:
        while len(queue):
            chunk = queue.pop()
            if isinstance(chunk, self._host.OVSignalHeader):
                self._begin(chunk)
            elif isinstance(chunk, self._host.OVSignalBuffer) and self._link is not None:
                self._timeline.add_signal(chunk.startTime, chunk, now)
            elif isinstance(chunk, self._host.OVSignalEnd):
                self._ending = True

    def _begin(self, header: Any) -> None:
        if self._link is not None:
            self._link.close()
            self._link = None
        (channels, size), sfreq = header.dimensionSizes, header.samplingRate
        if min(channels, size, sfreq) < 1:
            say(f"the box does nothing: its signal is {channels} x {size} samples at {sfreq} Hz")
            return
        labels = header.dimensionLabels[:channels]
        names = [label.strip() or number for label, number in zip(labels, numbered(channels))]
        self._sample_period = 1 / sfreq
        self._timeline.describe(channels, size, sfreq)
        stimulations = self._host.OpenViBE_stimulation
        self._link = Link(self._settings, self._slots, stimulations, sfreq, names, say)

    def _decode(self, link: Link, block: Block) -> list[float]:
        for delay, code in block.late:
            if any(code == slot.code for slot in self._slots):
                say(f"cue {code} came {delay:.3f} s late; take cues from the signal's own source")
        link.submit_block(block.data, block.samples, block.events)
        for _, code in block.events:
            if code in _ERROR_SIGNAL:
                link.submit("feedback", error=_ERROR_SIGNAL[code])
        answers = link.advance()
        self._note(answers)
        self._blocks += 1
        if answers and link.current:
            self._trial_due -= block.end - block.start
            if self._trial_due < 0:
                self._trial_due = math.inf
                say("no trial yet, so nothing is learned; do the cues reach the second input?")
            return self._vector(answers[-1])
        self._unanswered += 1
        return [1 / len(self._slots)] * len(self._slots)

    def _vector(self, answer: Answer) -> list[float]:
        if self._from_control:
            if answer.control is not None:
                return feedback.shares(answer.control)
            self._from_control = False
            say("this server is too old to send control, so feedback is from its probabilities")
        return answer.proba

    def _note(self, answers: list[Answer]) -> None:
        now = self._box.getCurrentTime()
        for answer in answers:
            for flag in answer.flags:
                if now > self._flagged.get(flag, -math.inf) + _QUIET:
                    say(f"at {now:.1f} s, {flag}")
                self._flagged[flag] = now
            for winner, trial in answer.trials:
                self._decisions.append(_UNDECIDED if winner is None else self._slots[winner].code)
                self._trial_due = math.inf
                say(self._tally.add(trial))

    def _write(self, block: Block, vector: list[float]) -> None:
        host = self._host
        decisions = host.OVStimulationSet(self._written_until, block.end)  # may leave no gap
        for code in self._decisions:
            decisions.append(host.OVStimulation(code, block.end - self._sample_period, 0.0))
        self._decisions.clear()
        self._written_until = block.end
        self._box.output[0].append(host.OVStreamedMatrixBuffer(block.start, block.end, vector))
        self._box.output[1].append(decisions)
        if self._bar is not None:
            middle = (block.start + block.end) / 2
            first, second = feedback.bar_values(*(vector[side] for side in self._sides))
            self._bar.append(host.OVStreamedMatrixBuffer(block.start, middle, [first]))
            self._bar.append(host.OVStreamedMatrixBuffer(middle, block.end, [second]))
