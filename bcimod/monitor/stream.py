"""All that the page shows of one stream."""

import itertools

import msgpack

from bcimod.bridge.protocol import Message
from bcimod.monitor.drift import Drift
from bcimod.monitor.electrodes import Electrodes
from bcimod.monitor.source import ServedModel
from bcimod.monitor.timing import Timing
from bcimod.monitor.trace import Trace
from bcimod.monitor.trials import Trials
from bcimod.monitor.words import Status, counted, duration, status

_SILENCE = 2.0  # seconds without a block, or three blocks' worth, that count as no signal
_revisions = itertools.count(1)


class StreamView:
    """A named stream keeps its view when it is opened again."""

    def __init__(self, title: str, model: ServedModel) -> None:
        self.title = title
        self.revision = next(_revisions)  # changes whenever `history` does
        self._model = model
        self._described: Message | None = None  # by the server, while the stream is open
        self._newest: Message | None = None  # the reply to the last block
        self._electrodes = Electrodes(model)
        self._trace, self._timing = Trace(model), Timing(model.sfreq)
        self._trials, self._drift = Trials(model.classes), Drift(len(model.classes))

    @property
    def is_open(self) -> bool:
        return self._described is not None

    def add_record(self, record: Message) -> None:
        classes = self._model.classes
        if record["kind"] == "trial":
            cue, label = (self._model.index(record[name]) for name in ("cue", "label"))
            unadapted, distances = record.get("unadapted") or (None, None)
            self._trials.add(cue, label, unadapted, record["ok"] and not record["paused"])
            if distances:
                self._drift.add(distances, cue)
        elif record["kind"] == "feedback":
            self._trials.feedback += record["used"]
        elif record["kind"] == "reset":
            self._trials, self._drift = Trials(classes), Drift(len(classes))
        self.revision = next(_revisions)

    def add_block(
        self, received: float, answered: float, end: int, samples: int, reply: bytes
    ) -> None:
        if samples:
            self._newest = unpacked = msgpack.unpackb(reply)
            lost = self._timing.add(received, answered, end, samples)
            self._trace.add(unpacked, end, samples + lost)

    def interrupt(self) -> None:
        """Some of its blocks may have gone unseen."""
        self._timing.interrupt()

    def describe(self, described: Message | None, now: float) -> None:
        """Take the server's description of the stream, or None if it is not open."""
        self._described = described
        self._trace.set_open(described["open_trials"] if described else [])
        if described is None:
            self.interrupt()
        elif self.is_live(now):
            settled = self._trials.usable > 0 or self._drift.count > 0
            self._electrodes.update(described, settled, now)
            healthy = self._newest and self._newest["ok"]
            if described["unadapted"] and healthy and not self._trials.count:
                self._drift.add(described["unadapted"][1], None)
                self.revision = next(_revisions)

    def is_live(self, now: float) -> bool:
        answered, limit = self._timing.answered, max(_SILENCE, 3 * self._timing.duration)
        return self.is_open and answered is not None and now - answered < limit

    def headline(self, now: float) -> Status:
        """The one thing that the operator most needs to know."""
        if self._described is None:
            return status("idle", "The stream is closed", "These are its last results.")
        if self._newest is None or not self.is_live(now):
            answered = self._timing.answered
            silent = self._described["silent"] if answered is None else now - answered
            title = f"No signal for {duration(silent)}" if silent >= 1 else "No signal yet"
            return status("warning", title, "The host is between runs, or has stopped sending.")
        flags = dict(flag.partition(": ")[::2] for flag in self._newest["flags"])
        if "units" in flags:
            return status("bad", "The signal has the wrong scale", _sentence(flags["units"]))
        findings: list[Status] = self._electrodes.view(now)["findings"]
        if findings and findings[0]["level"] == "bad":
            return findings[0]
        if not self._newest["ok"]:
            return status("bad", "The signal is bad", "; ".join(self._newest["flags"]))
        if notice := self._trials.one_class():
            return status("warning", "The decisions are one-sided", _sentence(notice))
        if self._timing.is_late(now):
            detail = "The cursor may stutter. Look for another program that keeps the machine busy."
            return status("warning", "Blocks are coming late", detail)
        if findings and findings[0]["level"] == "warning":
            return findings[0]
        channels = counted(len(self._model.channels), "channel")
        return status("good", "The signal is good", f"No fault in the {channels} in use.")

    def present(self, now: float) -> Message:
        """What changes with every block."""
        return {
            "live": self.is_live(now),
            "gain": self._described["gain"] if self._described else None,
            "trace": self._trace.view(),
            "electrodes": self._electrodes.view(now),
            "amplitude": self._electrodes.amplitude,
            "learning": self._learning(now),
            "timing": self._timing.view(now),
        }

    def history(self) -> Message:
        """What changes with a trial."""
        return {"trials": self._trials.view(), "drift": self._drift.view()}

    def _learning(self, now: float) -> Status:
        model, trials, described = self._model, self._trials, self._described
        if model.adapt == "none":
            return status("idle", "Off", "The model has no rule of adaptation.")
        usable = f"{trials.usable} of {counted(trials.count, 'trial')} usable."
        so_far = usable if trials.count else ""
        if described is None or self._newest is None or not self.is_live(now):
            return status("idle", "No signal", so_far)
        if described["paused"]:
            return status("warning", "Paused", f"By the host. {so_far}".strip())
        if not self._newest["ok"]:
            return status("warning", "Held", f"While the signal is bad. {so_far}".strip())
        if not (trials.count or described["self_paced"]):
            return status("idle", "Waiting", "It learns once a trial, so it needs cues.")
        if model.needs == "labels" or (described["supervised"] and model.needs != "nothing"):
            how = "With labels."
        elif trials.feedback:
            how = f"With feedback on {trials.feedback}."
        else:
            how = "Without labels."
        return status("good", "On", f"{how} {so_far}".strip())


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."
