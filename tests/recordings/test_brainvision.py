import pytest
from numpy.testing import assert_allclose

import bcimod
from bcimod.errors import Notice
from tests.recordings import writers

VALUES = writers.counts(4)
EXPECTED = VALUES * [[0.1], [1], [2000], [1]]
HEADER = """Brain Vision Data Exchange Header File Version 1.0
[Common Infos]
Codepage=UTF-8
DataFile=run.eeg
MarkerFile=run.vmrk
DataFormat=BINARY
DataOrientation=MULTIPLEXED
NumberOfChannels=4
; in microseconds
SamplingInterval=3333.333333
[Binary Infos]
BinaryFormat=INT_16
[Channel Infos]
Ch1=C3,,0.1,µV
Ch2=Cz\\1ref,,
Ch3=C4,,2,mV
Ch4=GSR,,1,µS
[Comment]
Channels
Ch1=free text
"""
MARKERS = """Brain Vision Data Exchange Marker File, Version 1.0
[Marker Infos]
Mk1=New Segment,,1,1,0,20261220100000000000
Mk2=Stimulus,S  1,8,1,0
Mk3=Response,R  1,9,1,0
Mk4=Comment,Füße,20,1,0
Mk5=Stimulus,T2,21,1,0
Mk6=Stimulus,S769,39,1,0
"""
EVENTS = [(7, "1"), (8, "Response:1"), (19, "Füße"), (20, "T2"), (38, "769")]
SAMPLES = VALUES.T.astype("<i2").tobytes()


@pytest.fixture
def saved(tmp_path):
    def save(header=HEADER, markers=MARKERS, data=SAMPLES, name="run", encoding="utf-8", case=str):
        parts = {"eeg": data, "vmrk": markers, "vhdr": header}
        for extension, content in parts.items():
            path = tmp_path / f"{name}.{case(extension)}"
            if content is not None:
                path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"name": "renamed [é] 1", "case": str.upper},
        {"header": HEADER.replace("BINARY", "Binary").replace("run.eeg", '"run.eeg"')},
        {"markers": MARKERS.replace("ü", "u\u0308").replace("New ", "New\xa0")},
        {
            "header": HEADER.replace("BINARY", "ASCII\n[ASCII Infos]\nSkipLines=0\n[Common Infos]"),
            "data": "".join(" ".join(map(str, row)) + "\n" for row in VALUES.T),
        },
        {"encoding": "cp1252"},
        {"encoding": "utf-8-sig"},
        {"encoding": "utf-16"},
        {
            "header": HEADER.replace("INT_16", "IEEE_FLOAT_32"),
            "data": VALUES.T.astype("<f4").tobytes(),
        },
        {
            "header": HEADER.replace("MULTIPLEXED", "VECTORIZED"),
            "data": VALUES.astype("<i2").tobytes(),
        },
    ],
)
def test_any_file_of_the_set_opens_it(saved, options):
    for path in saved(**options).parent.iterdir():
        rec = bcimod.read(path)
        assert_allclose(rec.data, EXPECTED)
        assert (rec.sfreq, rec.ch_names) == (300, ["C3", "Cz,ref", "C4", "GSR"])
        assert rec.events == EVENTS


def test_a_copy_of_a_set_reads_its_own_files(saved):
    saved(data=bytes(len(SAMPLES)), markers=MARKERS.replace("S  1", "S  2"))
    with pytest.warns(Notice, match=r"names run\.(eeg|vmrk), but copy"):
        rec = bcimod.read(saved(name="copy"))
    assert_allclose(rec.data, EXPECTED)
    assert rec.events == EVENTS


def test_cut_files_keep_what_is_whole(saved):
    with pytest.warns(Notice, match=r"run\.eeg is cut off"):
        assert_allclose(bcimod.read(saved(data=SAMPLES[:-3])).data, EXPECTED[:, :-1])
    with pytest.warns(Notice, match="last marker"):
        assert bcimod.read(saved(markers=MARKERS[:-6])).events == EVENTS[:-1]


def test_a_missing_marker_file_is_a_warning(saved):
    with pytest.warns(Notice, match=r"run\.vmrk, is missing"):
        assert bcimod.read(saved(markers=None)).events == []


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"data": None}, r"run\.eeg, is missing"),
        ({"header": HEADER.replace("MULTIPLEXED", "VECTORIZED"), "data": SAMPLES[:-3]}, "cut off"),
        ({"header": HEADER.replace("0.1,µV", "0,1,µV")}, "write a point"),
        ({"header": HEADER.replace("Ch3=", "Ch5=")}, "Ch1 to Ch4"),
        (
            {"header": HEADER.replace("INT_16", "INT_16\nUseBigEndianOrder=YES")},
            "UseBigEndianOrder",
        ),
        ({"markers": MARKERS.replace(",8,", ",x,")}, "Mk2"),
    ],
)
def test_what_could_be_misread_is_refused(saved, options, cause):
    with pytest.raises(bcimod.Error, match=cause):
        bcimod.read(saved(**options))
