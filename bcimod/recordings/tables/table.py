"""Tables of numbers in text, as a program wrote them or a spreadsheet saved them again."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from bcimod.errors import Error
from bcimod.recordings.text import read_text

_SEPARATORS = ",;\t|"
_TITLE_LINES = 100


class Table:
    """A file whose header is the first line of three or more cells with a `known_heading`.

    Lines above the header, empty rows, and unnamed columns on the left are skipped.
    """

    def __init__(self, path: Path, known_heading: re.Pattern[str]) -> None:
        self._lines = read_text(path).split("\n")
        self._decimal_marks: dict[str, str] = {}  # where each was first seen
        self.headings: list[str] = []
        for index, line in enumerate(islice(self._lines, _TITLE_LINES)):
            for separator in _SEPARATORS:
                cells = [cell.strip() for cell in split_cells(line[:1_000_000], separator)]
                named = [column for column, cell in enumerate(cells) if cell]
                if len(named) > 2 and any(map(known_heading.fullmatch, cells)):
                    self._header, self._separator, self._indent = index, separator, named[0]
                    self.headings = cells[named[0] : named[-1] + 1]
                    self._width = len(self.headings)
                    return

    def drop_columns(self, start: int) -> list[str]:
        """Leave out the columns from `start` on, and give their headings."""
        dropped, self.headings = self.headings[start:], self.headings[:start]
        return dropped

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and cells. A row may be shorter than the header."""
        width = self._width
        for number, line in enumerate(self._lines[self._header + 1 :], self._header + 2):
            if self._is_blank(line):
                continue
            cells = split_cells(line, self._separator)[self._indent :]
            if not cells or any(cell.strip() for cell in cells[width:]):
                hint = ": are its decimal marks commas?" if self._separator == "," else ""
                raise Error(f"line {number} does not fit the {width} columns of the header{hint}")
            yield number, cells[: len(self.headings)]

    def _is_blank(self, line: str) -> bool:
        return not line.strip(f'{self._separator} \t"\xa0')

    def is_full(self, line: int) -> bool:
        """Whether this line has a cell, though perhaps an empty one, for each column."""
        cells = split_cells(self._lines[line - 1], self._separator)
        return len(cells) >= self._indent + self._width

    def is_unfinished(self, line: int) -> bool:
        """Whether this is the last line, and has no line break."""
        return line == len(self._lines)

    def numbers(self, line: int, cells: list[str]) -> list[float]:
        """The cells' values. One decimal mark must serve the whole file.

        Otherwise 1.234 could as well be a thousand and more.
        """
        text = "\n".join(cells)
        for mark in ".,":
            if mark in text and mark not in self._decimal_marks:
                cell = next(cell for cell in cells if mark in cell)
                self._decimal_marks[mark] = f"{cell.strip()[:30]} in line {line}"
        values = parse_numbers(line, cells)
        if len(self._decimal_marks) == 2:
            raise Error(
                f"it has both {' and '.join(self._decimal_marks.values())}: "
                "save it with one decimal mark and no thousands separator"
            )
        return values


def parse_numbers(line: int, cells: list[str]) -> list[float]:
    """The cells' values, with a point or a comma as the decimal mark."""
    text = "\n".join(cells)
    if "_" not in text:  # which float() would skip
        try:
            return list(map(float, text.replace(",", ".").split("\n")))
        except ValueError:
            pass
    return [_unusual_number(line, cell) for cell in cells]


def is_number(cell: str) -> bool:
    try:
        parse_numbers(0, [cell])
    except Error:
        return False
    return True


def _unusual_number(line: int, cell: str) -> float:
    text = cell.strip().replace("\u2212", "-").replace(",", ".")
    if re.fullmatch(r"-?(nan\(\w*\)|1\.#(QNAN|IND)0*)", text):  # as Microsoft's C library prints it
        return float("nan")
    try:
        return float(text.replace("_", "?"))
    except ValueError:
        if not text:
            raise Error(f"line {line} has an empty cell; a missing value is written nan") from None
        hint = ": save it with no thousands separator" if text.count(".") > 1 else ""
        raise Error(f"line {line} has {cell.strip()[:30]!r} in place of a number{hint}") from None


def split_cells(line: str, separator: str) -> list[str]:
    """The cells of a line, without their quotes."""
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
