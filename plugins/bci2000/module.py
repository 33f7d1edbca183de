"""The signal-processing module's part in each phase of BCI2000's protocol."""

from collections import deque
from enum import Enum, auto
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from bcimod.errors import Error
from bcimod.plugins.bci2000 import states, wire
from bcimod.plugins.bci2000.displays import Displays
from bcimod.plugins.bci2000.link import Memory
from bcimod.plugins.bci2000.session import Session
from bcimod.plugins.bci2000.settings import PARAMETERS, RESET_OFF, System
from bcimod.plugins.bci2000.wire import Kind, Status


class Peer(Enum):
    OPERATOR = auto()
    SOURCE = auto()
    APPLICATION = auto()


class Transport(Protocol):
    def send(self, peer: Peer, data: bytes) -> None: ...

    def join_ring(self, application: str) -> None:
        """Connect to the application at HOST:PORT, and let the source connect."""


class Module:
    """Answers the messages of the Operator and the source.

    `spare_dir` keeps learning when the user names no folder for it.
    """

    def __init__(self, transport: Transport, spare_dir: str) -> None:
        self.notices: deque[str] = deque()  # for the Operator's log; any thread may add to it
        self._transport, self._memory = transport, Memory(spare_dir)
        self._system, self._displays = System(), Displays()
        self._session: Session | None = None
        self._records: NDArray[np.uint8] | None = None  # of the block whose signal comes next
        self._joined = self._running = False

    def publish(self, host: str, port: int) -> None:
        """Introduce the module, which listens for the source at this address."""
        addresses = (
            # Old Operators know only the last two, and new ones need the first.
            f"System:Core%20Connections string {name}= {value} // (readonly)(noedit)"
            for name, value in (
                ("ListeningAddress", f"{host}:{port}"),
                ("SignalProcessingIP", host),
                ("SignalProcessingPort", port),
            )
        )
        messages = [
            wire.word(Kind.VERSION, wire.PROTOCOL),
            *(wire.line(Kind.PARAMETER, line) for line in (*addresses, *PARAMETERS)),
            wire.word(Kind.COMMAND, "EndOfParameter"),
            *(wire.line(Kind.STATE, line) for line in states.DEFINITIONS),
            wire.word(Kind.COMMAND, "EndOfState"),
            wire.status(Status.NOTE, "waiting for configuration ..."),
        ]
        self._transport.send(Peer.OPERATOR, b"".join(messages))

    def receive(self, peer: Peer, kind: int, payload: bytes) -> None:
        """Act on a message. `Error` means that the protocol was broken and the module must end."""
        if kind == Kind.STATE_VECTOR and peer is Peer.SOURCE:
            self._records = wire.parse_state_vector(payload)
        elif kind == Kind.SIGNAL and peer is Peer.SOURCE and wire.on_data_path(payload):
            self._answer(wire.parse_signal(payload))
        elif kind == Kind.PROPERTIES and wire.on_data_path(payload):
            # With AutoConfig off, properties go round the ring and not through the Operator.
            self._configure(payload, Peer.APPLICATION if peer is Peer.SOURCE else peer)
        elif kind == Kind.PARAMETER:
            self._system.add_parameter(payload)
        elif kind == Kind.STATE and not self._joined:
            self._system.add_state(payload)
        elif kind == Kind.COMMAND and payload.rstrip(b"\0") == b"EndOfState" and not self._joined:
            self._join()

    def say(self, code: Status, text: str) -> None:
        self._transport.send(Peer.OPERATOR, wire.status(code, text))

    def close(self) -> None:
        try:
            self._end_session()
        finally:
            self._memory.page.close()

    def _end_session(self) -> None:
        session, self._session = self._session, None
        if session:
            session.close()

    def _join(self) -> None:
        text = self._system.text
        self._transport.join_ring(
            text("NextModuleAddress") or f"{text('ApplicationIP')}:{text('ApplicationPort')}"
        )
        self._joined = True

    def _configure(self, properties: bytes, successor: Peer) -> None:
        self._end_session()
        try:
            layout = wire.parse_properties(properties)
            self._session = Session(self._system, layout, self._memory, self._displays, self.say)
        except Error as error:
            self._displays.close()
            self._inform_operator()
            self.say(Status.REFUSED, str(error))
            return
        self._inform_operator()
        if url := self._memory.page.url:
            self.say(Status.NOTE, f"the monitor is at {url}")
        self._transport.send(successor, wire.control_properties(self._session.steering.channels))
        self.say(Status.INITIALIZED, "ready")

    def _answer(self, block: NDArray[np.generic]) -> None:
        records, self._records = self._records, None
        session, state = self._session, self._system.state("Running")
        if records is None or state is None:
            raise Error("the source sent a block without its states")
        if session is None:
            raise Error("the source sent a block before a configuration was accepted")
        was_running, self._running = self._running, bool(state.read(records[:1])[0])
        if self._running:
            if not was_running:
                self.say(Status.RUNNING, "running")
            control = session.process(block, records)
        else:
            session.end_run(records)
            control = np.zeros(session.steering.channels)
        answer = wire.state_vector(records) + wire.signal(control)
        self._transport.send(Peer.APPLICATION, answer)
        self._inform_operator()  # only now, since the ring is waiting for the answer
        if was_running and not self._running:
            if session.settings.reset:
                self._clear_reset()
            self.say(Status.SUSPENDED, "suspended")

    def _clear_reset(self) -> None:
        """Untick BcimodReset, or every later SetConfig would discard the session's learning.

        The end of a run is the one moment at which the Operator adopts a module's parameters.
        """
        end = wire.word(Kind.COMMAND, "EndOfParameter")
        self._transport.send(Peer.OPERATOR, wire.line(Kind.PARAMETER, RESET_OFF) + end)

    def _inform_operator(self) -> None:
        if messages := self._displays.take_messages():
            self._transport.send(Peer.OPERATOR, messages)
        # An outage gets one warning. Its causes and effects follow as plain lines.
        code = Status.NOTE if self._session and self._session.troubled else Status.WARNING
        while self.notices:
            self.say(code, self.notices.popleft())
