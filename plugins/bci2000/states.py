"""The states that the module adds to the system, and so to data files and to AppConnector."""

import struct
from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bcimod.common.arrays import Floats
from bcimod.decoding.flags import flag_kind
from bcimod.decoding.results import Output, Trial
from bcimod.plugins.bci2000.settings import System

# Data files hold these names, widths and values.
STATES = {
    "BcimodScore": 32,
    "BcimodLabel": 8,
    "BcimodFlags": 16,
    "BcimodDecision": 8,
    "BcimodTrialScore": 32,
    "BcimodControl": 16,
}
_FLAGS = {"nonfinite": 1, "flat": 2, "artifact": 4, "units": 8, "degraded": 16, "late": 32}
_OTHER_FLAG = 64
_NO_ANSWER = 128
_UNDECIDED = 255
_CONTROL_ZERO = 10_000  # states have no sign
_CONTROL_UNIT = 1000
_NEUTRAL = {"BcimodControl": _CONTROL_ZERO}  # every other state rests at 0

DEFINITIONS = tuple(f"{name} {bits} {_NEUTRAL.get(name, 0)} 0 0" for name, bits in STATES.items())

_FLOAT32_MAX = float(np.finfo(np.float32).max)


class Recorder:
    """Writes each block's result into its state records."""

    def __init__(self, system: System, classes: Sequence[str]) -> None:
        self._states = {name: state for name in STATES if (state := system.state(name))}
        self._codes = {label: code for code, label in enumerate(classes, 1)}
        self._decided: deque[Trial] = deque()
        self._announced = False  # the last block carried a decision

    def write(
        self,
        records: NDArray[np.uint8],
        output: Output | None,
        control: Floats,
        trials: Sequence[Trial],
    ) -> None:
        """Record a block. `output` is None if the server gave no answer in time."""
        self._decided.extend(trials)
        self._write(records, self._of_block(output, control) | self._of_trial())

    def end_run(self, records: NDArray[np.uint8]) -> None:
        """Clear the states in the block that follows a run, since it seeds the next run."""
        self._decided.clear()
        self._announced = False
        self._write(records, {})

    def _of_block(self, output: Output | None, control: Floats) -> dict[str, int]:
        if output is None:
            return {"BcimodFlags": _NO_ANSWER}
        label = self._codes.get(output.label or "", 0)
        value = control[1] if len(control) == 2 else control[label - 1]
        level = _CONTROL_ZERO + round(_CONTROL_UNIT * float(value))
        return {
            "BcimodScore": _bits(output.score),
            "BcimodLabel": label,
            "BcimodFlags": sum({_FLAGS.get(flag_kind(flag), _OTHER_FLAG) for flag in output.flags}),
            "BcimodControl": max(0, min(level, 2 * _CONTROL_ZERO)),
        }

    def _of_trial(self) -> dict[str, int]:
        # A block without a decision follows each one, so that two alike remain two events.
        self._announced = bool(self._decided) and not self._announced
        if not self._announced:
            return {}
        trial = self._decided.popleft()
        return {
            "BcimodDecision": self._codes.get(trial.label or "", _UNDECIDED),
            "BcimodTrialScore": _bits(trial.score),
        }

    def _write(self, records: NDArray[np.uint8], values: dict[str, int]) -> None:
        values = _NEUTRAL | values
        for name, state in self._states.items():
            state.write(records, values.get(name, 0))


def _bits(score: float) -> int:
    """The bit pattern of the nearest float32, which is how BCI2000 keeps reals in states."""
    return int.from_bytes(struct.pack("<f", max(-_FLOAT32_MAX, min(score, _FLOAT32_MAX))), "little")
