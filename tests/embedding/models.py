"""Small models that between them reach every pipeline and rule."""

import functools

import bcimod
from bcimod.calibration import PIPELINES
from bcimod.classifiers.rules import RULES
from bcimod.recordings.simulation import CLASSES, simulate

REFITTING = ["alda", "biwlda", "iwlda"]
RECIPES = {
    **{name: {"pipeline": name} for name in PIPELINES},
    **{name: {"pipeline": "csp", "adapt": name} for name in RULES},
    "bayesian": {"pipeline": "csp", "adapt": "incremental", "form": "bayesian"},
    "taught": {"pipeline": "csp", "adapt": "incremental", "teacher": "labels"},
    "cmac with three classes": {"pipeline": "csp", "adapt": "cmac", "classes": 3},
    "auto with three classes": {"pipeline": "auto", "classes": 3, "channels": ["C3", "C4", "C5"]},
    "recentred": {"pipeline": "csp", "adapt": "csem", "recentre": True},
    "resampled": {"pipeline": "ar", "adapt": "cmac", "resample": 100, "components": 4},
    "starter": {"classes": 3},
}
EMBEDDABLE = [name for name in RECIPES if name not in REFITTING]


@functools.cache
def session(day, classes=2):
    return simulate(day=day, trials=24 if day == 1 else 6, channels=9, classes=classes)


@functools.cache
def model_of(name):
    options = dict(RECIPES[name])
    count = options.pop("classes", 2)
    train, classes = session(1, count), {cue: cue for cue in CLASSES[:count]}
    if name == "starter":
        return bcimod.starter(classes, train.sfreq, train.ch_names)
    return bcimod.calibrate(train, classes, **options)


def blocks(recording, data=None, size=50):
    """Views of `data`, by default the recording's own, each with its events."""
    data = recording.data if data is None else data
    for start in range(0, data.shape[1], size):
        events = [(at - start, name) for at, name in recording.events if 0 <= at - start < size]
        yield data[:, start : start + size], events
