"""A simulated user's trials, on their way into BCI2000's states and out again."""

import numpy as np

from tests.bci2000.host import as_float

CLASSES = {"left": "left", "right": "right"}


def target_codes(recording):
    """TargetCode for each sample: the class's number, for two seconds from its cue."""
    codes = np.zeros(recording.data.shape[1], int)
    for sample, name in recording.events:
        codes[sample : sample + round(2 * recording.sfreq)] = list(CLASSES).index(name) + 1
    return codes


def decisions(answers):
    """The classes and the scores of the trials that were recorded."""
    decided = [answer.states for answer in answers if answer.states["BcimodDecision"]]
    labels = [list(CLASSES)[states["BcimodDecision"] - 1] for states in decided]
    return labels, [as_float(states["BcimodTrialScore"]) for states in decided]
