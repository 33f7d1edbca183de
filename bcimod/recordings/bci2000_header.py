"""BCI2000's parameter lines, state lines and values with units.

A data file's header and the module protocol use the same lines. Anything malformed raises `Error`.
"""

import ast
import math
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bcimod.errors import Error
from bcimod.recordings.text import decode_label
from bcimod.recordings.units import PREFIXES, microvolts_per

_HEAD = re.compile(rb"\s*(\S+)\s+(\S+)\s+([^\s=]+)=")
_WORD = re.compile(rb"\s*(\S*)")
_BRACKET = re.compile(rb"[][{}]")
_ESCAPE = re.compile(rb"%(%|[0-9A-Fa-f]{0,2})")
_RESERVED = re.compile(rb"[^!-~]|[][{}%]")
_STATE = re.compile(rb"\s*(\S+)\s+(\d{1,2})\s+(-?\d{1,20})\s+(\d{1,9})\s+(-?\d{1,9})\s*")
_QUANTITY = re.compile(r"(.*[\d.)])\s*([^\d.)]*)", re.ASCII)
_OPERATORS: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
}


def unescape(field: bytes) -> str:
    """The text of a field: `%` is nothing, `%%` a percent sign and `%20` a space."""

    def byte(match: re.Match[bytes]) -> bytes:
        if match[1] == b"%":
            return b"%"
        return bytes([int(match[1] or b"0", 16)]).strip(b"\0")

    return decode_label(_ESCAPE.sub(byte, field))


def escape(text: str) -> str:
    """The field that holds `text`, as a value or a label."""
    raw = text.encode(errors="replace")
    return _RESERVED.sub(lambda match: b"%%%02X" % match[0][0], raw).decode() or "%"


@dataclass(frozen=True)
class Parameter:
    """A parameter's content. Its default, limits and comment are not kept."""

    name: str  # the last part of its path; compare without case
    values: tuple[str, ...]  # row by row; a nested parameter stays text
    shape: tuple[int, ...]  # () for one value, (n,) for a list, (rows, columns) for a matrix
    labels: tuple[tuple[str, ...], ...]  # per dimension; empty where only a count was given

    @property
    def value(self) -> str:
        """The first value, or "" if there is none."""
        return self.values[0] if self.values else ""

    @property
    def rows(self) -> list[tuple[str, ...]]:
        """The rows of a matrix. A list counts as one column."""
        width = max(self.shape[1], 1) if len(self.shape) == 2 else 1
        return [self.values[start : start + width] for start in range(0, len(self.values), width)]


def parameter_name(line: bytes) -> str | None:
    """The name in a parameter line, without reading the rest; None if it is no such line."""
    head = _HEAD.match(line)
    return unescape(head[3]).rpartition("/")[2] if head else None


def parameter_depth(line: bytes) -> int:
    """How far below the top a line's parameter lies: 0 for `/Name` and `Name`, 1 for `Amp/Name`."""
    head = _HEAD.match(line)
    return unescape(head[3]).lstrip("/").count("/") if head else 0


def parse_parameter(line: bytes, *, may_be_short: bool = False) -> Parameter:
    """Read `Section Type Name= dimensions values [default low high] [// comment]`.

    A list that has fewer values than it declares is refused, unless it `may_be_short`.
    """
    head, name = _HEAD.match(line), parameter_name(line)
    if head is None or name is None:
        raise Error(f"not a BCI2000 parameter line: {decode_label(line[:60])!r}")
    kind, at = head[2].lower(), head.end()
    shape, labels = [], []
    for _ in range(2 if b"matrix" in kind else 1 if b"list" in kind else 0):
        field, at = _field(line, at, name)
        if field.startswith((b"{", b"[")):
            labels.append(tuple(unescape(label) for label in field[1:-1].split()))
            shape.append(len(labels[-1]))
        elif field.isdigit() and len(field) < 10:
            labels.append(())
            shape.append(int(field))
        else:
            raise Error(f"parameter {name} has {decode_label(field[:20])!r} in place of its size")
    count = math.prod(shape)
    values: list[str] = []
    while len(values) < count:
        field, at = _field(line, at, name)
        if field in (b"", b"//"):
            if shape and may_be_short:
                break
            if shape:
                raise Error(f"parameter {name} has {len(values)} of its {count} values")
            field = b""
        values.append(decode_label(field) if field.startswith((b"{", b"[")) else unescape(field))
    return Parameter(name, tuple(values), tuple(shape), tuple(labels))


def _field(line: bytes, at: int, name: str) -> tuple[bytes, int]:
    """The next word or bracketed group (empty at the end of the line), and where it ends."""
    word = _WORD.match(line, at)
    assert word is not None  # the pattern matches the empty string
    if not word[1].startswith((b"{", b"[")):
        return word[1], word.end()
    # Brackets of the other kind may stand unescaped in a label, so only this kind counts.
    start, depth = word.start(1), 0
    steps = {b"{": 1, b"}": -1} if word[1].startswith(b"{") else {b"[": 1, b"]": -1}
    for bracket in _BRACKET.finditer(line, start):
        depth += steps.get(bracket[0], 0)
        if depth == 0:
            return line[start : bracket.end()], bracket.end()
    raise Error(f"parameter {name} has a bracket that is never closed")


