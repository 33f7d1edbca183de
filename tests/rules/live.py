"""A simulated session, played a trial at a time."""

import numpy as np

from bcimod.classifiers.rules import RULES


def play(target, recording, trials, feedback=None):
    """Yields the output of each of `trials`, whose block runs from before its cue to its rest."""
    for number in trials:
        cue, name = recording.events[number]
        lead, length = round(recording.sfreq), round(5.5 * recording.sfreq)
        out = target.process(recording.data[:, cue - lead : cue - lead + length], [(lead, name)])
        if feedback:
            target.feedback(error=0.1 if out.trials[0].label == name else 0.8)
        yield out


def scores(*args, **options):
    return np.array([out.trials[0].score for out in play(*args, **options)])


def short_waits(rule):
    """The options that make `rule` quick, of those that it has."""
    return {key: n for key, n in [("first_trials", 10), ("bags", 3)] if key in RULES[rule].options}
