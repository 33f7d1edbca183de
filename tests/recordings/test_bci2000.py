import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import bcimod
from bcimod.errors import Notice
from bcimod.recordings import bci2000_header as header
from tests.recordings import writers

VALUES = writers.counts()


@pytest.mark.parametrize(
    ("line", "values", "shape"),
    [
        (b"A:B float P= 1 1 % % // gain\r\n", ("1",), ()),
        (b"A  int \t Filter/P= 256Hz", ("256Hz",), ()),
        (b"A string P= tcp://host:5555 // address", ("tcp://host:5555",), ()),
        (b"A string P= // nothing", ("",), ()),
        (b"A list P= 3 a%20b % 50%% // three", ("a b", "", "50%"), (3,)),
        (b"A floatlist P= 2 1 2 0 -500 500", ("1", "2"), (2,)),
        (b"A list P= 0 //", (), (0,)),
        (b"A list P= [x y] %C3%A9 %B5V", ("é", "µV"), (2,)),
        (b"A list P= 2 { matrix { a } 1 7 } b", ("{ matrix { a } 1 7 }", "b"), (2,)),
    ],
)
def test_parameter_lines(line, values, shape):
    parameter = header.parse_parameter(line)
    assert (parameter.name, parameter.values, parameter.shape) == ("P", values, shape)


def test_a_matrix_has_rows_and_labels():
    matrix = header.parse_parameter(b"A matrix M= { r%201 r[2 } 3 1 2 3 4 5 6 % % % // c")
    assert matrix.labels == (("r 1", "r[2"), ())
    assert matrix.rows == [("1", "2", "3"), ("4", "5", "6")]


@pytest.mark.parametrize(
    "line", [b"", b"A int P 1", b"A list P= 3 a b // c", b"A list P= x", b"A list P= { a"]
)
def test_a_malformed_parameter_is_refused(line):
    with pytest.raises(bcimod.Error, match="parameter"):
        header.parse_parameter(line)


@given(st.lists(st.text("a2F %{}[]/=+:\t\né€µ", max_size=6), max_size=4))
def test_any_text_survives_escaping(texts):
    fields = " ".join(map(header.escape, texts))
    parameter = header.parse_parameter(f"A list P= {{ {fields} }} {fields} // c".encode())
    assert parameter.values == parameter.labels[0] == tuple(texts)


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (header.gain, "0.1", 0.1), (header.gain, "0.1muV", 0.1), (header.gain, "2µV", 2),
        (header.gain, "1e-4mV", 0.1), (header.gain, "-1e-6V", -1), (header.gain, "50nV", 0.05),
        (header.gain, "(5/2^15)V", 5e6 / 32768), (header.gain, "2fT", 2e-9),
        (header.hertz, "160", 160), (header.hertz, "256Hz", 256), (header.hertz, "1.2kHz", 1200),
    ],
)  # fmt: skip
def test_values_with_units(parse, text, value):
    assert parse(text) == pytest.approx(value, abs=0)


@pytest.mark.parametrize("parse", [header.gain, header.hertz, header.number])
@pytest.mark.parametrize("text", ["", "auto", "0,1", "1/0", "9^9^9", "1e999", "2(3)", "1e", "1-"])
def test_what_is_no_number_is_refused(parse, text):
    with pytest.raises(bcimod.Error):
        parse(text)


@given(st.integers(1, 32), st.integers(0, 32), st.integers(0, 2**32 - 1), st.binary(min_size=8))
def test_a_state_is_a_field_of_one_little_endian_integer(bits, position, value, record):
    state = header.parse_state(b"S %d 0 %d %d\r\n" % (bits, *divmod(position, 8)))
    records = np.frombuffer(record * 2, np.uint8).reshape(2, -1).copy()
    before, mask = int.from_bytes(record, "little"), 2**bits - 1
    assert list(state.read(records)) == [before >> position & mask] * 2
    state.write(records, value)
    after = before & ~(mask << position) | (value & mask) << position
    assert records.tobytes() == after.to_bytes(len(record), "little") * 2