@dataclass(frozen=True)
class State:
    """An unsigned field of the state vector.

    `records` below is an array of bytes with one state record per row.
    """

    name: str  # compare without case
    bits: int
    value: int  # the initial one
    position: int  # of the lowest bit; negative until the Operator has placed it

    def read(self, records: NDArray[np.uint8]) -> NDArray[np.int64]:
        """The state's value in each record."""
        values = np.zeros(len(records), np.int64)
        for index, column in enumerate(self._columns(records)):
            values |= records[:, column].astype(np.int64) << (8 * index)
        return (values >> (self.position % 8)) & ((1 << self.bits) - 1)

    def write(self, records: NDArray[np.uint8], value: int) -> None:
        """Set the state in every record to the low bits of `value`. Other bits stay."""
        mask = ((1 << self.bits) - 1) << (self.position % 8)
        field = (value << (self.position % 8)) & mask
        for index, column in enumerate(self._columns(records)):
            records[:, column] &= (~mask >> (8 * index)) & 0xFF
            records[:, column] |= (field >> (8 * index)) & 0xFF

    def _columns(self, records: NDArray[np.uint8]) -> range:
        size = records.shape[1]
        if not 0 <= self.position <= 8 * size - self.bits:
            raise Error(f"state {self.name} lies outside the state vector of {size} bytes")
        return range(self.position // 8, (self.position + self.bits + 7) // 8)


def parse_state(line: bytes) -> State:
    """Read a classic state line: `Name Bits Value ByteOffset BitOffset`."""
    fields = _STATE.fullmatch(line)
    if fields is None:
        raise Error(f"not a BCI2000 state line: {decode_label(line[:60])!r}")
    name = decode_label(fields[1])
    bits, value, byte, bit = map(int, fields.groups()[1:])
    if not 1 <= bits <= 32:
        raise Error(f"state {name} has {bits} bits, where 1 to 32 are possible")
    return State(name, bits, value, 8 * byte + bit if bit >= 0 else -1)


def number(text: str) -> float:
    """A finite number, which may be simple arithmetic such as `5/2^15`."""
    try:
        value = float(text) if _is_plain(text) else _calculate(text)
    except (ArithmeticError, SyntaxError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise Error(f"{text[:40]!r} is not a number")
    return value


def _is_plain(text: str) -> bool:
    return re.fullmatch(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", text, re.ASCII) is not None


def _calculate(text: str) -> float:
    def value(node: ast.expr) -> float:
        match node:
            case ast.Constant(value=int() | float() as constant):
                return float(constant)
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
                return -value(operand) if isinstance(sign, ast.USub) else value(operand)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(left), value(right))
        raise ValueError(text)

    # The pattern keeps out whatever would make Python's parser warn or work hard.
    if re.search(r"[\d.)]\s*\(|[eE](?![-+]?\d)", text) or not re.fullmatch(
        r"[-+*/^()0-9.eE ]{1,80}", text
    ):
        raise ValueError(text)
    return value(ast.parse(text.strip().replace("^", "**"), mode="eval").body)


def quantity(text: str) -> tuple[float, str]:
    """The number and the unit of a value such as `500ms`. The unit may be empty."""
    parts = _QUANTITY.fullmatch(text.strip()) if len(text) <= 100 else None
    if parts is None:
        raise Error(f"{text[:40]!r} is not a number")
    return number(parts[1]), parts[2]


def hertz(text: str) -> float:
    """A rate such as `256`, `256Hz` or `1.2kHz`, in Hz."""
    value, unit = quantity(text)
    prefix = unit[:-2] if unit[-2:].lower() == "hz" else unit and None
    if prefix not in PREFIXES:
        raise Error(f"{text!r} is not a rate in Hz")
    return value * PREFIXES[prefix]


def gain(text: str) -> float:
    """A gain such as `0.1`, `0.1muV` or `1e-4mV`, in µV per count.

    Any other unit is taken to its millionth too, as BCI2000 sends it: `2fT` is 2e-9 µT.
    """
    value, unit = quantity(text)
    if unit in ("e", "E") or (unit and not unit[0].isalpha() and unit[0] not in "%°"):
        raise Error(f"{text!r} is not a gain")
    if not unit:
        return value
    prefix = max((each for each in PREFIXES if unit.startswith(each)), key=len)
    if prefix == unit:  # with no symbol after it, BCI2000 takes it for a factor on µV
        return value * PREFIXES[prefix]
    return value * (microvolts_per(unit) or PREFIXES[prefix] * 1e6)


def default_channel_names(count: int) -> list[str]:
    """What BCI2000 calls its channels when `ChannelNames` is empty."""
    return [f"Ch{index}" for index in range(1, count + 1)]
