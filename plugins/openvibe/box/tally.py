"""The log's account of each trial, and of the run."""

from __future__ import annotations

from .wire import Message


class Tally:
    """Counts how many of a run's decisions agree with their cues."""

    def __init__(self) -> None:
        self._trials = self._cued = self._correct = 0

    def add(self, trial: Message) -> str:
        """Count a trial of the server's reply, and describe it."""
        label, cue = trial["label"], trial.get("cue")
        verdict = "undecided" if label is None else f"{label} ({max(trial['proba']):.2f})"
        line = f"trial {trial['id']}: {verdict}{'' if trial['ok'] else ', from bad signal'}"
        self._trials += 1
        if cue is None:
            return line
        self._cued += 1
        self._correct += label == cue
        return f"{line}; cued {cue}; {self._correct} of {self._cued} correct"

    def summary(self, cues: int) -> str | None:
        """The accuracy of a run that had this many cues, if any of its trials can be scored."""
        if not self._cued:
            return None
        line = (
            f"accuracy of this run: {self._correct / self._cued:.0%}, "
            f"{self._correct} of {self._cued} correct"
        )
        lost = cues - self._trials
        return f"{line}; {lost} of {cues} cues had no decision" if lost > 0 else line
