"""A stand-in for OpenViBE's player and Python box.

It has the real one's quirks, and fails a test wherever the real one would crash, stop the
scenario, or silently lose something.
"""

import collections
import contextlib
import io
import math
import re
import sys
import time
import xml.etree.ElementTree as ET
from pathlib import Path

SCHEDULER = 128  # Hz
PYTHON_BOX = "(0x5dc4f669, 0xd3fd4d63)"
TYPES = {
    "(0x5ba36127, 0x195feae1)": "Signal",
    "(0x6f752dd0, 0x082a321e)": "Stimulations",
    "(0x544a003e, 0x6dcba5f6)": "StreamedMatrix",
}
CODES = {"OVTK_GDF_Left": 769, "OVTK_GDF_Right": 770, "OVTK_GDF_Foot": 771}


def fixed(seconds):
    """Times pass through 32.32 fixed point, and are truncated."""
    return math.floor(seconds * 2**32) / 2**32


class Chunk:
    def __init__(self, start, end, /):
        self.startTime, self.endTime = fixed(start), fixed(end)


class MatrixHeader(Chunk):
    def __init__(self, start, end, sizes, labels, /):
        super().__init__(start, end)
        self.dimensionSizes, self.dimensionLabels = list(sizes), list(labels)


class MatrixBuffer(Chunk, list):
    def __init__(self, start, end, values, /):
        super().__init__(start, end)
        self.extend(values)


class SignalHeader(MatrixHeader):
    def __init__(self, start, end, sizes, labels, rate, /):
        super().__init__(start, end, sizes, labels)
        self.samplingRate = int(rate)


class Stimulation:
    def __init__(self, code, date, duration, /):
        self.identifier, self.date, self.duration = code, fixed(date), fixed(duration)


class StimulationSet(Chunk, list):
    def append(self, item):
        if not isinstance(item, Stimulation):
            raise TypeError(item)
        super().append(item)


SignalBuffer = type("SignalBuffer", (MatrixBuffer,), {})
MatrixEnd, SignalEnd, StimulationHeader, StimulationEnd = (
    type(name, (Chunk,), {})
    for name in ("MatrixEnd", "SignalEnd", "StimulationHeader", "StimulationEnd")
)


class Queue:
    """Index 0 is the newest chunk, and `pop` gives the oldest."""

    def __init__(self, kind):
        self._kind, self._chunks = kind, []

    def __len__(self):
        return len(self._chunks)

    def __getitem__(self, index):
        return self._chunks[::-1][index]

    def append(self, chunk):
        self._chunks.append(chunk)

    def pop(self):
        return self._chunks.pop(0)

    def type(self):
        return self._kind


class Box:
    def __init__(self):
        self.input, self.output, self.setting, self.var = [], [], {}, {}
        self.default, self._clock, self._currentTime = False, 0, 0.0

    def getCurrentTime(self):
        return self._currentTime

    def getClock(self):
        return self._clock


class Log(io.StringIO):
    def flush(self):
        raise AssertionError("flushing throws the text away")


def interpreter():
    """The globals that all Python boxes of a process share, run after run."""
    return {
        "__name__": "__main__",
        "OpenViBE_stimulation": CODES,
        "OVBox": Box,
        "OVStreamedMatrixHeader": MatrixHeader,
        "OVStreamedMatrixBuffer": MatrixBuffer,
        "OVStreamedMatrixEnd": MatrixEnd,
        "OVSignalHeader": SignalHeader,
        "OVSignalBuffer": SignalBuffer,
        "OVSignalEnd": SignalEnd,
        "OVStimulation": Stimulation,
        "OVStimulationHeader": StimulationHeader,
        "OVStimulationSet": StimulationSet,
        "OVStimulationEnd": StimulationEnd,
    }


def box(path, name):
    return ET.parse(path).find(f"Boxes/Box[Name='{name}']")


def settings_of(node):
    return {s.findtext("Name"): s.findtext("Value") for s in node.findall("Settings/Setting")}


def schedule(recording, size=16, *, ahead=0.0, cues=True, origin=0.0):
    """A recording as (time, input, chunk). Stimulations come `ahead` seconds before the signal.

    Events must be named by their codes. Of two chunks at one time, the signal comes first.
    """
    rate, (channels, length) = recording.sfreq, recording.data.shape
    labels = [*recording.ch_names, *[""] * size]
    chunks = [(0.0, 0, SignalHeader(0, 0, [channels, size], labels, rate))]
    if cues:
        chunks.append((0.0, 1, StimulationHeader(0, 0)))
    for first in range(0, length - size + 1, size):
        start, end = origin + first / rate, origin + (first + size) / rate
        values = recording.data[:, first : first + size].ravel().tolist()
        chunks.append((end, 0, SignalBuffer(start, end, values)))
        stimulations = StimulationSet(start, end)
        for sample, name in recording.events:
            if first <= sample < first + size:
                stimulations.append(Stimulation(int(name), origin + sample / rate, 0))
        if cues:
            chunks.append((max(end - ahead, 0.0), 1, stimulations))
    return sorted(chunks, key=lambda item: item[:2])


