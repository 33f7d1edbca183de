"""Streams that are played to a `Session` without liblsl, and written as the XDF of the same."""

import contextlib
from dataclasses import dataclass, field

import numpy as np

from bcimod.bridge.feed import Feed
from bcimod.plugins.lsl.cues import CueNames
from bcimod.plugins.lsl.markers import Markers
from bcimod.plugins.lsl.session import Session
from bcimod.recordings.lsl_streams import Header

START = 1000.0  # the stamp of the first sample


def signal_stream(recording, **changes):
    """A stream in the form that `tests.recordings.writers.xdf` takes."""
    stream = {"name": "amp", "type": "EEG", "rate": recording.sfreq, "format": "float32"}
    stream["channels"] = [(name, "microvolts", "EEG") for name in recording.ch_names]
    stream["times"] = START + np.arange(recording.data.shape[1]) / recording.sfreq
    return stream | {"samples": recording.data.T} | changes


def marker_stream(recording, **changes):
    stream = {"name": "cues", "type": "Markers", "rate": 0, "format": "string"}
    stream["times"] = np.array([START + at / recording.sfreq for at, _ in recording.events])
    return stream | {"samples": [[name] for _, name in recording.events]} | changes


def without(stream, lost):
    """The stream less the samples of a slice."""
    return stream | {key: np.delete(stream[key], lost, axis=0) for key in ("times", "samples")}


def header_of(stream):
    keys = ("label", "unit", "type")
    channels = [dict(zip(keys, each, strict=True)) for each in stream.get("channels", ())]
    width, is_text = len(stream["samples"][0]), stream["format"] == "string"
    return Header(stream["name"], stream["type"], "", stream["rate"], width, is_text, channels)


def values_of(stream):
    return np.array(stream["samples"], object if stream["format"] == "string" else stream["format"])


@dataclass
class Heard:
    blocks: list = field(default_factory=list)
    trials: list = field(default_factory=list)
    trial_stamps: list = field(default_factory=list)
    sent: list = field(default_factory=list)  # the blocks that the server was given

    def block(self, control, output, stamp):
        self.blocks.append((stamp, control, output))

    def trial(self, trial, stamp):
        self.trials.append(trial)
        self.trial_stamps.append(stamp)

    @property
    def scores(self):
        return [trial.score for trial in self.trials]


def play(
    endpoint, signal, markers=None, late=0.25, chunk=16, classes=None, before=None, **settings
):
    """What a session gives when each marker arrives `late` seconds after its time.

    `before` maps the first sample of a chunk to something that is called ahead of it.
    """
    header, heard = header_of(signal), Heard()
    feed = Feed(endpoint, lambda: 0, ch_names=header.layout().names, **settings)
    with contextlib.closing(feed):
        process = feed.process
        feed.process = lambda block, events: heard.sent.append(block) or process(block, events)
        session = Session(feed, CueNames(feed.model.cues, classes), header, heard)
        names, given = markers and Markers(header_of(markers)), 0
        values, texts = values_of(signal), markers and values_of(markers)
        for at in range(0, len(values), chunk):
            if before and at in before:
                before[at]()
            stamps = signal["times"][at : at + chunk]
            if markers and (due := np.searchsorted(markers["times"], stamps[-1] - late)) > given:
                session.take_markers(names.add(texts[given:due], markers["times"][given:due]))
                given = due
            session.take_signal(values[at : at + chunk], stamps)
    return heard
