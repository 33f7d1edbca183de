"""Prints the cursor's table of docs/accuracy.md: python -m benchmarks.cursor FOLDER

FOLDER, the sets and their splits are those of benchmarks/accuracy.py. Each test is one session of
the simulated cursor task of `bcimod evaluate`, without labels. A figure is the mean over a set's
tests. The size is the root mean square of `control` within a test's trials, from the fifth on.
"""

import argparse
from pathlib import Path

import numpy as np

import bcimod
from bcimod.evaluation.cursor import OUTCOMES, STEERINGS, cursor_trials
from bcimod.evaluation.trace import follow
from benchmarks.accuracy import BLOCK, CLASSES, SETS

DECODERS = ("auto", "starter", "csp", "ar")
TITLES = ("`control`", "Scaled score", "Normalizer")
SETTLING_TRIALS = 4


def make_model(decoder, train, window):
    if decoder == "starter":
        return bcimod.starter(CLASSES, train[0].sfreq, train[0].ch_names, window=window)
    return bcimod.calibrate(train, CLASSES, window=window, pipeline=decoder)


def sessions(folder, data_set, decoder):
    """For each test, the shares of the outcomes (steerings x outcomes), and the size."""
    for subject in data_set.subjects:
        (train, *tests), window = data_set.read(folder, subject)
        model = make_model(decoder, train, window)
        for test in tests:
            trace = follow(model, test, BLOCK, control=True)
            found = cursor_trials(trace, BLOCK / model.sfreq, model._score_scale)
            shares = [[found[steering][outcome] for outcome in OUTCOMES] for steering in STEERINGS]
            yield shares, np.sqrt(np.mean(trace.control[trace.owners >= SETTLING_TRIALS] ** 2))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--decoders", nargs="+", choices=DECODERS, default=DECODERS)
    args = parser.parse_args()
    print(f"| Decoder | Set | {' | '.join(TITLES)} | Size of `control` |")
    print("|---|---|--:|--:|--:|--:|")
    for decoder in args.decoders:
        for data_set in SETS.values():
            shares, sizes = zip(*sessions(args.folder, data_set, decoder), strict=True)
            cells = [" / ".join(f"{100 * x:.0f}" for x in row) for row in np.mean(shares, axis=0)]
            cells.append(f"{min(sizes):.2f} to {max(sizes):.2f}")
            print(f"| `{decoder}` | {data_set.title} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
