"""The column of times in a table, which may be numbers or times of day."""

import math
import re
from array import array
from pathlib import Path

import numpy as np

from bcimod.common.arrays import Floats
from bcimod.errors import Error, warn
from bcimod.recordings.reading.given import missing
from bcimod.recordings.reading.stamps import measure_rate, place_samples
from bcimod.recordings.tables.sheet import Sheet, seconds_per
from bcimod.recordings.tables.table import is_number

_TIME_OF_DAY = re.compile(r"(?<![\d:])(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)")
_HALF_DAY = 12 * 3600
_UNIX_MILLISECONDS = 9e11, 5e12
# Times without a unit are seconds only if that gives such a rate. Milliseconds never do.
_PLAUSIBLE_RATES = 40, 40_000
_LONGEST_STEP_BACK = 2.0  # s; more than stamps taken on arrival are ever out of order
_ON_GRID = 0.25  # samples; stamps that all lie so close to a sample show each one that is lost


class TimeColumn:
    """Collects the times of a table's rows."""

    def __init__(self, sheet: Sheet, unit: str) -> None:
        self._sheet, self._scale = sheet, seconds_per(unit)
        self._values, self._lines = array("d"), array("q")
        self._fault = ""  # the first cell that is no time

    def add(self, line: int, cell: str) -> None:
        """Take the time of the next row. One that cannot be read makes the column useless."""
        if clock := ":" in cell and _TIME_OF_DAY.search(cell):
            value = 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
            if self._values and math.isfinite(self._values[-1]):  # past midnight, or past noon
                value += _HALF_DAY * round((self._values[-1] - value) / _HALF_DAY)
            self._scale = 1.0
        else:
            value = self._sheet.numbers(line, [cell])[0] if is_number(cell) else math.nan
        if not (math.isfinite(value) or self._fault):
            self._fault = f"line {line} has {cell.strip()[:30]!r} in place of a time"
        self._values.append(value)
        self._lines.append(line)

    def rate(self, path: Path) -> float | None:
        """The sampling rate, if the times and their unit leave no doubt of it."""
        if self._fault:
            raise missing(f"{self._fault}, so its sampling rate is unknown", "sfreq", "250")
        times = self._in_order(self._known_scale() or 1.0)
        rough = (len(times) - 1) / float(np.ptp(times)) if np.ptp(times) > 0 else 0
        if step := float(np.median(np.diff(times))) if rough else 0:
            rough = max(rough, min(1 / step, _PLAUSIBLE_RATES[1] / 2))
        if not (self._known_scale() or _PLAUSIBLE_RATES[0] <= rough <= _PLAUSIBLE_RATES[1]):
            return None
        return measure_rate(path, times)

    def clock(self, path: Path, sfreq: float) -> tuple[Floats, Floats] | None:
        """Each row's time in seconds and its sample, or None if no unit makes them fit the rate."""
        if self._fault:
            warn(f"{path}: {self._fault}, so the times are not used, and lost rows go unnoticed")
            return None
        known, stride = self._known_scale(), max(1, len(self._values) // 20)
        for scale in [known] if known else [1.0, 1e-3, 1 / sfreq]:
            times = self._in_order(scale)
            steps = (times[stride:] - times[:-stride]) * sfreq / stride
            if len(steps) and 0.5 < np.median(steps) < 2 and np.isfinite(times).all():
                exact = (times - times[0]) * sfreq
                grid: Floats = np.rint(exact)
                if np.all(np.abs(exact - grid) < _ON_GRID) and _is_mostly_whole(grid):
                    return times + self._values[0] * scale, grid
                positions, times = place_samples(path, times, sfreq)
                return times + self._values[0] * scale, positions
        return None

    def _known_scale(self) -> float | None:
        is_unix = _UNIX_MILLISECONDS[0] < self._values[0] < _UNIX_MILLISECONDS[1]
        return self._scale or (1e-3 if is_unix else None)

    def _in_order(self, scale: float) -> Floats:
        """The times in seconds from the first."""
        times: Floats = (np.array(self._values) - self._values[0]) * scale
        steps = np.diff(times)
        if np.sum(steps < 0) > np.sum(steps > 0):
            back = steps < 0
        else:
            back = steps < -min(_LONGEST_STEP_BACK, np.ptp(times) / 4)
        if back.any():
            raise Error(
                f"its time goes back in line {self._lines[back.argmax() + 1]}: "
                "its rows were sorted, or it holds more than one run"
            )
        return times


def _is_mostly_whole(grid: Floats) -> bool:
    steps = np.diff(grid)
    return bool(steps.min() >= 1 and np.mean(steps == 1) > 0.9)
