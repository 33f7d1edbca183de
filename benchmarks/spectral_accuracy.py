"""The table of normalisers in docs/spectral.md: python benchmarks/spectral_accuracy.py EEGMMIDB

EEGMMIDB is a folder of that set's files, such as S001R03.edf. All its subjects are used.
"""

import argparse
from pathlib import Path

import numpy as np

import bcimod
from bcimod.recordings.simulation import simulate

USERS = 3
METHODS = {
    "`baseline`": {"normaliser": "baseline"},
    "`pcaonly`": {"normaliser": "pcaonly"},
    "`pcanorm`": {"normaliser": "pcanorm"},
    "`pcapoly`": {"normaliser": "pcapoly"},
    "`poly`": {"normaliser": "poly"},
    "`pcanorm`, half-Hann": {"taper": "half-hann"},
    "`pcanorm`, robust": {"robust": True},
    "`pcanorm`, LDA": {"classifier": "lda"},
}


def simulated(seed):
    first, second = (simulate(seed, day, trials=100, channels=185) for day in (1, 2))
    return first, second, {"classes": {"left": "left", "right": "right"}, "laplacian": False}


def recorded(folder, subject):
    executed, imagined = (
        [bcimod.read(folder / f"{subject}R{run:02}.edf") for run in runs]
        for runs in ((3, 7, 11), (4, 8, 12))
    )
    return executed, imagined, {"classes": {"left": "T1", "right": "T2"}}


def measure(calibration, test, options):
    """For each method, its cross-validated accuracy and that of a replay of `test`."""
    models = (
        bcimod.calibrate(calibration, pipeline="ar", **options, **own) for own in METHODS.values()
    )
    return np.array(
        [(m.calibration["accuracy"], bcimod.replay(m, test, 4096).accuracy) for m in models]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("eegmmidb", type=Path)
    folder = parser.parse_args().eegmmidb
    subjects = sorted(path.name[:4] for path in folder.glob("S???R03.edf"))
    same_day, next_day = np.mean([measure(*simulated(seed)) for seed in range(USERS)], axis=0).T
    eeg = {subject: measure(*recorded(folder, subject))[:, 1] for subject in subjects}
    columns = {"Simulated, day 1": same_day, "Simulated, day 2": next_day} | eeg
    columns["EEG, mean"] = np.mean(list(eeg.values()), axis=0)

    print("| Normaliser |", " | ".join(columns), "|")
    print("|---" * (len(columns) + 1) + "|")
    for row, method in enumerate(METHODS):
        print("|", method, *(f"| {100 * column[row]:.1f}" for column in columns.values()), "|")


if __name__ == "__main__":
    main()
