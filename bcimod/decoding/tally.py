"""A live host's trials, in words for the operator."""

from bcimod.decoding.results import Trial


class Tally:
    """A run's accuracy. As in `replay`, a trial without a decision counts as wrong."""

    def __init__(self) -> None:
        self.correct = self.cued = 0

    def add(self, trial: Trial) -> str:
        """Count a trial, and describe it."""
        decision = "no usable signal" if trial.label is None else f"decided {trial.label}"
        if trial.label is not None and not trial.ok:
            decision += " on bad signal"
        if trial.cue is None:
            return f"Trial {trial.id + 1}: {decision}"
        self.cued += 1
        self.correct += trial.label == trial.cue
        return f"Trial {trial.id + 1}: cued {trial.cue}, {decision}; {self}"

    def __str__(self) -> str:
        return f"{self.correct} of {self.cued} correct ({self.correct / max(self.cued, 1):.0%})"
