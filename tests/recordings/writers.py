"""Small files in each format, written from the formats' descriptions."""

import struct

import numpy as np


def counts(channels=3, samples=40, seed=0):
    return np.random.default_rng(seed).integers(-1000, 1000, (channels, samples))


def edf(signals, *, records=4, duration=1, declared=None, bdf=False, notes=None, kind=""):
    """`signals` holds (label, unit, counts). A count is 0.5 units. `notes` is bytes per record."""
    width = 3 if bdf else 2
    top = 2 ** (8 * width - 1)
    columns = [
        np.asarray(values, "<i4").view(np.uint8).reshape(-1, 4)[:, :width].reshape(records, -1)
        for _, _, values in signals
    ]
    labels, units = [s[0] for s in signals], [s[1] for s in signals]
    if notes:
        text = b"".join(note.ljust(120, b"\0") for note in notes)
        columns.append(np.frombuffer(text, np.uint8).reshape(records, -1))
        labels, units = [*labels, "BDF Annotations" if bdf else "EDF Annotations"], [*units, ""]
    n = len(labels)

    def fields(size, *values):
        return b"".join(
            (v if isinstance(v, bytes) else str(v).encode("latin1")).ljust(size) for v in values
        )

    return b"".join([
        b"\xffBIOSEMI" if bdf else b"0       ",
        fields(80, "X F X Müller a=b=c", "X"),
        fields(8, "20.12.26", "10.00.00", 256 * (n + 1)),
        fields(44, kind),
        fields(8, records if declared is None else declared, duration),
        fields(4, n),
        fields(16, *labels), fields(80, *[""] * n), fields(8, *units),
        *(fields(8, *[limit] * n) for limit in (-top // 2, top // 2 - 1, -top, top - 2)),
        fields(80, *[""] * n),
        fields(8, *(column.shape[1] // width for column in columns)),
        fields(32, *[""] * n),
        np.hstack(columns).tobytes(),
    ])  # fmt: skip


def gdf(signals, events=(), *, version=2.11, records=4, declared=None, event_rate=0, extension=0):
    """`signals` holds (label, typed array), in counts of 0.5 µV. A record lasts half a second."""
    n, old = len(signals), version < 1.9
    blocks = n + 1 + extension
    codes = {"int16": 3, "int32": 5, "float32": 16, "float64": 17}
    header = [
        (b"GDF %.2f" % version + "X Müller".encode("latin1")).ljust(184, b"\0"),
        struct.pack("<q44xq", 256 * blocks if old else blocks, declared or records),
        struct.pack("<d", 0.5) if version >= 2.21 else struct.pack("<II", 1, 2),
        struct.pack("<I", n),
        *(label.encode().ljust(16) for label, _ in signals),
        bytes(80 * n),
        b"\xb5V      " * n if old else bytes(6 * n) + struct.pack("<H", 4275) * n,
        struct.pack("<d", -16384) * n + struct.pack("<d", 16383) * n,
        *(struct.pack("<q" if old else "<d", limit) * n for limit in (-32768, 32766)),
        bytes(80 * n),
        *(struct.pack("<I", len(values) // records) for _, values in signals),
        *(struct.pack("<I", codes[values.dtype.name]) for _, values in signals),
        bytes(32 * n + 256 * extension),
    ]
    body = np.hstack([values.copy().view(np.uint8).reshape(records, -1) for _, values in signals])
    if old:
        table = b"\1" + event_rate.to_bytes(3, "little") + struct.pack("<I", len(events))
    else:
        table = b"\1" + len(events).to_bytes(3, "little") + struct.pack("<f", event_rate)
    table += b"".join(struct.pack("<I", sample + 1) for sample, _ in events)
    table += b"".join(struct.pack("<H", code) for _, code in events)
    return b"".join(header) + body.tobytes() + table


def dat(values, states=(), *, kind=None, **parameters):
    """`states` holds (name, bits, values), packed from bit 3. No `kind` gives version 1.0."""
    n, length = values.shape
    lines, packed, position = ["[ State Vector Definition ] "], [0] * length, 3
    for name, bits, series in states:
        lines.append(f"{name} {bits} 0 {position // 8} {position % 8}")
        packed = [old | int(new) << position for old, new in zip(packed, series, strict=True)]
        position += bits
    size = position // 8 + 1
    lines.append("[ Parameter Definition ] ")
    defaults = {
        "SamplingRate": "10Hz // rate",
        "SourceChGain": f"{n}" + " 1" * n,
        "SourceChOffset": f"{n}" + " 0" * n,
    }
    for name, text in {**defaults, **parameters}.items():
        if text is not None:
            lines.append(f"Source {'int' if name == 'SamplingRate' else 'list'} {name}= {text}")
    first = f"HeaderLen= ###### SourceCh= {n} StatevectorLen= {size}"
    if kind:
        first = f"BCI2000V= 1.1 {first} DataFormat= {kind}"
    header = "\r\n".join([first, *lines, "", ""]).encode()
    return header.replace(b"######", b"%6d" % len(header)) + b"".join(
        column.astype(kind or "int16").tobytes() + record.to_bytes(size, "little")
        for column, record in zip(values.T, packed, strict=True)
    )


def node(identifier, *parts):
    """An .ov node. Integers take as few bytes as they can, so 0 takes none."""

    def variable(value):
        size = max(1, (value.bit_length() + 6) // 7)
        return (value | 1 << 7 * size).to_bytes(size, "big")

    body = b"".join(
        part.to_bytes((part.bit_length() + 7) // 8, "big") if isinstance(part, int) else part
        for part in parts
    )
    return variable(identifier) + variable(len(body)) + body


def ov(values, events=(), *, names=(), sfreq=10, block=4, starts=None, delay=0, signal=1):
    """Chunks of `block` samples from each of `starts`. The signal is stream number `signal`."""

    def time(sample):
        return (sample + delay) * 2**32 // sfreq

    def chunk(stream, sample, payload):
        return node(
            0x2E60AD1887A29BDF,
            node(0x30A56D8AB9C12238, stream),
            node(0x093E6A0AC5A9467B, time(sample)),
            node(0x8D4B0BE87051265C, payload),
        )

    def dimension(size, labels):
        labels = (node(0x00153E40190227E0, label.encode()) for label in labels)
        return node(0x0000E3C03A7D5141, node(0x001302F736D8438A, size), *labels)

    types = [0x403488E7565D70B6, 0x6F752DD0082A321E]
    types.insert(signal, 0x5BA36127195FEAE1)
    header = node(
        0x002B395F108ADFAE,
        node(0x007855DE3748D375, node(0x00141C430C37006B, sfreq)),
        node(0x0072F5607ED2CBED, dimension(len(values), names), dimension(block, ())),
    )
    parts = [
        node(0xF59505AB3684C8D8, *(node(0x732EC1D1FE904087, kind) for kind in types)),
        node(0x1234, b"a node of a later version"),
        chunk(signal, -delay, header),
    ]
    for sample, code in events:
        fields = node(0x006FA5DB4BAC31E9, code), node(0x00B866D814DA5374, time(sample))
        found = node(0x006DEABE7FC05A20, node(0x0016EAC629FBCAA1, *fields))
        parts.append(chunk(types.index(0x6F752DD0082A321E), 0, node(0x00CF210102375310, found)))
    for start in range(0, values.shape[1], block) if starts is None else starts:
        samples = node(0x00B18C10427D098C, values[:, start : start + block].astype("<f8").tobytes())
        parts.append(
            chunk(signal, start, node(0x00CF210102375310, node(0x0012066308FBC165, samples)))
        )
    return b"".join(parts)


def csv(values, events=(), *, names=("C3", "Cz", "C4"), sfreq=160, block=4, starts=None):
    lines = [f"Time:{sfreq}Hz,Epoch,{','.join(names)},Event Id,Event Date,Event Duration"]
    pending = list(events)
    for epoch, start in enumerate(range(0, values.shape[1], block) if starts is None else starts):
        for sample in range(start, min(start + block, values.shape[1])):
            due = [event for event in pending if event[0] <= sample]
            pending = [event for event in pending if event[0] > sample]
            cells = [
                f"{sample / sfreq:.10f}",
                str(epoch),
                *(f"{v:.10f}" for v in values[:, sample]),
            ]
            cells.append(":".join(str(code) for _, code in due))
            cells.append(":".join(f"{at / sfreq:.10f}" for at, _ in due))
            cells.append(":".join("0.0000000000" for _ in due))
            lines.append(",".join(cells))
    return "\n".join(lines) + "\n"


def old_csv(values, events=(), *, names=("C3", "Cz", "C4"), sfreq=160):
    """The text of the signal file, and that of the event file."""
    signal = [f"Time (s);{';'.join(names)};Sampling Rate"]
    for sample, column in enumerate(values.T):
        cells = (f"{value:.10e}" for value in (sample / sfreq, *column))
        signal.append(f"{';'.join(cells)};{'' if sample else sfreq}")
    dated = (f"{at / sfreq:.10e};{code};0.0000000000e+000" for at, code in events)
    return "\n".join([*signal, ""]), "\n".join(["Time (s);Identifier;Duration", *dated, ""])


def xdf(*streams):
    """Each stream is a dict of name, type, rate, format, times, samples and perhaps channels."""

    def chunk(tag, body):
        return b"\4" + struct.pack("<IH", len(body) + 2, tag) + body

    parts = [b"XDF:", chunk(1, b"<info><version>1.0</version></info>")]
    for number, s in enumerate(streams, 1):
        channels = "".join(
            f"<channel><label>{label}</label><unit>{unit}</unit><type>{kind}</type></channel>"
            for label, unit, kind in s.get("channels", ())
        )
        info = (
            f"<info><name>{s['name']}</name><type>{s['type']}</type>"
            f"<channel_count>{len(s['samples'][0]) if len(s['samples']) else 8}</channel_count>"
            f"<source_id>{s.get('source', '')}</source_id>"
            f"<nominal_srate>{s['rate']}</nominal_srate><channel_format>{s['format']}"
            f"</channel_format><desc><channels>{channels}</channels></desc></info>"
        )
        key = struct.pack("<I", number)
        parts.append(chunk(2, key + info.encode()))
        parts += [chunk(4, key + struct.pack("<dd", t, s.get("offset", 0))) for t in (0, 5, 10)]
        for time, sample in zip(s["times"], s["samples"], strict=True):
            if s["format"] == "string":
                body = b"".join(b"\1%c%s" % (len(t.encode()), t.encode()) for t in sample)
            else:
                body = np.asarray(sample, s["format"]).tobytes()
            parts.append(chunk(3, key + b"\1\1\10" + struct.pack("<d", time) + body))
    return b"".join(parts)


def egi(values, lines, *, declared=None):
    """EGI's simple binary format at 250 Hz. `lines` has the state of each event, by its name."""
    header = struct.pack(">i6hi", 4, 2026, 1, 1, 0, 0, 0, 0)
    header += struct.pack(
        ">5hih", 250, len(values), 1, 0, 0, declared or values.shape[1], len(lines)
    )
    samples = np.vstack([values, *lines.values()]).T.astype(">f4")
    return header + "".join(lines).encode() + samples.tobytes()
