"""Four channels as the programs of several headsets write them."""

from datetime import datetime, timedelta

UNIX_TIME = 1_700_000_000
BEFORE_MIDNIGHT = datetime(2026, 1, 1, 23, 59, 59, 700_000)


def _rows(values, events, sfreq):
    """Each sample's number, Unix time, date and time of day, values and marker."""
    markers = dict(events)
    for n, column in enumerate(values.T):
        date = (BEFORE_MIDNIGHT + timedelta(seconds=n / sfreq)).isoformat(" ", "milliseconds")
        cells = [f"{value:.2f}" for value in column]
        yield str(n % 256), f"{UNIX_TIME + n / sfreq:.6f}", date, cells, markers.get(n)


def _text(above, rows, separator=","):
    return "\n".join([*above, *map(separator.join, rows), ""])


def plain(values, events, sfreq):
    rows = ([time, *cells, code or "0"] for _, time, _, cells, code in _rows(values, events, sfreq))
    return _text(["timestamps,TP9,AF7,AF8,TP10,Marker0"], rows)


def openbci(values, events, sfreq):
    channels = ", ".join(f"EXG Channel {n}" for n in range(4))
    above = [
        "%OpenBCI Raw EXG Data",
        "%Number of channels = 4",
        f"%Sample Rate = {sfreq} Hz",
        f"Sample Index, {channels}, Other, Other, Timestamp, Marker Channel, Timestamp (Formatted)",
    ]
    rows = (
        [n, *cells, "192.0", "0.0", time, f"{code or 0}.0", date]
        for n, time, date, cells, code in _rows(values, events, sfreq)
    )
    return _text(above, rows, ", ")


def old_openbci(values, events, sfreq):
    above = [
        "%OpenBCI Raw EEG Data",
        "%",
        f"%Sample Rate = {sfreq}.0 Hz",
        "%Last Column = Timestamp",
    ]
    rows = (
        [n, *cells, "0.000", "0.000", "1.000", date.split()[1]]
        for n, _, date, cells, _ in _rows(values, events, sfreq)
    )
    return _text(above, rows, ", ")


def brainflow(values, events, sfreq):
    rows = (
        [n, *cells, *["0.000000"] * 8, time, f"{code or 0}.000000"]
        for n, time, _, cells, code in _rows(values, events, sfreq)
    )
    return _text([], rows, "\t")


def mind_monitor(values, events, sfreq):
    rows = []
    for _, _, date, cells, code in _rows(values, events, sfreq):
        rows += [[date, *[""] * 6, code]] * bool(code) + [[date, "0.5", *cells, "80"]]
    return _text(["TimeStamp,Alpha_TP9,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,Battery,Elements"], rows)


WRITERS = {
    "plain": plain,
    "OpenBCI": openbci,
    "old OpenBCI": old_openbci,
    "BrainFlow": brainflow,
    "Mind Monitor": mind_monitor,
}
