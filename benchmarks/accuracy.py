"""Prints the table of docs/accuracy.md: python benchmarks/accuracy.py FOLDER

FOLDER holds 2b/, with files such as B0101T.mat, and eegmmidb/, with files such as S001R03.edf.
Only the development subjects are opened. Every row is causal, and has the same split:

    2b        subjects 1 to 5: calibrate on session 1, and replay each of 2 to 5 from that model
    eegmmidb  subjects 1 to 12: calibrate on runs 3, 7 and 11, and replay 4, 8 and 12 in a row

"Blocks" is the accuracy of the scores within each trial's window. For "3:1", two thirds of one
class's cues are left out of the test, for each class in turn.
"""

import argparse
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.signal import butter, sosfilt, sosfilt_zi

import bcimod
from bcimod.cli.evaluate import EVERY, parse_method
from bcimod.evaluation.jobs import LONG_BLOCK
from bcimod.evaluation.removal import accuracy_without, with_only
from bcimod.evaluation.trace import Decisions, Trace, follow
from bcimod.evaluation.workers import Failure, start_workers

CLASSES = {"left": "T1", "right": "T2"}
BLOCK, DRAWS = 16, 3
BAND, WINDOW, BLOCK_WINDOW = (8, 30), (0.5, 3.5), 1.0  # for the peers; the csp pipeline's defaults
FEEDBACK = {"labels": "labels", "2.5,5": "errors, 84% right"}


def graz(folder, subject):
    """The files hold epochs, which are joined end to end."""
    sessions = []
    for session, kind in enumerate("TTTEE", 1):
        with open(folder / f"B{subject:02}{session:02}{kind}.mat", "rb") as file:
            content = loadmat(file)
        epochs = content["data"].transpose(1, 2, 0)
        events = [(i * epochs.shape[2], f"T{k:.0f}") for i, k in enumerate(content["label"].flat)]
        sessions.append([bcimod.Recording(epochs.reshape(3, -1), 250, ["C3", "Cz", "C4"], events)])
    return sessions


def physionet(folder, subject):
    return [
        [bcimod.read(folder / f"S{subject:03}R{run:02}.edf") for run in runs]
        for runs in ((3, 7, 11), (4, 8, 12))
    ]


@dataclass(frozen=True)
class DataSet:
    title: str
    subjects: range  # the others are kept to judge the result, and mean nothing once looked at
    read: Callable  # gives the calibration, then each test, as lists of recordings


SETS = {
    "2b": DataSet("2b", range(1, 6), graz),
    "eegmmidb": DataSet("EEGMMIDB", range(1, 13), physionet),
}


def tangent_space(channels):
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace
    from sklearn.linear_model import LogisticRegression

    return Covariances("oas"), TangentSpace(), LogisticRegression()


def csp_lda(channels):
    import mne
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    mne.set_log_level("error")
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    return mne.decoding.CSP(min(6, channels), log=True), lda


PEERS = {
    "pyriemann": ("pyRiemann: tangent space, logistic regression", tangent_space),
    "mne": ("MNE: CSP, shrinkage LDA", csp_lda),
}
ROWS = [
    "auto",
    "none",
    *(name for name in EVERY if name not in ("auto", "ar")),
    "ar",
    *PEERS,
    *(f"{name}:feedback={kind}" for name in ("auto", "cmac", "csem") for kind in FEEDBACK),
]


def windows(recordings):
    """Each trial's class, run, cue and window, and those of the blocks that `follow` counts."""
    for run, recording in enumerate(recordings):
        data, sfreq = recording.data, recording.sfreq
        sos = butter(4, BAND, "bandpass", fs=sfreq, output="sos")
        signal, _ = sosfilt(sos, data, zi=sosfilt_zi(sos)[:, None] * data[:, :1])
        start, end, block_span = (round(seconds * sfreq) for seconds in (*WINDOW, BLOCK_WINDOW))
        for cue, event in recording.events:
            if event in CLASSES.values() and cue + end <= signal.shape[1]:
                stops = [at for at in range(cue + start + block_span, cue + end) if at % BLOCK == 0]
                blocks = np.array([signal[:, stop - block_span : stop] for stop in stops])
                yield int(event == "T2"), run, cue, signal[:, cue + start : cue + end], blocks


