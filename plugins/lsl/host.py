"""Setting up the streams, the model and the server, and then the loop that joins them."""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import bcimod
from bcimod.bridge.embedded import EmbeddedServer
from bcimod.bridge.feed import Feed
from bcimod.bridge.streams import stream_name
from bcimod.classifiers.rules import ignores_labels
from bcimod.common.arrays import Floats
from bcimod.decoding.decoder import Decoder
from bcimod.decoding.playback import channel_names
from bcimod.decoding.results import Output, Trial
from bcimod.errors import Error, warn
from bcimod.model import Model
from bcimod.monitor.launch import LocalMonitor
from bcimod.plugins.lsl.cues import CueNames
from bcimod.plugins.lsl.inlets import Inlet
from bcimod.plugins.lsl.markers import Markers
from bcimod.plugins.lsl.network import Network
from bcimod.plugins.lsl.outlets import Outlets
from bcimod.plugins.lsl.report import Report
from bcimod.plugins.lsl.session import Session
from bcimod.plugins.lsl.starter import load_starter, make_starter
from bcimod.plugins.lsl.timeline import LONGEST_BLOCK
from bcimod.recordings.cues import Cues
from bcimod.recordings.lsl_streams import Header

DEFAULT_STREAM = "lsl"  # on a server of its own; on the user's, a stream without a name is private

_TICK = 0.05  # seconds for which the loop waits for signal, before it looks at the rest
_SILENCE = 3.0  # seconds without signal, after which the user is told
_MARKERS_AT_ONCE = 256


@dataclass(frozen=True)
class Settings:
    """The command's arguments, under the names of its flags."""

    model: str | None
    classes: Cues | None
    window: tuple[float, float] | None
    signal: str | None
    markers: str | None
    wait: float
    name: str
    connect: str | None
    keys: str | None
    stream: str | None
    state_dir: str | None
    reset: bool
    paused: bool
    supervised: bool
    clock: str
    control_gain: float
    control_smoothing: float
    monitor: bool
    json: bool