class Player:
    """Plays the Python box of a scenario or a metabox, with some of its settings changed."""

    def __init__(self, path, changes=None, *, shared_globals=None, named=True):
        root = ET.parse(path).getroot()
        node = root.find(f"Boxes/Box[AlgorithmClassIdentifier='{PYTHON_BOX}']")
        self._tokens = {
            "${Player_ScenarioDirectory}": Path(path).parent.as_posix(),
            **{f"$var{{{name}}}": value for name, value in settings_of(root).items()},
        }
        values = settings_of(node)
        assert set(changes or ()) <= set(values)
        values = {name: self._expand(text) for name, text in (values | (changes or {})).items()}
        clock, script = (values.pop(name) for name in list(values)[:2])
        assert 0 < int(clock) <= SCHEDULER
        self._ticks_per_call = SCHEDULER // int(clock)
        self._tick = 0
        self._pending = collections.deque()
        self.log, self.outputs = [], [[] for _ in node.findall("Outputs/Output")]

        scope = interpreter() if shared_globals is None else shared_globals
        code = compile(Path(script).read_text("ascii"), script if named else "<string>", "exec")
        exec(code, scope)
        self.box = scope["box"]
        assert isinstance(self.box, Box)
        for queues, tag in ((self.box.input, "Input"), (self.box.output, "Output")):
            queues += [Queue(TYPES[t.text]) for t in node.findall(f"{tag}s/{tag}/TypeIdentifier")]
        self.box.setting.update(values)
        self.box._clock = int(clock)

    def __enter__(self):
        self._call(self.box.initialize)
        return self

    def __exit__(self, *_):
        self._call(self.box.uninitialize)
        assert not any(map(len, self.box.output)), "chunks queued at the stop are lost"

    @property
    def now(self):
        return self._tick / SCHEDULER

    @property
    def vectors(self):
        return [chunk for chunk in self.outputs[0] if isinstance(chunk, MatrixBuffer)]

    @property
    def stimulations(self):
        return [s for chunk in self.outputs[1] if isinstance(chunk, StimulationSet) for s in chunk]

    @property
    def decisions(self):
        return [stimulation.identifier for stimulation in self.stimulations]

    def said(self, text):
        return sum(text in line for line in self.log)

    def load(self, chunks):
        self._pending += chunks
        return self

    def play(self, until=None):
        """Fast-forward to this time, or else to the last chunk."""
        while self._pending if until is None else self.now < until:
            if self._tick % self._ticks_per_call == 0:
                self._process()
            while self._pending and self._pending[0][0] <= self.now:
                _, index, chunk = self._pending.popleft()
                self.box.input[index].append(chunk)
                self._process()
            self._tick += 1
        return self

    def idle_until(self, condition):
        """Call the box with the player's time standing still, while the world moves on."""
        deadline = time.perf_counter() + 60
        while not condition():
            assert time.perf_counter() < deadline, self.log
            self._process()
            time.sleep(0.002)

    def _expand(self, text):
        for token, value in self._tokens.items():
            text = text.replace(token, value)
        assert not re.search(r"[${}\\]", text), f"OpenViBE would garble {text}"
        return text

    def _call(self, method):
        log = Log()
        with contextlib.redirect_stdout(log), contextlib.redirect_stderr(log):
            method()  # the real host would log an exception and play on
            assert sys.stdout is sys.stderr is log
        self.log += log.getvalue().splitlines()

    def _process(self):
        self.box._currentTime = self.now
        self._call(self.box.process)
        assert not any(map(len, self.box.input)), "chunks that are not popped pile up"
        for queue, sent in zip(self.box.output, self.outputs, strict=True):
            while len(queue):
                sent.append(queue.pop())
                _check(queue.type(), sent)


def run(path, chunks, changes=None, **options):
    """Play to the end. The timeout is long, so that a loaded machine changes nothing."""
    with Player(path, {"Timeout (s)": "60"} | (changes or {}), **options) as player:
        return player.load(chunks).play()


def _check(kind, sent):
    header, buffer, end = {
        "StreamedMatrix": (MatrixHeader, MatrixBuffer, MatrixEnd),
        "Stimulations": (StimulationHeader, StimulationSet, StimulationEnd),
    }[kind]
    chunk = sent[-1]
    if len(sent) == 1:
        assert type(chunk) is header
        assert chunk.startTime == chunk.endTime == 0
        if header is MatrixHeader:  # too few labels crash the process
            assert list(map(type, chunk.dimensionLabels)) == [str] * sum(chunk.dimensionSizes)
        return
    assert type(chunk) in (buffer, end)
    assert type(sent[-2]) is not end
    assert sent[-2].endTime <= chunk.startTime <= chunk.endTime
    if type(chunk) is MatrixBuffer:
        assert len(chunk) == math.prod(sent[0].dimensionSizes)
        assert all(type(value) is float and math.isfinite(value) for value in chunk)
    if type(chunk) is StimulationSet:
        assert chunk.startTime == sent[-2].endTime
        assert all(type(s.identifier) is int for s in chunk)
        assert all(chunk.startTime - 1e-9 <= s.date < chunk.endTime for s in chunk)
