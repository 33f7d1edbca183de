"""BCI2000's .dat files. A header that BCI2000's own reader accepts is read as it reads it."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bcimod.common.arrays import Floats
from bcimod.errors import Error, warn
from bcimod.recordings import bci2000_header as header
from bcimod.recordings.reading.assembly import Note, assemble, warn_cut_off
from bcimod.recordings.recording import Recording
from bcimod.recordings.text import decode_label
from bcimod.recordings.triggers import changes
from bcimod.recordings.units import PREFIXES, have_other_units

_SAMPLE_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_DEFAULT_GAIN = 0.033  # what BCI2000 assumes

_TASK_STATES = re.compile(r"(Target|Result|Stimulus)Code|Stimulus(Type|Begin)|Feedback", re.I)
_CLOCKS = re.compile(
    r".*(Time|Frame)|Bcimod.*Score|CursorPos.|Presentation.*|SourceChannel\d+", re.I
)
_CLOCK_BITS = 8  # a narrower state is no clock, whatever its name
_MOST_CHANGES_PER_SECOND = 4
_MOST_VALUES = 100


def read(path: Path) -> Recording:
    content = path.read_bytes()
    if b"HeaderLen" not in content[:1000] and path.with_suffix(".dap").is_file():
        from bcimod.recordings.formats import mne_data  # MNE is slow to import

        return mne_data.read(path)  # the file is Curry's
    start, channels, state_bytes, dtype = _first_line(path, content)
    states, parameters = _sections(content[:start])
    if "samplingrate" not in parameters:
        raise Error("its header has no SamplingRate")
    try:
        sfreq = header.hertz(header.parse_parameter(parameters["samplingrate"]).value)
    except Error as error:
        raise Error(f"in SamplingRate, {error}") from error
    if not sfreq > 0:
        raise Error(f"its SamplingRate is {sfreq:g}")

    signal_bytes = channels * np.dtype(dtype).itemsize
    length, rest = divmod(len(content) - start, signal_bytes + state_bytes)
    if length == 0:
        raise Error("it holds no samples")
    samples = np.frombuffer(content[start : len(content) - rest], np.uint8).reshape(length, -1)
    data = np.ascontiguousarray(samples[:, :signal_bytes].view(dtype).T, np.float64)
    data -= _per_channel(path, parameters, "SourceChOffset", channels, _offset, 0.0)
    data *= _per_channel(path, parameters, "SourceChGain", channels, header.gain, _DEFAULT_GAIN)

    names = header.default_channel_names(channels)
    for row, name in enumerate(_values(parameters, "ChannelNames")[:channels]):
        names[row] = name or names[row]
    records = samples[:, signal_bytes:]
    events = list(_events(states, records, length / sfreq))
    if rest:
        warn_cut_off(path, length / sfreq)
    gains = _values(parameters, "SourceChGain")[:channels]
    units = [header.quantity(gain)[1] for gain in gains] + [""] * (channels - len(gains))
    other = have_other_units(["muV" if unit in PREFIXES else unit for unit in units])
    return assemble(path, data, sfreq, names, events, other=other, spans=_pauses(states, records))


def _first_line(path: Path, content: bytes) -> tuple[int, int, int, str]:
    """Where the samples start, the channels, the bytes of a state record, and the sample type."""
    line = decode_label(content[:1000].partition(b"\n")[0])
    fields = {name.lower(): value for name, value in re.findall(r"(\w+)=\s*(\S+)", line)}
    if "headerlen" not in fields:
        raise Error("it is not a BCI2000 data file (for BrainVision data, give the .vhdr file)")
    if (version := fields.get("bci2000v", "1.0")) not in ("1.0", "1.1"):
        warn(f"{path} has the unknown BCI2000 format {version[:20]}, and is read as 1.1")
    if (kind := fields.get("dataformat", "int16")) not in _SAMPLE_TYPES:
        raise Error(f"its samples are {kind}, not one of {', '.join(_SAMPLE_TYPES)}")
    sizes = []
    for name in ("HeaderLen", "SourceCh", "StatevectorLen"):
        if not re.fullmatch(r"[0-9]{1,9}", size := fields.get(name.lower(), "")):
            raise Error(f"its first line gives no number for {name}")
        sizes.append(int(size))
    start, channels, state_bytes = sizes
    if channels == 0:
        raise Error("it holds no signal channel")
    if start > len(content):
        raise Error("it is cut off within its header")
    # Were the length wrong, every sample would be read from the wrong bytes.
    padding = content[len(content[:start].rstrip(b"\0 \t\r\n")) : start]
    if padding.count(b"\n") < 2:
        raise Error("its header does not end where HeaderLen says; was it changed in an editor?")
    return start, channels, state_bytes, _SAMPLE_TYPES[kind]


def _sections(text: bytes) -> tuple[list[header.State], dict[str, bytes]]:
    """The states, and the line of each parameter by its name in lower case.

    Lines are parsed only when needed, so a fault in another module's parameter does no harm.
    """
    parts = re.split(rb"\[ *(State Vector|Parameter) Definition *\]", text, maxsplit=2)
    if parts[1::2] != [b"State Vector", b"Parameter"]:
        raise Error("its header lacks the state or the parameter definitions")
    states = []
    for line in parts[2].splitlines():
        with suppress(Error):  # BCI2000 skips a line that is incomplete, or has no bits
            states.append(header.parse_state(b" ".join(line.split()[:5])))
    # A parameter such as Amp/SamplingRate counts only if there is none of that name at the top.
    lines = sorted(parts[4].splitlines(), key=header.parameter_depth, reverse=True)
    return states, {name.lower(): line for line in lines if (name := header.parameter_name(line))}


def _values(parameters: dict[str, bytes], name: str) -> tuple[str, ...]:
    line = parameters.get(name.lower())
    return header.parse_parameter(line, may_be_short=True).values if line else ()


def _offset(text: str) -> float:
    """BCI2000's reader takes the number with which an offset begins, and else 0, as for auto."""
    with suppress(Error):
        return header.quantity(text)[0]
    return 0.0


