"""Finding the signal and the markers, and finding them again when they return."""

import contextlib
import threading
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from bcimod.errors import Error, listing, warn
from bcimod.plugins.lsl.inlets import Inlet, read_header
from bcimod.plugins.lsl.library import pylsl
from bcimod.recordings.lsl_streams import Header

_FIRST_LOOK = 1.0  # seconds for every stream to make itself known
_LOOK_PERIOD = 0.1


class Seen(NamedTuple):
    """A stream that has made itself known."""

    header: Header
    info: Any

    def __str__(self) -> str:
        header = self.header
        facts = [header.type or "no type"]
        if not header.is_markers:
            facts += [f"{header.width} channels", f"{header.rate:g} Hz"]
        facts += [f"source {header.source}"] if header.source else []
        return f"{header.name} ({', '.join(facts)}, on {self.info.hostname()})"


def _listed(streams: list[Seen]) -> str:
    return listing(sorted(map(str, streams)))


def _named(streams: list[Seen], name: str) -> list[Seen]:
    return [each for each in streams if name in (each.header.name, each.header.source)]


class Network:
    """The two inlets. While it is `watching`, a thread replaces one whose stream has returned."""

    def __init__(self, signal: str | None, markers: str | None, wait: float) -> None:
        self._resolver = pylsl().ContinuousResolver()
        self._markers_name = markers
        self._told = ""
        time.sleep(_FIRST_LOOK)
        deadline = time.perf_counter() + wait - _FIRST_LOOK
        while not (found := self._find_signal(signal)):
            if time.perf_counter() >= deadline:
                wanted = f"named {signal}" if signal else "of EEG"
                raise Error(
                    f"no LSL stream {wanted} appeared within {wait:g} s; "
                    f"the streams on the network are: {_listed(self._visible())}"
                )
            time.sleep(_LOOK_PERIOD)
        self.signal = Inlet(found.info)
        found = self._find_markers()
        self.markers = Inlet(found.info) if found else None
        if markers and not found:
            warn(
                f"there is no marker stream named {markers} yet; "
                f"the streams on the network are: {_listed(self._visible())}"
            )

    def has(self, name: str) -> bool:
        """Whether a stream of this name is on the network."""
        return any(each.header.name == name for each in self._visible())

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Subscribe to both streams, and keep doing so."""
        if self.markers:  # first, for a sender that begins once the signal has a reader
            self.markers.subscribe()
        self.signal.subscribe()
        stop = threading.Event()
        watcher = threading.Thread(target=self._watch, args=(stop,), daemon=True)
        watcher.start()
        try:
            yield
        finally:
            stop.set()
            watcher.join()

    def _visible(self) -> list[Seen]:
        return [Seen(read_header(info), info) for info in self._resolver.results()]

    def _find_signal(self, name: str | None) -> Seen | None:
        signals = [each for each in self._visible() if each.header.is_signal]
        if name is None:
            signals = [each for each in signals if each.header.is_brain] or signals
        return _only(signals if name is None else _named(signals, name), "signal")

    def _find_markers(self) -> Seen | None:
        others = [each for each in self._visible() if each.info.uid() != self.signal.uid]
        if self._markers_name is not None:
            return _only(_named(others, self._markers_name), "markers")
        return _only([s for s in others if s.header.is_markers and not s.header.is_own], "markers")

    def _watch(self, stop: threading.Event) -> None:
        while not stop.wait(_LOOK_PERIOD if self._is_searching() else _FIRST_LOOK / 2):
            try:
                if self.markers:
                    self.markers = self._successor(self.markers) or self.markers
                elif found := self._find_markers():
                    self.markers = _try_to_open(found)
            except Error as error:
                self._tell(str(error))
            if successor := self._successor(self.signal):
                if successor.header.has_channels_of(self.signal.header):
                    self.signal = successor
                else:
                    self._tell(
                        f"the stream {successor.header.name} is back with other channels or "
                        "another rate, so it is not used; set it as before, or start bcimod again"
                    )
                    stop.wait(_FIRST_LOOK)

    def _is_searching(self) -> bool:
        return self.signal.lost or not self.markers or self.markers.lost

    def _successor(self, inlet: Inlet) -> Inlet | None:
        """A new inlet for a stream that is lost, or that is gone without a word and is back."""
        same = [
            each
            for each in self._visible()
            if each.header.name == inlet.header.name
            and (
                each.info.hostname() == inlet.host
                or each.header.source == inlet.header.source != ""
            )
        ]
        if not inlet.lost and any(each.info.uid() == inlet.uid for each in same):
            return None
        # A stream that has ended stays visible for a few seconds.
        same.sort(key=lambda each: each.info.created_at(), reverse=True)
        return next(filter(None, map(_try_to_open, same)), None)

    def _tell(self, text: str) -> None:
        if text != self._told:
            self._told = text
            warn(text)


def _only(streams: list[Seen], role: str) -> Seen | None:
    if len(streams) > 1:
        raise Error(
            f"{len(streams)} streams could be the {role}; "
            f"give the name or source of one with --{role}: {_listed(streams)}"
        )
    return streams[0] if streams else None


def _try_to_open(stream: Seen) -> Inlet | None:
    try:
        inlet = Inlet(stream.info)
        inlet.subscribe()
    except Error:
        return None
    return inlet
