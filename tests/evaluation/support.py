"""Small studies on disk, and traces made by hand."""

import contextlib
import io
import json

import mne
import numpy as np

from bcimod.cli import main
from bcimod.evaluation.trace import Decisions, Trace
from bcimod.recordings.simulation import simulate

CLASSES = {"left": "left", "right": "right"}
FLAG = "left=left,right=right"


def small(seed=0, day=1, trials=24, channels=4, **more):
    return simulate(seed, day, trials, channels, sfreq=100.0, **more)


def save(path, recording, names=None):
    info = mne.create_info(names or recording.ch_names, recording.sfreq, "eeg")
    raw = mne.io.RawArray(recording.data * 1e-6, info, verbose="error")
    samples, events = zip(*recording.events, strict=True)
    raw.set_annotations(mne.Annotations(np.array(samples) / recording.sfreq, 0, events))
    path.parent.mkdir(exist_ok=True)
    raw.save(path, fmt="double", overwrite=True, verbose="error")
    return path


def command(*argv):
    """The exit status, the output and the lines of errors."""
    out, errors = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(errors):
        status = main([str(each) for each in argv])
    return status, out.getvalue(), errors.getvalue().splitlines()


def evaluate(train, test, *more, classes=FLAG):
    return command("evaluate", "--train", train, "--test", test, "--classes", classes, *more)


def document(*args, **more):
    status, out, errors = evaluate(*args, "--json", **more)
    assert status == 0, errors

    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(out, parse_constant=refuse)


def decisions(values):
    """From the scores of two classes, or the logits of more. NaN is a neutral output."""
    values = np.array(values, float)
    logits = np.outer(values, [-0.5, 0.5]) if values.ndim == 1 else values
    logits = logits - logits.mean(axis=1, keepdims=True)
    return Decisions(np.nan_to_num(logits), ~np.isnan(logits[:, 0]))


def trace(labels, scores, blocks=None):
    """`blocks` has a row of scores for each trial."""
    count = len(labels)
    each = 1 if blocks is None else len(blocks[0])
    return Trace(
        np.array(labels),
        np.zeros(count, int),
        np.arange(count),
        np.ones(count, bool),
        decisions(scores),
        decisions(scores if blocks is None else np.ravel(blocks)),
        np.repeat(np.arange(count), each),
    )
