"""A simulated participant and amplifier, to try `bcimod lsl` without a cap.

After a marker "left" or "right" from the stream "cues", the 11 Hz rhythm weakens over the other
side of the head. Ctrl-C stops it.
"""

import time

import numpy as np
import pylsl

SFREQ, CHUNK = 250, 10
CHANNELS = ["FC3", "FC4", "C3", "Cz", "C4", "CP5", "CPz", "CP6"]
# How strongly each electrode picks up the rhythm of the left and of the right hemisphere.
PICKUP = np.array([[0.5, 0, 1, 0.2, 0, 0.5, 0.1, 0], [0, 0.5, 0, 0.2, 1, 0, 0.1, 0.5]])
AMPLITUDES = {"left": [10, 4], "right": [4, 10], "rest": [10, 10]}  # µV
TASK = 4.0  # seconds

info = pylsl.StreamInfo("SimulatedCap", "EEG", len(CHANNELS), SFREQ, "float32", "amplifier.py")
info.set_channel_labels(CHANNELS)
info.set_channel_units("microvolts")
outlet = pylsl.StreamOutlet(info)
tasks = pylsl.ContinuousResolver("name", "cues")
inlet, task, cued_at = None, "rest", 0.0

rng = np.random.default_rng(0)
phases, now = np.zeros(2), pylsl.local_clock()
while True:
    if inlet is None and (found := tasks.results()):
        inlet = pylsl.StreamInlet(found[0])
    if inlet and (marker := inlet.pull_sample(timeout=0.0)[0]):
        task, cued_at = marker[0], now
    if now > cued_at + TASK or task not in AMPLITUDES:
        task = "rest"
    angles = phases + rng.normal(2 * np.pi * 11 / SFREQ, 0.1, (CHUNK, 2)).cumsum(axis=0)
    phases = angles[-1]
    signal = (AMPLITUDES[task] * np.sin(angles)) @ PICKUP + rng.normal(0, 5, (CHUNK, len(CHANNELS)))
    now += CHUNK / SFREQ
    time.sleep(max(0, now - pylsl.local_clock()))
    outlet.push_chunk(signal, now)
