"""Prints the tables of docs/accuracy.md: python -m benchmarks.accuracy FOLDER

FOLDER holds 2b/, with files such as B0101T.mat; eegmmidb/, with files such as S001R03.edf; and
riken/ and openbci/, with files such as D/20220218-01.npz (SUBJECT/DAY-RUN). Those hold `data`
(channels x samples), `sfreq`, `ch_names`, `onsets` and `labels`. Only the development subjects are
opened. Every row is causal, and has the same split:

    2b        subjects 1 to 5: calibrate on session 1, and replay each of 2 to 5 from that model
    eegmmidb  subjects 1 to 12: calibrate on runs 3, 7 and 11, and replay 4, 8 and 12 in a row
    short     calibrate on 20 trials; replay session 4 of 2b, or the rest of RIKEN A, D, F and H
    openbci   subjects D and H: calibrate on the first day, and replay each later one

A figure is the mean over a set's tests. "Blocks" is the accuracy of the scores within each trial's
window. For "3:1", two thirds of one class's cues are left out of the test, for each class in turn.
"""

import argparse
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from itertools import groupby
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from scipy.signal import sosfilt, sosfilt_zi

import bcimod
from bcimod.calibration.spatial import band_pass
from bcimod.cli.evaluate import EVERY, parse_method
from bcimod.evaluation.jobs import LONG_BLOCK
from bcimod.evaluation.removal import thinnings, with_only
from bcimod.evaluation.trace import Decisions, Trace, follow
from bcimod.evaluation.workers import Failure, start_workers

CLASSES = {"left": "T1", "right": "T2"}
BLOCK, DRAWS = 16, 3
SHORT = 20  # trials
WINDOW = (0.5, 3.5)
BAND, BLOCK_WINDOW = (8, 30), 1.0  # for the peers; the csp pipeline's defaults
FEEDBACK = {"labels": "labels", "2.5,5": "errors, 84% right"}


def graz(folder, subject):
    """The files hold epochs, which are joined end to end."""
    sessions = []
    for session, kind in enumerate("TTTEE", 1):
        with open(folder / "2b" / f"B{subject:02}{session:02}{kind}.mat", "rb") as file:
            content = loadmat(file)
        epochs = content["data"].transpose(1, 2, 0)
        events = [(i * epochs.shape[2], f"T{k:.0f}") for i, k in enumerate(content["label"].flat)]
        sessions.append([bcimod.Recording(epochs.reshape(3, -1), 250, ["C3", "Cz", "C4"], events)])
    return sessions, WINDOW


def physionet(folder, subject):
    return [
        [bcimod.read(folder / "eegmmidb" / f"S{subject:03}R{run:02}.edf") for run in runs]
        for runs in ((3, 7, 11), (4, 8, 12))
    ], WINDOW


def read_npz(path):
    with np.load(path) as file:
        cues = zip(file["onsets"], file["labels"], strict=True)
        events = [(at, CLASSES[name]) for at, name in cues if name in CLASSES]
        return bcimod.Recording(file["data"], float(file["sfreq"]), file["ch_names"], events)


def split(run):
    """The first SHORT trials, and the rest."""
    at, events = run.events[SHORT][0], run.events
    later = [(cue - at, name) for cue, name in events[SHORT:]]
    parts = (run.data[:, :at], events[:SHORT]), (run.data[:, at:], later)
    return [[bcimod.Recording(data, run.sfreq, run.ch_names, cues)] for data, cues in parts]


def short(folder, subject):
    if isinstance(subject, str):
        return split(read_npz(folder / "riken" / subject / "s1-01.npz")), (0.5, 2.9)
    sessions, window = graz(folder, subject)
    return [split(*sessions[0])[0], sessions[3]], window


def openbci(folder, subject):
    paths = sorted((folder / "openbci" / subject).iterdir())
    days = groupby(paths, lambda path: path.name.partition("-")[0])
    return [[read_npz(path) for path in runs] for _, runs in days], (0.5, 3.0)


@dataclass(frozen=True)
class DataSet:
    title: str
    subjects: tuple  # the others are kept to judge the result, and mean nothing once looked at
    read: Callable  # gives the calibration and then each test, as lists of runs; and the window


SETS = {
    "2b": DataSet("2b", (*range(1, 6),), graz),
    "eegmmidb": DataSet("EEGMMIDB", (*range(1, 13),), physionet),
    "short": DataSet("Short", (*range(1, 6), *"ADFH"), short),
    "openbci": DataSet("OpenBCI", (*"DH",), openbci),
}


@lru_cache(1)
def read(folder, name, subject):
    return SETS[name].read(folder, subject)


