"""One recording of any length, in each format that we parse."""

import numpy as np

from tests.recordings import text_writers, writers
from tests.recordings.mat_writers import version_5, version_7_3

SFREQ = 250


def long_files(samples):
    """The content of each file: four channels, with a cue every 50 samples."""
    values, cues = writers.counts(4, samples), [(at, 1) for at in range(0, samples, 50)]
    names, texts = [*"ABCD"], [(at, "1") for at, _ in cues]
    codes = (np.arange(samples) % 50 < 5).astype(int)
    stream = {"name": "amp", "type": "EEG", "rate": SFREQ, "format": "float32"}
    mrk = {"pos": np.arange(1.0, samples, 50), "y": np.ones(len(cues))}
    variables = {"cnt": values.T, "mrk": mrk, "fs": float(SFREQ)}
    signals = [(name, "uV", row) for name, row in zip(names, values, strict=True)]
    return {
        "openbci.txt": text_writers.openbci(values, texts, SFREQ).encode(),
        "muse.csv": text_writers.mind_monitor(values, texts, SFREQ).encode(),
        "plain.csv": text_writers.plain(values, texts, SFREQ).encode(),
        "openvibe.csv": writers.csv(values, cues, names=names, sfreq=SFREQ).encode(),
        "5.mat": version_5(variables),
        "7.3.mat": version_7_3(variables),
        "a.xdf": writers.xdf(stream | {"times": np.arange(samples) / SFREQ, "samples": values.T}),
        "a.edf": writers.edf([*signals, ("Status", "", 2 * codes)], records=samples // 50),
        "a.dat": writers.dat(values, [("TargetCode", 8, codes)], SamplingRate=SFREQ),
    }