def _per_channel(
    path: Path,
    parameters: dict[str, bytes],
    name: str,
    channels: int,
    parse: Callable[[str], float],
    default: float,
) -> Floats:
    values = _values(parameters, name)[:channels]
    column = np.full((channels, 1), default)
    try:
        column[: len(values), 0] = [parse(value) for value in values]
    except Error as error:
        raise Error(f"in {name}, {error}") from error
    if len(values) < channels and values != ("auto",):
        warn(f"{path}: {name} covers {len(values)} of {channels} channels; the rest get {default}")
    return column


def _events(
    states: list[header.State], records: NDArray[np.uint8], seconds: float
) -> Iterator[Note]:
    for state in states:
        if state.name.startswith("__pad"):
            continue
        values = state.read(records)
        samples = changes(values)
        if not _would_flood(state, values[samples], seconds):
            yield from (Note(int(sample), f"{state.name}:{values[sample]}") for sample in samples)


def _pauses(states: list[header.State], records: NDArray[np.uint8]) -> Iterator[tuple[int, int]]:
    for state in states:
        if state.name.lower() == "pauseapplication":
            edges = changes(np.r_[state.read(records) != 0, False].astype(int)).tolist()
            yield from zip(edges[::2], edges[1::2], strict=True)


def _would_flood(state: header.State, steps: NDArray[np.int64], seconds: float) -> bool:
    """Whether a state is a clock, a counter or a position, given each value that it changes to."""
    if _TASK_STATES.fullmatch(state.name):
        return False
    return (
        (state.bits >= _CLOCK_BITS and _CLOCKS.fullmatch(state.name) is not None)
        or len(steps) > _MOST_CHANGES_PER_SECOND * max(seconds, 1)
        or len(np.unique(steps)) > _MOST_VALUES
    )
