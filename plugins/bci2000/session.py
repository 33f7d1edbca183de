"""One configuration at work: a block in, the control signal and the recorded states out."""

import math
import struct
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from bcimod.decoding.results import Output
from bcimod.errors import Error
from bcimod.plugins.bci2000.link import Link
from bcimod.plugins.bci2000.settings import System, read_settings
from bcimod.plugins.bci2000.task import Steering, Trials, find_cues
from bcimod.plugins.bci2000.wire import Layout, Status

# Data files hold these names, widths and values.
STATES = {
    "BcimodScore": 32,
    "BcimodLabel": 8,
    "BcimodFlags": 16,
    "BcimodDecision": 8,
    "BcimodTrialScore": 32,
}
_FLAGS = {"nonfinite": 1, "flat": 2, "artifact": 4, "units": 8, "degraded": 16, "late": 32}
_OTHER_FLAG = 64
_NO_ANSWER = 128
_UNDECIDED = 255

_TRANSIENT_FLAGS = ("artifact", "late")  # too common for a warning
_RECOVERY = 2.0  # seconds of timely answers that end an outage
_FLOAT32_MAX = float(np.finfo(np.float32).max)


class Session:
    """All that one SetConfig sets up. It raises `Error` if the configuration cannot work."""

    def __init__(
        self, system: System, layout: Layout, spare_dir: str, say: Callable[[Status, str], None]
    ) -> None:
        self._layout, self._say = layout, say
        self._states = [state for name in STATES if (state := system.state(name))]
        settings = read_settings(system, layout.duration)
        self._link = Link(settings, layout, spare_dir)
        model = self._link.model
        try:
            cues = find_cues(settings, system, model)
            self._trials = Trials(cues, settings, system)
            self.steering = Steering(cues, system, model)
        except BaseException:
            self._link.close()
            raise
        self._codes = {label: code for code, label in enumerate(model.classes, 1)}
        self._outage = 0  # timely answers still to come before it counts as over
        self._warned: set[str] = set()
        self._announced = False  # the last block carried a decision
        classes = ", ".join([f"{cue.label} on {cue}" for cue in cues] or model.classes)
        learning = f"learning by {model.adapt}" if settings.learning else "not learning"
        earlier = self._link.earlier_trials
        start = f"resumes after {earlier} trials" if earlier else "starts from the model"
        say(Status.NOTE, f"decoding {classes}; {learning}; stream {settings.stream} {start}")

    @property
    def troubled(self) -> bool:
        """Whether the user has been warned of an outage that is not yet over."""
        return self._outage > 0

    def process(
        self, block: NDArray[np.generic], records: NDArray[np.uint8]
    ) -> NDArray[np.float64]:
        """The control signal for a block. Its states are written into `records`."""
        shape = (len(self._layout.ch_names), self._layout.samples)
        if block.shape != shape or len(records) < shape[1]:
            raise Error(
                f"the source announced blocks of {shape}, "
                f"but sent one of {block.shape} with {len(records)} state records"
            )
        output = self._link.decode(block, *self._trials.read(records[: shape[1]]))
        self._watch(output)
        self._write(records, self._of_block(output) | self._of_trial())
        return self.steering.velocity(output)

    def end_run(self, records: NDArray[np.uint8]) -> None:
        """Take the block that follows a run. It is not recorded, but seeds the next run."""
        self._link.end_run(self._trials.end_run())
        self._write(records, {})
        self._outage, self._announced = 0, False
        self._warned.clear()

    def close(self) -> None:
        self._link.close()

    def _of_block(self, output: Output | None) -> dict[str, int]:
        if output is None:
            return {"bcimodflags": _NO_ANSWER}
        return {
            "bcimodscore": _bits(output.score),
            "bcimodlabel": self._codes.get(output.label or "", 0),
            "bcimodflags": sum({_FLAGS.get(_kind(flag), _OTHER_FLAG) for flag in output.flags}),
        }

    def _of_trial(self) -> dict[str, int]:
        # A block without a decision follows each one, so that two alike remain two events.
        self._announced = bool(self._link.decided) and not self._announced
        if not self._announced:
            return {}
        trial = self._link.decided.popleft()
        return {
            "bcimoddecision": self._codes.get(trial.label or "", _UNDECIDED),
            "bcimodtrialscore": _bits(trial.score),
        }

    def _write(self, records: NDArray[np.uint8], values: dict[str, int]) -> None:
        for state in self._states:
            state.write(records, values.get(state.name.lower(), 0))

    def _watch(self, output: Output | None) -> None:
        """Warn once of an outage, and once in a run of each kind of bad signal."""
        if output is None:
            if not self._outage:
                self._say(
                    Status.WARNING, "the server is late or gone; output is 0 until it is back"
                )
            self._outage = math.ceil(_RECOVERY / self._layout.duration)
            return
        if self._outage:
            self._outage -= 1
            if not self._outage:
                self._say(Status.NOTE, "the server is back")
        for flag in output.flags:
            if _kind(flag) not in (*_TRANSIENT_FLAGS, *self._warned):
                self._warned.add(_kind(flag))
                self._say(Status.WARNING, f"bad signal, {flag}")


def _kind(flag: str) -> str:
    return flag.partition(":")[0]


def _bits(score: float) -> int:
    """The bit pattern of the nearest float32, which is how BCI2000 keeps reals in states."""
    return int.from_bytes(struct.pack("<f", max(-_FLOAT32_MAX, min(score, _FLOAT32_MAX))), "little")
