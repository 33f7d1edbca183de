"""The columns of the text files that OpenBCI's GUI, BrainFlow, Mind Monitor and Emotiv write.

Each function gives a table the headings that a plain table would have, with "" for a column that
is of no use.
"""

import re
from pathlib import Path

from bcimod.errors import Error, warn
from bcimod.recordings.tables.table import is_number, parse_numbers

_STATED_RATE = re.compile(
    r"sampl(?:e|ing)[ _]?(?:rate|frequency)\s*[=:]\s*([0-9]{1,9}(?:[.,][0-9]{1,9})?)\s*hz", re.I
)
_STATED_CHANNELS = re.compile(r"number of channels\s*=\s*([0-9]{1,4})", re.I)
_OPENBCI_CHANNELS = (16, 8, 4)
_UNIX_TIMES = 9e8, 5e9  # in seconds, from 1998 on
# BrainFlow writes no header. By the number of columns: the board, and the columns of its EEG.
_BRAINFLOW_BOARDS = {
    8: ("Muse or BrainBit", range(1, 5)),
    15: ("Ganglion", range(1, 5)),
    19: ("Unicorn", range(8)),
    24: ("Cyton", range(1, 9)),
    25: ("Ganglion with WiFi", range(1, 5)),
    32: ("Cyton with Daisy", range(1, 17)),
    35: ("FreeEEG32", range(1, 33)),
}


def stated_rate(preamble: list[str]) -> float | None:
    """The rate in a line above the table, such as "%Sample Rate = 250 Hz"."""
    found = _STATED_RATE.search(" ".join(preamble).replace('"', ""))
    return float(found[1].replace(",", ".")) if found else None


def known_headings(
    path: Path, preamble: list[str], headings: list[str], row: list[str]
) -> list[str]:
    """The headings of a table with this first row. Those of another program stay as they are."""
    names = [heading.lower().replace("_", " ") for heading in headings]
    if any(name.startswith("exg channel") for name in names):  # OpenBCI GUI 5 and later
        kept = re.compile(r"exg channel.*|timestamp")
        return [h if kept.fullmatch(name) else "" for h, name in zip(headings, names, strict=True)]
    if any(name.startswith("raw tp") for name in names):  # Mind Monitor
        others = {"timestamp": "Timestamp", "time stamp": "Timestamp", "elements": "Marker"}
        pairs = zip(headings, names, strict=True)
        return [h[4:] if name.startswith("raw ") else others.get(name, "") for h, name in pairs]
    if "eeg.counter" in names:  # EmotivPRO, which adds band powers and contact qualities
        return [h[4:] if h.startswith("EEG.") else h * (h == "Timestamp") for h in headings]
    if any(headings):
        return headings
    if re.search("openbci|obci", " ".join(preamble), re.I):
        return _old_openbci(path, preamble, row)
    stamp = parse_numbers(0, row[-2:-1])[0] if len(row) > 2 and is_number(row[-2]) else 0
    if _UNIX_TIMES[0] < stamp < _UNIX_TIMES[1]:
        return _brainflow(path, len(row))
    return [f"Channel {column + 1}" for column in range(len(row))]


def _old_openbci(path: Path, preamble: list[str], row: list[str]) -> list[str]:
    """Up to version 4: a counter, the EEG, other inputs, and in most versions the time of day."""
    text = " ".join(preamble)
    first = 2 if "Second Column = SampleIndex" in text else 1  # as its Python logger has it
    if stated := _STATED_CHANNELS.search(text):
        count = int(stated[1])
    else:
        numbers = next((column for column, cell in enumerate(row) if not is_number(cell)), len(row))
        count = next((count for count in _OPENBCI_CHANNELS if first + count <= numbers), 0)
        warn(f"{path} does not say how many channels it has; its columns suggest {count}")
    if not 0 < count <= len(row) - first:
        raise Error(f"its {len(row)} columns cannot hold {count} channels")
    others = ["Timestamp" if ":" in cell else "" for cell in row[first + count :]]
    return [*[""] * first, *(f"EXG Channel {number}" for number in range(count)), *others]


def _brainflow(path: Path, width: int) -> list[str]:
    board, eeg = _BRAINFLOW_BOARDS.get(width, ("board that is not known", range(1, width - 2)))
    warn(
        f"{path} has no header, and is read as BrainFlow's file of a {board}, with EEG in columns "
        f"{eeg.start + 1} to {eeg.stop}; if that is wrong, name each column with --ch-names"
    )
    names = [f"Channel {n - eeg.start + 1}" if n in eeg else "" for n in range(width - 2)]
    return [*names, "Timestamp", "Marker"]
