"""A stand-in for BCI2000's Operator, source and application, around a real `bcimod bci2000`.

It has its own framing, so that a mistake in the module's cannot cancel out.
"""

import contextlib
import io
import re
import socket
import struct
import subprocess
import sys
from collections import defaultdict
from dataclasses import dataclass, field
from urllib.parse import quote

import numpy as np
import psutil

VERSION, STATUS, PARAMETER, STATE = b"\0\0", b"\1\0", b"\2\0", b"\3\0"
SIGNAL, PROPERTIES, VECTOR, COMMAND = b"\4\1", b"\4\3", b"\5\0", b"\6\0"
MEMO, SETTING = b"\4\2", b"\4\xff"
PATIENCE = 120  # seconds; reached only when a test fails

CURSOR_STATES = {"Running": 1, "TargetCode": 8, "ResultCode": 8, "Feedback": 1, "ErrP": 7}


def frame(kind, payload):
    size = len(payload)
    return kind + (struct.pack("<H", size) if size < 0xFFFF else b"\xff\xff%d\0" % size) + payload


def read_frame(file):
    head = file.read(4)
    if not head:
        return None
    (size,) = struct.unpack("<H", head[2:])
    if size == 0xFFFF:
        size = int(b"".join(iter(lambda: file.read(1), b"\0")))
    payload = file.read(size)
    assert len(payload) == size
    return head[:2], payload


def frames(data):
    file = io.BytesIO(data)
    return list(iter(lambda: read_frame(file), None))


def records_of(vector):
    """Each record of a state vector, as one integer."""
    size, count, data = vector.split(b"\0", 2)
    size = int(size)
    assert len(data) == size * int(count)
    return [int.from_bytes(data[at : at + size], "little") for at in range(0, len(data), size)]


def control_of(signal):
    assert signal[:3] == b"\xff\0\2"
    channels, elements = struct.unpack("<HH", signal[3:7])
    assert elements == 1
    assert len(signal) == 7 + 4 * channels
    return np.frombuffer(signal, "<f4", offset=7)


def as_float(bits):
    return struct.unpack("<f", struct.pack("<I", bits))[0]


def parameter(name, value):
    """A line for a text, or for a list or matrix given as (type, what follows the name)."""
    kind, text = value if isinstance(value, tuple) else ("string", quote(str(value)) or "%")
    return f"Section {kind} {name}= {text} // comment\r\n".encode()


@dataclass
class Window:
    """What the module has sent to one of the Operator's displays."""

    properties: str = ""
    settings: dict = field(default_factory=dict)
    samples: list = field(default_factory=list)
    lines: list = field(default_factory=list)

    def show(self, kind, content):
        if kind == PROPERTIES:
            assert content.endswith(b"}")  # anything more hangs the Operator
            self.properties = content.decode()
        elif kind == SIGNAL:
            self.samples.append(control_of(b"\xff\0" + content))
        elif kind == SETTING:
            self.settings[content[0]] = re.fullmatch(rb"([^\0]*)\0", content[1:])[1].decode()
        else:
            assert kind == MEMO
            self.lines.append(re.fullmatch(rb"([^\0]*)\0", content)[1].decode())


class Peers:
    """The module's process, and the other end of each of its connections."""

    def __init__(self, rng=None):
        self._rng = rng
        self.statuses = []
        self.windows = defaultdict(Window)
        with contextlib.ExitStack() as self._stack:
            listener, self._application_listener = self._listen(), self._listen()
            address = f"127.0.0.1:{listener.getsockname()[1]}"
            self.process = self._stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-m", "bcimod", "bci2000", address, "--local"],
                    stderr=subprocess.PIPE,
                    text=True,
                )
            )
            self._stack.callback(self.process.kill)
            self._stack.callback(self.process.wait, PATIENCE)  # once its connections have closed
            self.operator = self._open(listener.accept()[0])
            self._from_module = self._stack.enter_context(self.operator.makefile("rb"))
            self.published = list(iter(self.hear, (COMMAND, b"EndOfState\0")))
            self._stack = self._stack.pop_all()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _listen(self):
        listener = self._stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        listener.settimeout(PATIENCE)
        return listener

    def _open(self, connection):
        connection.settimeout(PATIENCE)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return self._stack.enter_context(connection)

    @property
    def application_address(self):
        return f"127.0.0.1:{self._application_listener.getsockname()[1]}"

    def send(self, connection, kind, payload):
        data = frame(kind, payload)
        cuts = (
            []
            if self._rng is None
            else [self._rng.integers(5), *self._rng.integers(len(data), size=2)]
        )
        for start, end in zip([0, *sorted(cuts)], [*sorted(cuts), None], strict=True):
            connection.sendall(data[start:end])

    def close_ring(self):
        lines = b"".join(payload for _, payload in self.published)
        port = re.search(rb"ListeningAddress= 127\.0\.0\.1:(\d+) ", lines)[1]
        self.source = self._open(socket.create_connection(("127.0.0.1", int(port))))
        application = self._open(self._application_listener.accept()[0])
        self._to_application = self._stack.enter_context(application.makefile("rb"))

    def hear(self):
        """The next message to the Operator that is not for a display."""
        while message := read_frame(self._from_module):
            addressed = re.fullmatch(rb"\xff(\w+)\0(.*)", message[1], re.DOTALL)
            if message[0][0] != 4 or not addressed:
                break
            self.windows[addressed[1].decode()].show(message[0], addressed[2])
        assert message, self.process.stderr.read()
        if message[0] == STATUS:
            code, text = re.fullmatch(r"(\d{3}): ([^\0\n]+)\0", message[1].decode()).groups()
            self.statuses.append((int(code), text))
        return message

    def hear_until(self, *codes):
        """What the Operator gets, besides statuses, up to one of these."""
        others = []
        while (message := self.hear())[0] != STATUS or self.statuses[-1][0] not in codes:
            if message[0] != STATUS:
                others.append(message)
        return others

    def said(self, code):
        return [text for number, text in self.statuses if number == code]

    def take(self, kind):
        """The next message to the application, which must be of this kind."""
        message = read_frame(self._to_application)
        assert message, self.process.stderr.read()
        assert message[0] == kind
        return message[1]

    def servers(self):
        """The module's own servers. In a Windows venv, each Python is the child of a launcher."""
        family = psutil.Process(self.process.pid).children(recursive=True)
        serving = [process for process in family if "serve" in process.cmdline()]
        launchers = {process.ppid() for process in serving}
        return [process for process in serving if process.pid not in launchers]

    def quit(self):
        """Hang up as the Operator does. Gives the module's exit status and what it printed."""
        self.operator.shutdown(socket.SHUT_WR)
        return self.process.wait(PATIENCE), self.process.stderr.read()


