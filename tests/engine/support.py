from functools import cache

import numpy as np

import bcimod
from bcimod.recordings.simulation import simulate

CLASSES = {"left": "left", "right": "right"}
SFREQ = 160

# One decoder of each kind: every pipeline, and a rule that waits for feedback.
KINDS = {
    "auto": {},
    "ar": {"pipeline": "ar", "laplacian": False},
    "pmean": {"adapt": "pmean"},
    "cmac": {"adapt": "cmac"},
}
# A starter keeps the same promises, both new and after a supervised session.
TRAINED = [*KINDS, "taught starter"]
DECODERS = [*TRAINED, "starter"]


@cache
def day(number, trials=40, **options):
    recording = simulate(day=number, trials=trials, **options)
    recording.data.flags.writeable = False
    return recording


def made(kind, train, classes=CLASSES):
    if kind == "starter":
        return bcimod.starter(classes, train.sfreq, train.ch_names)
    if kind == "taught starter":
        decoder = bcimod.Decoder(made("starter", train, classes), supervised=True)
        stream(decoder, train, 800)
        return decoder.state()
    return bcimod.calibrate([train], classes, **KINDS.get(kind, {"adapt": kind}))


@cache
def model_of(kind):
    return made(kind, day(1))


@cache
def model_at(kind, sfreq):
    """A small one, of four channels."""
    return made(kind, day(1, 20, channels=4, sfreq=sfreq))


def hum(recording, hertz):
    """Up to 1 mV, with another size and phase in each channel.

    It has a tenth of that at each of two harmonics, if they are under half the sampling rate.
    """
    rng = np.random.default_rng(0)
    channels, samples = recording.data.shape
    angle = 2 * np.pi * (hertz * np.arange(samples) / recording.sfreq + rng.random((channels, 1)))
    harmonics = [k for k in (2, 3) if k * hertz < recording.sfreq / 2]
    wave = np.sin(angle) + sum(0.1 * np.sin(k * angle) for k in harmonics)
    return np.linspace(1000, 500, channels)[:, None] * wave


def altered(recording, data=None, events=None, ch_names=None):
    return bcimod.Recording(
        recording.data.copy() if data is None else data,
        recording.sfreq,
        recording.ch_names if ch_names is None else ch_names,
        recording.events if events is None else events,
    )


def stream(decoder, recording, stops=16):
    """The output of each block. `stops` is a block size, or the samples to cut at."""
    samples = recording.data.shape[1]
    stops = [*(range(stops, samples, stops) if isinstance(stops, int) else stops), samples]
    outputs, start = [], 0
    for stop in stops:
        events = [(at - start, name) for at, name in recording.events if start <= at < stop]
        outputs.append(decoder.process(recording.data[:, start:stop], events))
        start = stop
    return outputs


def trials_of(outputs):
    return [trial for out in outputs for trial in out.trials]


def accuracy(trials, recording, last=None):
    hits = [trial.label == name for trial, (_, name) in zip(trials, recording.events, strict=True)]
    return np.mean(hits[-last:] if last else hits)


def learned(holder):
    """All the stored state of a decoder or a model, as one vector."""
    model = holder if isinstance(holder, bcimod.Model) else holder.state()
    return np.concatenate([v for name, v in model._entries.items() if name.startswith("state.")])
