"""Prints the shares of ordinary EEG that docs/faults.md gives: python -m benchmarks.flagged FOLDER

FOLDER and the split of each set are those of benchmarks/accuracy.py.
"""

import sys
from pathlib import Path

import numpy as np

import bcimod
from bcimod.decoding.playback import play
from benchmarks.accuracy import BLOCK, CLASSES, SETS


def flagged(data_set, folder, subject):
    """Whether each block of the subject's tests is not `ok`."""
    (train, *tests), window = data_set.read(folder, subject)
    model = bcimod.calibrate(train, CLASSES, adapt="none", band=(8, 35), window=window)
    decoder = bcimod.Decoder(model, ch_names=model._needed)
    return [not block.out.ok for test in tests for block in play(decoder, model, test, BLOCK)]


if __name__ == "__main__":
    for each in SETS.values():
        shares = [100 * np.mean(flagged(each, Path(sys.argv[1]), s)) for s in each.subjects]
        print(f"{each.title}: {np.mean(shares):.2f}% on average, at most {max(shares):.2f}%")