class Static:
    """A scikit-learn pipeline that never changes."""

    def __init__(self, *steps):
        from sklearn.pipeline import make_pipeline

        self.pipeline = make_pipeline(*steps)

    def fit(self, trials, labels):
        self.pipeline.fit(trials, labels)
        return self

    def scores(self, trials, blocks):
        """A score for each trial in turn, and for each of its blocks."""
        decide = self.pipeline.decision_function
        return decide(np.array(trials)), decide(np.concatenate(blocks)) if blocks else np.zeros(0)


class Recentred:
    """Tangent space at a running Riemannian mean, which starts as calibration's."""

    def fit(self, trials, labels):
        from pyriemann.estimation import Covariances
        from pyriemann.tangentspace import TangentSpace
        from sklearn.linear_model import LogisticRegression

        self.covariances, space = Covariances("oas").fit(trials).transform, TangentSpace()
        x = space.fit_transform(self.covariances(trials))
        self.classifier, self.mean = LogisticRegression().fit(x, labels), space.reference_
        return self

    def scores(self, trials, blocks):
        from pyriemann.geometry.geodesic import geodesic_riemann
        from pyriemann.geometry.tangentspace import tangent_space

        def decide(matrices):
            return self.classifier.decision_function(tangent_space(matrices, mean))

        mean, of_trials, of_blocks = self.mean, [], []
        for index, matrix in enumerate(self.covariances(np.array(trials))):
            of_blocks += [*decide(self.covariances(blocks[index]))] if blocks else []
            of_trials += [*decide(matrix[None])]
            mean = geodesic_riemann(mean, matrix, 1 / (index + 2))
        return np.array(of_trials), np.array(of_blocks)


def static_tangent_space(channels):
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace
    from sklearn.linear_model import LogisticRegression

    return Static(Covariances("oas"), TangentSpace(), LogisticRegression())


def csp_lda(channels):
    import mne
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    mne.set_log_level("error")
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    return Static(mne.decoding.CSP(min(6, channels), log=True), lda)


PEERS = {
    "recentred": ("pyRiemann: tangent space, re-centred", lambda channels: Recentred()),
    "pyriemann": ("pyRiemann: tangent space, static", static_tangent_space),
    "mne": ("MNE: CSP, shrinkage LDA", csp_lda),
}
ROWS = [
    "auto",
    "auto:prior=false",
    "starter",
    *PEERS,
    "none",
    *(name for name in EVERY if name not in ("auto", "ar")),
    "ar",
    "starter:feedback=labels",
    *(f"{name}:feedback={kind}" for name in ("auto", "cmac", "csem") for kind in FEEDBACK),
]
# These rows are also scored on blocks and at 3:1, which takes far longer.
DETAILED = ["auto", "starter", "recentred", "none", "pmean", "auto:feedback=labels"]


def windows(recordings, window=WINDOW):
    """Each trial's class, run, cue and window, and those of the blocks that `follow` counts."""
    for run, recording in enumerate(recordings):
        data, sfreq = recording.data, recording.sfreq
        sos = band_pass(*BAND, sfreq)
        signal, _ = sosfilt(sos, data, zi=sosfilt_zi(sos)[:, None] * data[:, :1])
        start, end, block_span = (round(seconds * sfreq) for seconds in (*window, BLOCK_WINDOW))
        for cue, event in recording.events:
            if event in CLASSES.values() and cue + end <= signal.shape[1]:
                stops = [at for at in range(cue + start + block_span, cue + end) if at % BLOCK == 0]
                blocks = [signal[:, stop - block_span : stop] for stop in stops]
                yield int(event == "T2"), run, cue, signal[:, cue + start : cue + end], blocks


def peer(row, train, window):
    """A function from a test, and whether its blocks are wanted, to a trace."""
    labels, _, _, trials, _ = zip(*windows(train, window), strict=True)
    fitted = PEERS[row][1](len(trials[0])).fit(np.array(trials), np.array(labels))

    def replay(test, with_blocks):
        *facts, trials, blocks = zip(*windows(test, window), strict=True)
        blocks = [np.array(each) for each in blocks] if with_blocks else []
        owners = np.repeat(np.arange(len(blocks)), [len(each) for each in blocks])
        decisions = (
            Decisions(np.outer(scores, [-0.5, 0.5]), np.ones(len(scores), bool))
            for scores in fitted.scores(trials, blocks)
        )
        return Trace(*np.array(facts), np.ones(len(trials), bool), *decisions, owners)

    return replay


@cache
def make_model(folder, name, subject, row, swap):
    (train, *_), window = read(folder, name, subject)
    classes = dict(zip(CLASSES, reversed(CLASSES.values()), strict=True)) if swap else CLASSES
    if row == "starter":
        return bcimod.starter(classes, train[0].sfreq, train[0].ch_names, window=window)
    method = parse_method(row, {})
    options = {"pipeline": method.pipeline, "adapt": method.rule, **method.options}
    return bcimod.calibrate(train, classes, window=window, **options)


