"""Calibrate a model from an MNE Raw object, and save it as user.bcimod."""

import mne
from simulated import CLASSES, session

import bcimod

# A Raw in volts, with its cues as annotations. Yours would come from mne.io.read_raw.
source = session(day=1)
info = mne.create_info(source.ch_names, source.sfreq, "eeg")
raw = mne.io.RawArray(source.data * 1e-6, info, verbose=False)
onsets, names = zip(*((at / source.sfreq, name) for at, name in source.events), strict=True)
raw.set_annotations(mne.Annotations(onsets, 0, names))

# Do not filter it first: the model must see the signal as the amplifier will send it live.
# The model expects microvolts from then on, and leaves out the channels in raw.info["bads"].
model = bcimod.calibrate(raw, CLASSES)
model.save("user.bcimod")
print(f"Cross-validated: {model.calibration['accuracy']:.0%}")
