"""Checks that two operating systems decide alike on real EEG. `.ci/windows` runs it.

    python -m tests.embedding.two_systems write FOLDER    on the first system
    python -m tests.embedding.two_systems check FOLDER    on the second

The second calibrates for itself and replays in Python. It also gives the first system's models to
the C example, which runs with no Python on its path.
"""

import argparse
import functools
import json
import sys
import warnings
from pathlib import Path

import numpy as np

import bcimod
from bcimod.calibration import PIPELINES
from bcimod.plugins.c.export import export
from tests.embedding.library import BARE_ENVIRONMENT, HERE, build, run, sdk

DATA = HERE.resolve().parents[2] / "shared" / "data" / "eegmmidb"
SUBJECTS = (1, 2, 7)
EXECUTED, IMAGINED = (3, 7, 11), (4, 8, 12)
TRIALS = 45
RECIPES = {
    **{name: {"pipeline": name} for name in PIPELINES},
    "csp-cmac": {"pipeline": "csp", "adapt": "cmac"},
}
TOLERANCE = 1e-6  # of a score, since each system has its own BLAS and C library


@functools.cache
def recordings(subject, runs):
    return [bcimod.read(DATA / f"S{subject:03}R{number:02}.edf") for number in runs]


def calibrate(subject, recipe):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bcimod.errors.Notice)  # some pipelines are near chance
        classes = {"left": "T1", "right": "T2"}
        return bcimod.calibrate(recordings(subject, EXECUTED), classes, **RECIPES[recipe])


def decide_in_python(model, subject):
    result = bcimod.replay(model, recordings(subject, IMAGINED))
    return list(result.predicted), list(map(float, result.scores))


def decide_in_c(host, model, texts):
    printed = run(host, model, model.with_suffix(".adapted"), *texts, env=BARE_ENVIRONMENT)
    _, labels, scores = zip(*(line.split("\t") for line in printed.splitlines()), strict=True)
    return list(labels), list(map(float, scores))


def write(folder):
    folder.mkdir(parents=True)
    for subject in SUBJECTS:
        for number, recording in zip(IMAGINED, recordings(subject, IMAGINED), strict=True):
            export(recording, folder / f"{subject}-{number}.txt")
        for recipe in RECIPES:
            model = calibrate(subject, recipe)
            model.save(folder / f"{subject}-{recipe}.bcimod")
            decisions = json.dumps(decide_in_python(model, subject))
            (folder / f"{subject}-{recipe}.json").write_text(decisions)
    return 0


def check(folder):
    host = build(Path(sdk()["examples_dir"], "host.c"), folder / "host", *sdk()["libs"])
    failed = False
    print("subject  pipeline   from    same decisions  largest difference of a score")
    for subject in SUBJECTS:
        texts = [folder / f"{subject}-{number}.txt" for number in IMAGINED]
        for recipe in RECIPES:
            labels, scores = json.loads((folder / f"{subject}-{recipe}.json").read_text())
            for language, (our_labels, our_scores) in {
                "Python": decide_in_python(calibrate(subject, recipe), subject),
                "C": decide_in_c(host, folder / f"{subject}-{recipe}.bcimod", texts),
            }.items():
                same = sum(a == b for a, b in zip(labels, our_labels, strict=True))
                difference = np.abs(np.subtract(scores, our_scores)).max()
                print(f"{subject:7}  {recipe:9}  {language:6}  {same:8} of {TRIALS}", end="  ")
                print(f"{difference:.0e}", flush=True)
                failed |= not (same == TRIALS and difference <= TOLERANCE)
    print("The two systems differ." if failed else "The two systems agree.")
    return int(failed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("step", choices=["write", "check"])
    parser.add_argument("folder", type=Path)
    args = parser.parse_args()
    sys.exit({"write": write, "check": check}[args.step](args.folder))