def own(row, model):
    """The same as `peer`, for one of bcimod's decoders."""
    method = parse_method(row.replace("starter", "auto"), {})

    def replay(test, with_blocks):
        block = BLOCK if with_blocks else LONG_BLOCK
        return follow(model, test, block, method.clock, method.feedback)

    return replay


def at_three_to_one(replay, test, trace):
    """The accuracy, and the mean of the two classes' own accuracies."""
    found = []
    for kept in (kept for seed in range(DRAWS) for kept in thinnings(trace.labels, 2 / 3, seed)):
        thinned = replay(with_only(test, trace, kept), False)
        by_class = [thinned.correct[thinned.labels == k].mean() for k in (0, 1)]
        found.append([thinned.correct.mean(), np.mean(by_class)])
    return np.mean(found, axis=0)


def score(args, name, subject, row):
    """For each of the subject's tests, the accuracy of trials, and then any details."""
    (train, *tests), window = read(args.folder, name, subject)
    if row in PEERS:
        replay = peer(row, train, window)
    else:  # rows that differ only in their feedback share a model
        plain = row.partition(":feedback=")[0]
        replay = own(row, make_model(args.folder, name, subject, plain, args.swap))
    found = []
    for test in tests:
        trace = replay(test, row in args.detailed)
        found.append([trace.correct[args.after :].mean()])
        if row in args.detailed:
            found[-1] += [trace.block_correct.mean(), *at_three_to_one(replay, test, trace)]
    return found


def describe(row):
    if row in PEERS:
        return [PEERS[row][0], "nothing"]
    name, _, feedback = row.partition(":feedback=")
    uses = parse_method(row.replace("starter", "auto"), {}).uses
    return [f"`{name}`", FEEDBACK.get(feedback) or uses]


def print_table(title, cells, results, chosen, measures):
    """A line for each row of `cells`, with the `measures` of `score` side by side in each set."""
    lines = [[title, "Told", *(SETS[name].title for name in chosen), "Mean"]]
    lines.append(["---", "---", *["--:"] * (len(chosen) + 1)])
    for row, described in cells.items():
        sets = [[results[name, each, row] for each in chosen[name]] for name in chosen]
        # A mean of the subjects that worked could not be set beside the other rows.
        means = [
            np.full(len(measures), np.nan)
            if any(isinstance(each, Failure) for each in subjects)
            else 100 * np.concatenate(subjects).mean(axis=0)[measures]
            for subjects in sets
        ]
        figures = [
            "failed" if np.isnan(each).any() else " / ".join(f"{mean:.1f}" for mean in each)
            for each in (*means, np.mean(means, axis=0))
        ]
        lines.append(described + figures)
    print(*(f"| {' | '.join(line)} |" for line in lines), "", sep="\n")


def main(argv=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument(
        "--rows", nargs="+", default=ROWS, help="methods of evaluate, starter, or peers"
    )
    parser.add_argument(
        "--detailed", nargs="*", default=DETAILED, help="the rows to score on blocks and at 3:1"
    )
    parser.add_argument("--subjects", nargs="+", help="some of the development subjects")
    parser.add_argument("--swap", action="store_true", help="call the left hand right, and back")
    parser.add_argument("--after", type=int, default=0, help="trials of each test not to count")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one a core")
    args = parser.parse_args(argv)
    asked = [int(each) if each.isdigit() else each for each in args.subjects or ()]
    chosen = {name: asked or SETS[name].subjects for name in args.sets}
    for name, subjects in chosen.items():
        if others := [each for each in subjects if each not in SETS[name].subjects]:
            parser.error(f"subject {others[0]} of {name} is not a development subject")
    try:
        cells = {row: describe(row) for row in args.rows}
    except bcimod.Error as error:
        parser.error(str(error))

    keys = [(name, subject, row) for name in chosen for subject in chosen[name] for row in cells]
    with start_workers(args.jobs) as workers:
        found = workers.do([partial(score, args, *key) for key in keys], "Scoring")
    results = dict(zip(keys, found, strict=True))
    failed = {key: each for key, each in results.items() if isinstance(each, Failure)}
    for (name, subject, row), failure in failed.items():
        print(f"{row} on {name}, subject {subject}: {failure.message}", file=sys.stderr)

    print_table("Trials", cells, results, chosen, [0])
    if detailed := {row: line for row, line in cells.items() if row in args.detailed}:
        print_table("Blocks", detailed, results, chosen, [1])
        print_table("3:1, trials / classes", detailed, results, chosen, [2, 3])
    return 1 if failed else 0


if __name__ == "__main__":
    from benchmarks import accuracy  # worker processes cannot find cached functions in __main__

    sys.exit(accuracy.main())
