"""A table in text whose separator and header are not known beforehand."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from bcimod.errors import Error, warn
from bcimod.recordings.tables.table import Table, is_number, parse_numbers, split_cells
from bcimod.recordings.text import read_text
from bcimod.recordings.units import microvolts_per

_SEPARATORS = "\t;|,"  # the comma comes last, since it may be the decimal mark
# A cell such as #N/A or #DIV/0! is a spreadsheet's error, and begins no comment.
_COMMENT = re.compile(r'[ \t;|,"]*(%|```|#(?!N/A|[A-Z/0]+[!?]))')
_BLANK = ' \t;|,"\xa0'
_SAMPLED_ROWS = 100
_TITLE_LINES = 100
_MISSING = ("", "n/a", "na", "nan", "none", "null", "#n/a")
_SECONDS = {
    "s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3,
    "milliseconds": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6,
}  # fmt: skip
_HEADING = re.compile(r"(.*?)\s*(?:[(\[]([^()\[\]]*)[)\]]|[ _/](s|secs?|ms|[uµμ]s|[uµμmn]?v))?")


class Sheet(Table):
    """The header is the first line with a `known_heading`, or else the text above the numbers.

    Without a header each heading is "". `preamble` has the lines above the table, and `units` a
    row of units below the header, if there is one. A `transposed` table has its header on the left.
    """

    def __init__(
        self, path: Path, known_heading: re.Pattern[str] | None = None, *, transposed: bool = False
    ) -> None:
        self._path, self._lines = path, read_text(path).split("\n")
        self._decimal_marks = {}
        filled = [index for index, line in enumerate(self._lines) if line.strip(_BLANK)]
        if not filled:
            raise Error("it holds no rows")
        self._choose_separator(filled)
        if transposed:
            rows = [
                self._cells(index) for index in filled if not _COMMENT.match(self._lines[index])
            ]
            if len({len(row) for row in rows}) != 1:
                raise Error("its rows are not equally long")
            self._separator = "\t"
            self._lines = ["\t".join(cells) for cells in zip(*rows, strict=True)] + [""]
            filled = [index for index, line in enumerate(self._lines) if line.strip(_BLANK)]

        sample = [self._cells(index) for index in self._sample(filled)]
        above = filled[:_TITLE_LINES]
        header, first = (
            self._known_header(above, known_heading)
            if known_heading
            else self._text_header(above, sample)
        )
        cells = [] if header is None else self._cells(header)
        if cells and (comment := _COMMENT.match(cells[0])):
            cells[0] = cells[0][comment.end() :].strip()
        rows = [cells, *sample, *(self._cells(index) for index in above if index >= first)]
        used = [column for row in rows for column, cell in enumerate(row) if cell]
        named = [column for column, cell in enumerate(cells) if cell] or used
        if not named:
            raise Error("it holds no rows")
        # An unnamed column on the left is empty, or holds the row numbers that pandas writes.
        self._indent, self._width = min(named), max(named) + 1 - min(named)
        self._header = first - 1
        self.headings = self._padded(cells)
        self.preamble = self._lines[:first]
        self.units = [""] * self._width
        below = next((index for index in above if index >= first), None)
        if header is not None and below is not None and _are_units(self._cells(below)):
            self.units, self._header = self._padded(self._cells(below)), below
        if not self.headings[0] and header is not None:
            raise Error("its header does not fit its rows")

    def whole_rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and all its cells, without comments or a last row that is cut."""
        shortest = self._width  # spreadsheets may drop the empty cells that end a row
        for line, cells in self.rows():
            if self.is_unfinished(line) and len(cells) < shortest:
                warn(f"{self._path} is cut off; left out its last row")
            else:
                shortest = min(shortest, len(cells))
                yield line, cells + [""] * (self._width - len(cells))

    def _is_blank(self, line: str) -> bool:
        return super()._is_blank(line) or _COMMENT.match(line) is not None

    def _cells(self, index: int) -> list[str]:
        return [" ".join(cell.split()) for cell in split_cells(self._lines[index], self._separator)]

    def _padded(self, cells: list[str]) -> list[str]:
        return (cells[self._indent :] + [""] * self._width)[: self._width]

    def _sample(self, filled: list[int]) -> list[int]:
        """Lines from all over the second half of the file, which lie below any title."""
        rows = [index for index in filled if not _COMMENT.match(self._lines[index])]
        later = rows[len(rows) // 2 :]
        return later[:: len(later) // _SAMPLED_ROWS + 1]

    def _choose_separator(self, filled: list[int]) -> None:
        sample = [self._lines[index] for index in self._sample(filled)]
        for self._separator in _SEPARATORS:
            if (
                sum(len(split_cells(line, self._separator)) > 1 for line in sample)
                > len(sample) / 2
            ):
                return
        self._separator = "\t"
        if sum(any(map(is_number, line.split()[:1])) and " " in line.strip() for line in sample):
            self._lines = [
                line
                if _COMMENT.match(line) and "=" in line
                else "\t".join(line.replace("# ", "#").split())
                for line in self._lines
            ]

    def _known_header(self, above: list[int], known: re.Pattern[str]) -> tuple[int | None, int]:
        """The header's line, if there is one, and the line at which the rows start."""
        counts = [
            sum(known.fullmatch(split_heading(cell)[0]) is not None for cell in self._cells(index))
            for index in above
        ]
        if not any(counts):
            return None, above[0]
        header = above[counts.index(max(counts))]
        return header, header + 1

    def _text_header(self, above: list[int], sample: list[list[str]]) -> tuple[int | None, int]:
        counts = Counter(n for row in sample for n, cell in enumerate(row) if is_number(cell))
        numeric = [column for column, count in counts.items() if count > len(sample) / 2]
        if not numeric:
            raise Error(
                "it has no column of numbers: expected a row for each sample, with one decimal "
                "mark and no thousands separator"
            )
        header, most = None, 0
        for index in above:
            cells = self._cells(index)
            values = [cells[column] for column in numeric if column < len(cells) and cells[column]]
            texts = sum(not is_number(value) for value in values)
            numbers = [cell for cell in cells if cell]
            counted = len(numbers) > 2 and any(
                numbers == [str(n + start) for n in range(len(numbers))] for start in (0, 1)
            )
            is_wide = len(values) > len(numeric) / 2
            if _COMMENT.match(self._lines[index]):
                if len(values) == len(numeric) == texts and "=" not in self._lines[index]:
                    header, most = index, 0
            elif is_wide and counted and header is None:  # the names that pandas gives
                return index, index + 1
            elif is_wide and texts and texts >= most and not _are_units(cells):
                header, most = index, texts
            elif is_wide and not texts:
                return header, index if header is None else header + 1
        raise Error(f"none of its first {_TITLE_LINES} lines is a row of numbers")


def _are_units(cells: list[str]) -> bool:
    """Whether half of a row's cells or more are units or dashes, and none is a number."""
    units = [cell.strip("()[]") for cell in cells if cell]
    known = sum(bool(microvolts_per(u) or seconds_per(u) or u == "-") for u in units)
    return known >= max(len(units) / 2, 1) and not any(map(is_number, units))


def split_heading(heading: str) -> tuple[str, str]:
    """The name, in lower case and with spaces, and the unit of a heading such as Time_(ms)."""
    parts = _HEADING.fullmatch(" ".join(heading[:200].lower().split()))
    assert parts is not None  # the pattern matches any one line
    return parts[1].replace("_", " ").strip(), (parts[2] or parts[3] or "").strip()


def seconds_per(unit: str) -> float | None:
    """How many seconds one `unit` is, or None if it is no unit of time."""
    return _SECONDS.get(unit.strip("()[]").lower())


def event_name(cell: str) -> str:
    """The event in a cell: "1" for 1.0, and "" for a cell that holds nothing."""
    text = unicodedata.normalize("NFC", cell.strip())
    if text.lower() in _MISSING:
        return ""
    if not is_number(text):
        return text
    value = parse_numbers(0, [text])[0]
    return str(int(value)) if value.is_integer() and abs(value) < 2**53 else text.replace(",", ".")
