"""BrainVision's .vhdr, .vmrk and .eeg files, through MNE.

MNE gets a plain copy of the header. It reads the original only under a lower-case extension,
with the data file's name unchanged, and in an encoding that suits this machine.
"""

import re
import tempfile
import unicodedata
from pathlib import Path, PureWindowsPath

import mne

from bcimod.common.arrays import Floats
from bcimod.errors import Error, warn
from bcimod.recordings.formats import mne_data
from bcimod.recordings.marks import marked_span
from bcimod.recordings.reading.assembly import Note, assemble, reader_errors, warn_cut_off
from bcimod.recordings.recording import Recording
from bcimod.recordings.text import read_text
from bcimod.recordings.units import have_other_units, microvolts_per

_SAMPLE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
# What can be read. MNE would overlook the last five, and give noise.
_KEYWORDS = {
    "dataformat": ("BINARY", "ASCII"),
    "dataorientation": ("MULTIPLEXED", "VECTORIZED"),
    "binaryformat": tuple(_SAMPLE_BYTES),
    "datatype": ("TIMEDOMAIN",),
    "usebigendianorder": ("NO",),
    "dataoffset": ("0",),
    "trailersize": ("0",),
    "segmentheadersize": ("0",),
}

_Sections = dict[str, dict[str, str]]  # names of sections and keys in lower case

_DATE_DIGITS = 14  # at least, in the date that may end a marker
_RATE_ROUNDING = 1e-5  # a rate within this share of a whole number of Hz is that number


def read(path: Path) -> Recording:
    suffix = path.suffix.lower()
    header = path if suffix == ".vhdr" else _beside(path, path.stem + ".vhdr")
    if (header is None or suffix == ".ahdr") and (v_amp := _beside(path, path.stem + ".ahdr")):
        return _read_v_amp(v_amp)
    if header is None and suffix == ".eeg" and _beside(path, path.stem + ".21e"):
        return mne_data.read(path)  # Nihon Kohden's
    if header is None:
        raise Error(f"BrainVision data need their header, {path.stem}.vhdr, which is missing")
    sections = _sections(header)
    common = sections.get("common infos", {})
    for name in ("DataFile", "NumberOfChannels", "SamplingInterval"):
        if name.lower() not in common:
            raise Error(f"it is not a whole BrainVision header: it has no {name}")
    data_file = _linked(header, common["datafile"])
    if data_file is None:
        raise Error(f"its data file, {common['datafile']}, is missing")

    channels = _channels(sections)
    whole = _is_whole(data_file, sections, len(channels))
    data, sfreq = _decode(data_file, sections, [fields[2] or "1" for fields in channels])
    data *= [[microvolts_per(fields[3] or "µV") or 1.0] for fields in channels]
    if not whole:
        warn_cut_off(data_file, data.shape[1] / sfreq)

    events: list[Note] = []
    spans: list[tuple[float, float]] = []
    if marker_file := _linked(header, common.get("markerfile") or header.stem + ".vmrk"):
        events, spans = _markers(marker_file)
    elif common.get("markerfile"):
        warn(f"{header}: its marker file, {common['markerfile']}, is missing")
    other = have_other_units([fields[3] or "µV" for fields in channels])
    return assemble(
        path, data, sfreq, [fields[0] for fields in channels], events, other=other, spans=spans
    )


def _read_v_amp(header: Path) -> Recording:
    """V-Amp's variant has a hidden channel, which MNE knows. Its markers get the usual names."""
    recording = mne_data.read(header)
    parts = [(sample, name.partition("/")) for sample, name in recording.events]
    recording.events = [(sample, _marker_name(kind, text)) for sample, (kind, _, text) in parts]
    return recording


def _beside(path: Path, name: str) -> Path | None:
    if (file := path.parent / name).is_file():
        return file
    return next((f for f in path.parent.iterdir() if f.name.lower() == name.lower()), None)


def _linked(header: Path, link: str) -> Path | None:
    """The file named as the header or, failing that, the one that the header names.

    In a set that was renamed the link is stale, and the next run may have taken the old name.
    """
    name = PureWindowsPath(link.replace("$b", header.stem).replace("\0", ""))
    own, named = _beside(header, header.stem + name.suffix), _beside(header, name.name)
    if own and named and not own.samefile(named):
        warn(f"{header} names {named.name}, but {own.name} lies beside it and is read instead")
    return own or named


def _sections(path: Path) -> _Sections:
    sections: _Sections = {}
    entries: dict[str, str] = {}
    text = unicodedata.normalize("NFC", read_text(path)).replace("\xa0", " ")
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line.lower() == "[comment]":  # free text from here on
            break
        if line.startswith("[") and line.endswith("]"):
            entries = sections.setdefault(line[1:-1].strip().lower(), {})
        elif "=" in line and not line.startswith(";"):
            name, _, value = (part.strip() for part in line.partition("="))
            if value[:1] == value[-1:] == '"':
                value = value[1:-1]
            if name.lower() in _KEYWORDS:
                value = value.upper()
                if value not in (known := _KEYWORDS[name.lower()]):
                    raise Error(f"its {name} is {value!r}, where {' or '.join(known)} can be read")
            if entries.setdefault(name.lower(), value) != value:
                raise Error(f"line {number} of {path.name} gives {name} a second value")
    return sections