@dataclass
class Answer:
    control: np.ndarray
    states: dict


class Host(Peers):
    """A system whose source plays arrays, with the given states and their widths."""

    def __init__(self, states=CURSOR_STATES):
        super().__init__()
        own = [payload.decode().split() for kind, payload in self.published if kind == STATE]
        self._places, position = {}, 3  # so that no state begins on a byte
        for name, bits in (*states.items(), *((line[0], int(line[1])) for line in own)):
            self._places[name] = position, bits
            position += bits
        self._size = position // 8 + 1
        self._joined = False
        self.changed_parameters = []  # that the module sent back at the end of the last run

    def set_config(self, recording, block=16, *, auto_config=True, **parameters):
        """None if the module accepts the configuration, or else its reason."""
        parameters = {
            "ApplicationIP": "127.0.0.1",
            "ApplicationPort": self.application_address.partition(":")[2],
            "BcimodTimeout": f"{PATIENCE}s",
        } | parameters
        for kind, payload in self.published:
            if kind == PARAMETER:
                self.send(self.operator, kind, payload)
        for name, value in parameters.items():
            self.send(self.operator, PARAMETER, parameter(name, value))
        self.send(self.operator, COMMAND, b"EndOfParameter\0")
        if not self._joined:
            for name, (position, bits) in self._places.items():
                line = f"{name} {bits} 0 {position // 8} {position % 8}\r\n"
                self.send(self.operator, STATE, line.encode())
            self.send(self.operator, COMMAND, b"EndOfState\0")
            self.close_ring()
            self._joined = True
        self._shape = len(recording.ch_names), block
        text = (
            f"Signal {{ {' '.join(map(quote, recording.ch_names))} }} {block} float32 0 1 % 0 -1 "
            f"0 {1 / recording.sfreq:.10g} s 0 2047 {{0 1e-06 V -100 100 }}"
        )
        route = self.operator if auto_config else self.source
        self.send(route, PROPERTIES, b"\xff\0" + text.encode())
        answers = self.hear_until(201, 408)
        if self.statuses[-1][0] == 408:
            assert not answers
            return self.statuses[-1][1]
        assert [kind for kind, _ in answers] == [PROPERTIES] * auto_config
        self._channels = int((answers[0][1] if auto_config else self.take(PROPERTIES)).split()[1])
        return None

    def block(self, samples, **states):
        """Send one block round the ring. A state is one value, or one for each sample."""
        records = [0] * samples.shape[1]
        for name, values in ({"Running": 1} | states).items():
            for at, value in enumerate(np.broadcast_to(values, len(records))):
                records[at] |= int(value) << self._places[name][0]
        data = b"".join(record.to_bytes(self._size, "little") for record in records + records[-1:])
        self.send(self.source, VECTOR, b"%d\0%d\0" % (self._size, len(records) + 1) + data)
        head = b"\xff\0\2" + struct.pack("<HH", *samples.shape)
        self.send(self.source, SIGNAL, head + samples.astype("<f4").tobytes())
        records, control = records_of(self.take(VECTOR)), control_of(self.take(SIGNAL))
        assert len(control) == self._channels
        own = {}
        for name, (position, bits) in self._places.items():
            if name.startswith("Bcimod"):
                (own[name],) = {record >> position & (1 << bits) - 1 for record in records}
        return Answer(control, own)

    def blocks(self, data, **states):
        """Play whole blocks as they are asked for. A state has a value for each sample."""
        size = self._shape[1]
        for start in range(0, data.shape[1] - size + 1, size):
            part = slice(start, start + size)
            yield self.block(data[:, part], **{name: row[part] for name, row in states.items()})

    def stop(self):
        answer = self.block(np.zeros(self._shape), Running=0)
        *changed, end = self.hear_until(206) or [(COMMAND, b"EndOfParameter\0")]
        assert end == (COMMAND, b"EndOfParameter\0")
        assert all(kind == PARAMETER for kind, _ in changed)
        self.changed_parameters = [line.decode().split()[2:4] for _, line in changed]
        return answer

    def run(self, data, **states):
        answers = list(self.blocks(data, **states))
        self.stop()
        return answers
