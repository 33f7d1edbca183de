"""Simulated recordings as OpenViBE would hold them, and what a decoder makes of them."""

import numpy as np

import bcimod
from bcimod.recordings.simulation import simulate

CODES = {"left": 769, "right": 770, "feet": 771}


def coded(**options):
    """A simulated run whose events are stimulation codes."""
    run = simulate(channels=8, **options)
    events = [(sample, CODES[name]) for sample, name in run.events]
    return bcimod.Recording(run.data, run.sfreq, run.ch_names, events)


def decode(decoder, recording, size=16, output="proba"):
    """The probabilities, or another output, of each whole block; and the trials."""
    outputs = []
    for first in range(0, recording.data.shape[1] - size + 1, size):
        events = [(at - first, name) for at, name in recording.events if 0 <= at - first < size]
        outputs.append(decoder.process(recording.data[:, first : first + size], events))
    trials = [trial for out in outputs for trial in out.trials]
    return np.array([getattr(out, output) for out in outputs]), trials
