"""A header that claims an absurd size costs nothing, and a long file costs what its length does."""

import re
import struct
import sys
import tracemalloc

import numpy as np
import psutil
import pytest

import bcimod
from tests.recordings import text_writers, writers
from tests.recordings.long_files import long_files
from tests.recordings.mat_writers import needs_h5py, version_5, version_7_3
from tests.recordings.test_brainvision import HEADER
from tests.recordings.test_properties import SEEDS

pytestmark = pytest.mark.filterwarnings("ignore::bcimod.errors.Notice")
VALUES = writers.counts(4)
HUGE = 2_000_000_000


def patched(content, old, new):
    assert old in content
    return content.replace(old, new, 1)


def eeglab(**sizes):
    fields = {"nbchan": 4.0, "pnts": 40.0, "trials": 1.0, "srate": 10.0, "xmin": 0.0, "xmax": 3.9}
    empty = dict.fromkeys(("chanlocs", "event", "epoch"), np.zeros(0))
    return version_5({"EEG": fields | empty | {"data": "a.fdt"} | sizes})


def unwritten(group, name):
    return group.create_dataset(name, (HUGE, 64), "f8", chunks=(1024, 64))


EDF = writers.edf([("C3", "uV", VALUES[0])])
TABLE = text_writers.old_openbci(VALUES, [], 250)
ABSURD = {
    "channels.edf": lambda: EDF[:252] + b"9999" + EDF[256:],
    "samples.edf": lambda: patched(EDF, b"10      ", b"99999999"),
    "pause.edf": lambda: patched(
        SEEDS["a.edf"], b"+1\x14\x14\0" + bytes(8), b"+999999999\x14\x14\0"
    ),
    "samples.gdf": lambda: patched(
        SEEDS["a.gdf"], struct.pack("<II", 4, 3), b"\xff\xff\xff\x7f\3\0\0\0"
    ),
    "channels.dat": lambda: re.sub(
        rb"SourceCh= 3(.*)\r\n\[ State", rb"SourceCh= 999999999\1\r\n[ State", SEEDS["a.dat"]
    ),
    "channels.vhdr": lambda: HEADER.replace("Channels=4", f"Channels={HUGE}").encode(),
    "channels.xdf": lambda: patched(SEEDS["a.xdf"], b"<source_id></source_id>", b"").replace(
        b"<channel_count>4<", b"<channel_count>" + b"4".ljust(24, b"0") + b"<", 1
    ),
    "samples.xdf": lambda: SEEDS["a.xdf"] + b"\1\x0b\3\0\1\0\0\0\4" + struct.pack("<I", HUGE),
    "samples.raw": lambda: writers.egi(VALUES, {}, declared=HUGE),
    "events.raw": lambda: writers.egi(VALUES, {"left": VALUES[0] > 0}, declared=HUGE),
    "shape.mat": lambda: patched(
        version_5({"x": VALUES, "fs": 9}), struct.pack("<2i", 4, 40), struct.pack("<2i", HUGE, 40)
    ),
    "unwritten.mat": lambda: version_7_3({"x": unwritten, "fs": 9.0}),
    "samples.set": lambda: eeglab(pnts=float(HUGE)),
    "channels.set": lambda: eeglab(nbchan=float(HUGE)),
    "epochs.set": lambda: eeglab(trials=float(HUGE)),
    "channels.txt": lambda: f"%Number of channels = {HUGE}\n{TABLE}".encode(),
    "time.csv": lambda: "".join(
        ["time,C3\n", *(f"{n / 100 + HUGE * (n > 150)},1\n" for n in range(200))]
    ).encode(),
}


@pytest.fixture
def memory_cap():
    """Where the system allows it, a reader that takes another gigabyte fails at once."""
    if sys.platform != "linux":
        yield
        return
    import resource

    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**30, before[1]))
    yield
    resource.setrlimit(resource.RLIMIT_AS, before)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=needs_h5py) if n == "unwritten.mat" else n for n in ABSURD]
)
@pytest.mark.usefixtures("memory_cap")
def test_an_absurd_size_is_refused_before_memory_is_taken(opened, tmp_path, name):
    for beside in ("a.fdt", "run.eeg"):
        (tmp_path / beside).write_bytes(VALUES.astype("f4").tobytes())
    with pytest.raises(bcimod.Error) as refusal:
        opened(name, ABSURD[name]())
    assert not re.search("memory|allocate", str(refusal.value).partition(name)[2])


@pytest.mark.parametrize(
    "name", ["openbci.txt", "5.mat", pytest.param("7.3.mat", marks=needs_h5py), "a.xdf"]
)
def test_ten_times_the_file_takes_no_more_than_ten_times_the_memory(opened, name):
    def peak(content):
        tracemalloc.start()
        try:
            opened(name, content)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    short, long = (long_files(samples)[name]() for samples in (300, 3000))
    opened(name, short)  # pays for the imports
    assert peak(long) < 10.5 * peak(short)