@pytest.mark.parametrize("kind", [None, "int16", "int32", "float32"])
def test_sample_types_gains_and_offsets(opened, kind):
    values = VALUES * {"int32": 100_000, "float32": 0.25}.get(kind, 1)
    content = writers.dat(
        values, kind=kind, SourceChGain="3 0.5 2muV 0.001mV 1 % %", SourceChOffset="3 0 -7 1.5 // c"
    )
    assert_allclose(
        opened("a.dat", content).data, (values - [[0], [-7], [1.5]]) * [[0.5], [2], [1]]
    )


@pytest.mark.parametrize(
    ("line", "names"),
    [
        ("3 C3 EEG%20Cz C4", ["C3", "EEG Cz", "C4"]),
        ("0 // none", ["Ch1", "Ch2", "Ch3"]),
        (None, ["Ch1", "Ch2", "Ch3"]),
        ("2 % Cz", ["Ch1", "Cz", "Ch3"]),
    ],
)
def test_channel_names(opened, line, names):
    assert opened("a.dat", writers.dat(VALUES, ChannelNames=line)).ch_names == names


def test_missing_gains_are_bci2000s_default_with_a_warning(opened):
    with pytest.warns(Notice, match="SourceChGain covers 1 of 3"):
        rec = opened("a.dat", writers.dat(VALUES, SourceChGain="1 2", Unrelated="9 broken"))
    assert_allclose(rec.data, VALUES * [[2], [0.033], [0.033]])


def test_state_changes_are_events_and_clocks_are_not(opened):
    states = [
        ("TargetCode", 5, np.repeat([1, 0, 2, 1], 10)),
        ("SourceTime", 16, np.repeat([7, 9], 20)),
        ("Counter", 32, np.arange(40)),
        ("__pad0", 3, np.repeat([0, 7], 20)),
        ("RestTime", 1, np.arange(40) >= 33),
    ]
    assert opened("a.dat", writers.dat(VALUES, states)).events == [
        (0, "TargetCode:1"), (10, "TargetCode:0"), (20, "TargetCode:2"), (30, "TargetCode:1"),
        (33, "RestTime:1"),
    ]  # fmt: skip


def test_a_task_state_is_kept_however_fast_it_changes(opened):
    content = writers.dat(VALUES, [("StimulusCode", 16, np.arange(1, 41))])
    assert len(opened("a.dat", content).events) == 40


def test_what_follows_an_offset_or_a_state_is_overlooked(opened):
    content = writers.dat(
        VALUES, [("LongCode", 5, np.arange(40) // 20)], SourceChOffset="3 2mu x 0"
    )
    rec = opened("a.dat", content.replace(b"LongCode 5 0 0 3", b"Code 5 0 0 3 old"))
    assert_array_equal(rec.data, VALUES - [[2], [0], [0]])
    assert rec.events == [(20, "Code:1")]


def test_a_channel_in_another_unit_than_the_signals_is_marked(opened):
    for gains, bad in [("3 1 0.1muV 2deg", ["Ch3"]), ("3 2fT 2fT 1", []), ("3 1g 1g 1g", [])]:
        assert opened("a.dat", writers.dat(VALUES, SourceChGain=gains)).bad_channels == bad


def test_a_cut_file_keeps_its_whole_samples(opened):
    with pytest.warns(Notice, match="cut off"):
        assert_array_equal(opened("a.dat", writers.dat(VALUES)[:-1]).data, VALUES[:, :-1])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"\r\n", b"\n", "HeaderLen"),
        (b"// rate", b"// the rate", "HeaderLen"),
        (b"int32", b"int64", "samples are int64"),
        (b"10Hz", b"auto", "SamplingRate"),
        (b"10Hz", b"10ms", "not a rate"),
        (b"Gain= 3 1", b"Gain= 3 x", "SourceChGain"),
        (b"Code 5 0 0", b"Code 5 0 9", "outside the state vector"),
    ],
)
def test_a_damaged_header_is_named(opened, old, new, cause):
    content = writers.dat(VALUES, [("Code", 5, np.zeros(40))], kind="int32")
    with pytest.raises(bcimod.Error, match=cause):
        opened("a.dat", content.replace(old, new))