class Host:
    """Ready to `run` once it is made. `stack` is given all that must be closed afterwards."""

    def __init__(self, settings: Settings, stack: contextlib.ExitStack) -> None:
        self._settings, self._report = settings, Report(settings.json)
        default = None if settings.connect else DEFAULT_STREAM
        self._stream = default if settings.stream is None else stream_name(settings.stream)
        self._server: EmbeddedServer | None = None
        self._starter: Model | None = None
        self._starter_path = None
        if settings.state_dir:
            self._starter_path = Path(settings.state_dir, f"starter-{self._stream}.bcimod")
        model = bcimod.load(settings.model) if settings.model else None
        self._network = network = Network(settings.signal, settings.markers, settings.wait)
        self._feed = feed = self._open_feed(model, network.signal.header, stack)
        self._names = CueNames(feed.model.cues, settings.classes)
        self._page = None
        if settings.monitor:
            self._page = stack.enter_context(LocalMonitor(feed.endpoint, settings.keys)).url
        stack.enter_context(network.watching())
        if settings.reset:  # last, so that a refused command forgets nothing
            feed.client.reset()
        if self._starter and self._starter_path:
            self._starter.save(self._starter_path)
        if settings.supervised and ignores_labels(feed.model.adapt):
            warn(f"--supervised has no effect, since the rule {feed.model.adapt} takes no labels")
        if settings.paused:
            feed.client.pause()
        if network.has(settings.name):
            warn(f"there is a stream named {settings.name} already; --name gives this one another")
        self._outlets = Outlets(settings.name, feed.model.classes)
        self._session = Session(feed, self._names, network.signal.header, self)
        self._marker_inlet: Inlet | None = None
        self._markers: Markers | None = None

    def run(self, stopped: Callable[[], bool]) -> None:
        self._introduce()
        inlet, heard, silent = self._network.signal, time.perf_counter(), False
        most = math.ceil(LONGEST_BLOCK * self._feed.model.sfreq)
        while not stopped():
            if inlet is not self._network.signal:
                inlet = self._network.signal
                self._session.restart(inlet.header)
            chunk = inlet.pull(_TICK, most)
            self._take_markers()
            if chunk:
                self._session.take_signal(*chunk)
                if self._server:
                    self._server.settle()
                heard = time.perf_counter()
                if silent:
                    name, silent = inlet.header.name, False
                    self._report.say("signal", f"Signal is coming from {name}", name=name)
            elif not silent and (inlet.lost or time.perf_counter() - heard > _SILENCE):
                silent = True
                trouble = "has gone" if inlet.lost else "sends nothing"
                warn(
                    f"the stream {inlet.header.name} {trouble}; waiting for it, with learning kept"
                )
            elif inlet.lost:
                time.sleep(_TICK)
        self._report.end()

    def block(self, control: Floats, output: Output | None, stamp: float) -> None:
        self._outlets.block(control, output, stamp)

    def trial(self, trial: Trial, stamp: float) -> None:
        self._outlets.trial(trial, stamp)
        self._report.trial(trial, stamp)

    def _take_markers(self) -> None:
        inlet = self._network.markers
        if inlet is None:
            return
        if inlet is not self._marker_inlet or self._markers is None:
            self._marker_inlet, self._markers = inlet, Markers(inlet.header)
            name = inlet.header.name
            self._report.say("markers", f"Markers from {name} on {inlet.host}", name=name)
        while not inlet.lost and (chunk := inlet.pull(0.0, _MARKERS_AT_ONCE)):
            self._session.take_markers(self._markers.add(*chunk))

    def _open_feed(self, model: Model | None, signal: Header, stack: contextlib.ExitStack) -> Feed:
        settings = self._settings
        names = signal.layout().names
        if model:
            try:
                names = list(channel_names(model, signal.rate or None, names))
                Decoder(model, ch_names=names)
            except Error as error:
                raise Error(f"the stream {signal.name} does not fit the model: {error}") from None
        elif not settings.connect:
            model = self._starter = self._find_starter(signal)
        endpoint = settings.connect
        if not endpoint:
            assert model
            self._server = EmbeddedServer(model, settings.model, settings.state_dir)
            stack.callback(self._server.close)
            endpoint = self._server.endpoint
        feed = Feed(
            endpoint,
            lambda: self._network.signal.backlog(),
            connect=self._server.connect if self._server else bcimod.Client,
            sfreq=signal.rate or None,
            ch_names=names,
            stream=self._stream,
            keys=settings.keys,
            clock=settings.clock,
            supervised=settings.supervised,
            control_gain=settings.control_gain,
            control_smoothing=settings.control_smoothing,
        )
        stack.callback(feed.close)
        if not feed.client._sends_control:
            raise Error(f"{settings.connect} runs bcimod 0.1, which takes no late cues; upgrade it")
        if model and model._identity != feed.model.identity:
            raise Error(f"{settings.connect} serves another model than {settings.model}")
        return feed

    def _find_starter(self, signal: Header) -> Model:
        settings, path = self._settings, self._starter_path
        assert settings.classes
        if path and path.exists() and not settings.reset:
            return load_starter(path, settings.classes, signal, settings.window)
        return make_starter(settings.classes, signal, settings.window)

    def _introduce(self) -> None:
        settings, feed, inlet = self._settings, self._feed, self._network.signal
        model, earlier = feed.model, feed.numbering.next_trial
        cues = [f"{name} on {' or '.join(events[:3])}" for name, events in self._names.cues.items()]
        learning = f"Learning by {model.adapt}" + (", supervised" if settings.supervised else "")
        learning += ", paused" if settings.paused else ""
        learning += f"; resumes after {earlier} trials" if earlier else "; starts from the model"
        if settings.state_dir:
            learning += f"; kept as stream {self._stream} in {settings.state_dir}"
        elif not settings.connect:
            learning += "; lost at exit (see --state-dir)"
        window = f"{model.window[0]:g} to {model.window[1]:g}"
        lines = [
            f"Signal from {inlet.header.name} on {inlet.host}: "
            f"{len(model.needed)} of {inlet.header.width} channels at {model.sfreq:g} Hz",
            f"Decoding {', '.join(cues)}, {window} s after the cue",
            learning,
            f"Publishing {settings.name} and {settings.name}-decisions. Ctrl-C stops.",
        ]
        if not self._network.markers:
            lines.insert(1, "No marker stream yet; it is picked up when it appears")
        facts = {"signal": inlet.header.name, "classes": model.classes, "stream": self._stream}
        if self._page:
            lines.append(f"The monitor is at {self._page}")
            facts["monitor"] = self._page
        self._report.say(
            "start", "\n".join(lines), **facts, next_trial=earlier, endpoint=feed.endpoint
        )