def _fields(value: str) -> list[str]:
    """At least four fields. A comma within one is written \\1."""
    return [field.strip().replace("\\1", ",") for field in f"{value},,,".split(",")]


def _channels(sections: _Sections) -> list[list[str]]:
    """Each channel's name, reference, resolution and unit."""
    entries, count = sections.get("channel infos", {}), sections["common infos"]["numberofchannels"]
    names = [f"ch{number}" for number in range(1, len(entries) + 1)]
    if count != str(len(entries)) or set(names) != set(entries) or not names:
        raise Error(f"it has {count} channels, but [Channel Infos] does not list Ch1 to Ch{count}")
    channels = [_fields(entries[name]) for name in names]
    for name, _, resolution, unit, *_ in channels:
        if unit[:1].isdigit() and not any(map(str.isalpha, unit)):
            raise Error(f"channel {name} has the resolution {resolution},{unit}: write a point")
    return channels


def _is_whole(data_file: Path, sections: _Sections, channels: int) -> bool:
    common, binary = sections["common infos"], sections.get("binary infos", {})
    if common.get("dataformat", "BINARY") != "BINARY":
        return True
    if (kind := binary.get("binaryformat")) is None:
        raise Error("it is not a whole BrainVision header: it has no BinaryFormat")
    length, rest = divmod(data_file.stat().st_size, channels * _SAMPLE_BYTES[kind])
    if length == 0:
        raise Error(f"{data_file.name} holds no samples")
    whole = rest == 0 and common.get("datapoints", "0") in ("0", str(length))
    if not whole and common.get("dataorientation") == "VECTORIZED":
        raise Error(f"{data_file.name} is stored channel after channel, and is cut off")
    return whole


def _decode(data_file: Path, sections: _Sections, resolutions: list[str]) -> tuple[Floats, float]:
    """The samples in each channel's own unit, and their rate."""
    common = {"dataformat": "BINARY", "dataorientation": "MULTIPLEXED", **sections["common infos"]}
    common.pop("codepage", None)
    common.update(datafile=str(data_file.absolute()), markerfile="empty.vmrk")
    plain = {
        "Common Infos": common,
        "Binary Infos": sections.get("binary infos", {}),
        "ASCII Infos": sections.get("ascii infos", {}),
        "Channel Infos": {f"Ch{n}": f"{n},,{step},V" for n, step in enumerate(resolutions, 1)},
    }
    lines = ["Brain Vision Data Exchange Header File Version 1.0"]
    for section, entries in plain.items():
        lines += [f"[{section}]", *(f"{name}={value}" for name, value in entries.items())]
    with tempfile.TemporaryDirectory() as folder, reader_errors("BrainVision"):
        Path(folder, "empty.vmrk").touch()  # MNE 1.10 insists on one
        copy = Path(folder, "header.vhdr")
        copy.write_text("\n".join(lines), encoding="utf-8")
        raw = mne.io.read_raw_brainvision(copy, verbose="error")
        # The header gives the interval, rounded: 3333.333333 µs stands for 300 Hz.
        sfreq = raw.info["sfreq"]
        if abs(sfreq - round(sfreq)) < _RATE_ROUNDING * sfreq:
            sfreq = round(sfreq)
        return raw.get_data(verbose="error"), sfreq


def _markers(path: Path) -> tuple[list[Note], list[tuple[float, float]]]:
    """The events, and the spans that are marked as bad or paused."""
    sections = _sections(path)
    if "marker infos" not in sections:
        raise Error(f"{path.name} is not a marker file: it has no [Marker Infos]")
    events: list[Note] = []
    spans = []
    entries = list(sections["marker infos"].items())
    for index, (number, value) in enumerate(entries, 1):
        kind, text, position, size = _marker_fields(value)
        if re.fullmatch(r"[0-9]{1,15}", position) and (size or index < len(entries)):
            if kind != "New Segment" or int(position) > 1:  # every file starts with one
                start, name = max(int(position) - 1, 0), _marker_name(kind, text)
                length = int(size) if re.fullmatch(r"[0-9]{1,15}", size) else 0
                events.append(Note(start, name, length))
                if span := marked_span(kind, start, length):  # the text may say anything
                    spans.append(span)
        elif index == len(entries):
            warn(f"{path} is cut off; left out its last marker")
        else:
            raise Error(f"{number.capitalize()} in {path.name} has the position {position!r}")
    return events, spans


def _marker_fields(value: str) -> list[str]:
    """A marker's type, text, position and size. Some writers do not escape a text's commas."""
    fields = _fields(value)
    written = fields[: value.count(",") + 1]
    while written and (not written[-1] or len(written[-1]) >= _DATE_DIGITS):
        written.pop()
    if len(written) > 5 and written[-1].isdigit() and written[-3].isdigit():  # the last: a channel
        text = ",".join(value.split(",")[1 : len(written) - 3]).strip().replace("\\1", ",")
        return [fields[0], text, *written[-3:-1]]
    return fields[:4]


def _marker_name(kind: str, text: str) -> str:
    """Stimulus `S  1` is "1", and response `R  1` is "Response:1"."""
    code = re.fullmatch(r"([A-Za-z])\s*([0-9]{1,15})", text)
    if code is None or code[1].upper() != kind[:1].upper():
        return text or kind
    return f"{int(code[2])}" if kind.lower() == "stimulus" else f"{kind}:{int(code[2])}"
