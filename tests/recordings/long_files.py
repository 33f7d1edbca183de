"""One recording of any length, in several formats."""

import numpy as np

from tests.recordings import text_writers, writers
from tests.recordings.mat_writers import version_5, version_7_3

SFREQ = 250


def long_files(samples):
    """For each file, what gives its content: four channels, with a cue every 50 samples."""
    values, cues = writers.counts(4, samples), range(0, samples, 50)
    names, texts = [*"ABCD"], [(at, "1") for at in cues]
    codes = (np.arange(samples) % 50 < 5).astype(int)
    stream = {"name": "amp", "type": "EEG", "rate": SFREQ, "format": "float32"}
    mrk = {"pos": np.arange(1.0, samples, 50), "y": np.ones(len(cues))}
    variables = {"cnt": values.T, "mrk": mrk, "fs": float(SFREQ)}
    signals = [(name, "uV", row) for name, row in zip(names, values, strict=True)]
    stream |= {"times": np.arange(samples) / SFREQ, "samples": values.T}
    return {
        "openbci.txt": lambda: text_writers.openbci(values, texts, SFREQ).encode(),
        "muse.csv": lambda: text_writers.mind_monitor(values, texts, SFREQ).encode(),
        "plain.csv": lambda: text_writers.plain(values, texts, SFREQ).encode(),
        "5.mat": lambda: version_5(variables),
        "7.3.mat": lambda: version_7_3(variables),
        "a.xdf": lambda: writers.xdf(stream),
        "a.edf": lambda: writers.edf([*signals, ("Status", "", 2 * codes)], records=samples // 50),
        "a.dat": lambda: writers.dat(values, [("TargetCode", 8, codes)], SamplingRate=SFREQ),
    }
