"""What the operator reads on the terminal, in words or as a line of JSON for each event."""

import json
from typing import Any

from bcimod.decoding.results import Trial
from bcimod.decoding.tally import Tally


class Report:
    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self._tally = Tally()

    def say(self, kind: str, text: str, **facts: Any) -> None:
        print(json.dumps({"kind": kind, **facts}) if self._as_json else text, flush=True)

    def trial(self, trial: Trial, stamp: float) -> None:
        facts = {name: getattr(trial, name) for name in ("id", "cue", "label", "score", "ok")}
        self.say("trial", self._tally.add(trial), **facts, proba=trial._listed(), time=stamp)

    def end(self) -> None:
        tally = self._tally
        text = f"Stopped; {tally}" if tally.cued else "Stopped"
        self.say("end", text, correct=tally.correct, cued=tally.cued)