def peer_traces(steps, train, tests):
    from sklearn.pipeline import make_pipeline

    labels, _, _, trials, _ = zip(*windows(train), strict=True)
    peer = make_pipeline(*steps(len(trials[0]))).fit(np.array(trials), np.array(labels))

    def decide(x):
        return Decisions(np.outer(peer.decision_function(x), [-0.5, 0.5]), np.ones(len(x), bool))

    for test in tests:
        *facts, trials, blocks = zip(*windows(test), strict=True)
        owners = np.repeat(np.arange(len(trials)), [len(each) for each in blocks])
        decisions = decide(np.array(trials)), decide(np.concatenate(blocks))
        trace = Trace(*np.array(facts), np.ones(len(trials), bool), *decisions, owners)
        yield trace, trace.keeping


def own_traces(method, train, tests):
    model = bcimod.calibrate(
        train, CLASSES, pipeline=method.pipeline, adapt=method.rule, **method.options
    )
    replay = partial(follow, model, clock=method.clock, feedback=method.feedback)
    for test in tests:
        trace = replay(test, BLOCK)
        yield trace, lambda kept, t=test, w=trace: replay(with_only(t, w, kept), LONG_BLOCK)


def score(folder, name, subject, row):
    """The accuracy of trials, of blocks and at 3:1, as means over the subject's tests."""
    train, *tests = SETS[name].read(folder / name, subject)
    if row in PEERS:
        traces = peer_traces(PEERS[row][1], train, tests)
    else:
        traces = own_traces(parse_method(row, {}), train, tests)
    found = []
    for trace, again in traces:
        uneven = [accuracy_without(trace, again, 2 / 3, seed) for seed in range(DRAWS)]
        found.append([trace.correct.mean(), trace.block_correct.mean(), np.mean(uneven)])
    return np.mean(found, axis=0)


def describe(row):
    if row in PEERS:
        return [PEERS[row][0], "nothing"]
    name, _, feedback = row.partition(":feedback=")
    return [f"`{name}`", FEEDBACK.get(feedback) or parse_method(row, {}).uses]


def main(argv=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--rows", nargs="+", default=ROWS, help="methods of evaluate, or peers")
    parser.add_argument("--subjects", nargs="+", type=int, help="some of the development subjects")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one a core")
    args = parser.parse_args(argv)
    chosen = {name: args.subjects or SETS[name].subjects for name in args.sets}
    for name, subjects in chosen.items():
        if others := sorted(set(subjects) - set(SETS[name].subjects)):
            parser.error(f"subject {others[0]} of {name} is not a development subject")
    try:
        cells = {row: describe(row) for row in args.rows}
    except bcimod.Error as error:
        parser.error(str(error))

    keys = [(name, subject, row) for name in chosen for subject in chosen[name] for row in cells]
    with start_workers(args.jobs) as workers:
        found = workers.do([partial(score, args.folder, *key) for key in keys], "Scoring")
    results = dict(zip(keys, found, strict=True))
    failed = {key: each for key, each in results.items() if isinstance(each, Failure)}
    for (name, subject, row), failure in failed.items():
        print(f"{row} on {name}, subject {subject}: {failure.message}", file=sys.stderr)

    heading = ["Decoder", "Told"]
    for name, subjects in chosen.items():
        heading += [f"{SETS[name].title}: trials", "Blocks", "3:1"]
        for row, line in cells.items():
            own = [(name, subject, row) for subject in subjects]
            if failed.keys() & own:  # a mean of the others could not be set beside the other rows
                line += ["failed"] * 3
            else:
                line += [f"{100 * mean:.1f}" for mean in np.mean([results[k] for k in own], axis=0)]
    rule = ["---", "---", *["--:"] * (len(heading) - 2)]
    for line in (heading, rule, *cells.values()):
        print("|", " | ".join(line), "|")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
