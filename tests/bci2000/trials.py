"""A simulated user's trials, on their way into BCI2000's states and out again."""

import json

import numpy as np

from tests.bci2000.host import as_float

CLASSES = {"left": "left", "right": "right"}
SIDE_BY_SIDE = {
    "Targets": ("matrix", "2 6 4 50 50 8 100 8 96 50 50 8 100 8"),
    "CursorPos": ("floatlist", "3 50 50 50"),
}


def target_codes(recording):
    """TargetCode for each sample: the class's number, for two seconds from its cue."""
    codes = np.zeros(recording.data.shape[1], int)
    for sample, name in recording.events:
        codes[sample : sample + round(2 * recording.sfreq)] = list(CLASSES).index(name) + 1
    return codes


def said_last(host, word):
    """The newest plain line in the Operator's log that has this word."""
    return [text for text in host.said(100) if word in text][-1]


def logged_trials(state_dir):
    lines = (state_dir / "trials.jsonl").read_text(encoding="utf-8").splitlines()
    return [entry for entry in map(json.loads, lines) if entry["kind"] == "trial"]


def decisions(answers):
    """The classes and the scores of the trials that were recorded."""
    decided = [answer.states for answer in answers if answer.states["BcimodDecision"]]
    labels = [list(CLASSES)[states["BcimodDecision"] - 1] for states in decided]
    return labels, [as_float(states["BcimodTrialScore"]) for states in decided]
