import contextlib
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from bcimod import Error
from bcimod.plugins.bci2000 import wire
from bcimod.recordings.bci2000_header import escape
from tests.bci2000 import host

PROPERTIES = b"\xff\0Signal { C3 Cz } 32 float32 0 1 % 0 -1 0 0.00390625 s 0 7 {0 1e-06 V -1 1 }"
SIGNAL = b"\xff\0\2\2\0\1\0" + struct.pack("<2f", 0, 1)
VECTOR = b"2\x003\0abcdef"

payloads = st.binary(max_size=40) | st.sampled_from([65534, 65535, 65536, 100_000]).map(bytes)
messages = st.lists(st.tuples(st.binary(min_size=2, max_size=2), payloads), max_size=5)


@st.composite
def damaged(draw, data):
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(data)))
        insert = st.binary(max_size=4) | st.sampled_from([b"\xff\xff", b"9" * 9, b"1e999", b"{"])
        data = data[:start] + draw(insert) + data[start + draw(st.integers(0, 8)) :]
    return data


def parsed(pieces):
    parser = wire.Parser()
    return [
        (kind.to_bytes(2, "big"), data) for piece in pieces for kind, data in parser.feed(piece)
    ]


@given(messages, st.data())
def test_any_split_gives_the_same_messages(sent, data):
    stream = b"".join(host.frame(*message) for message in sent)
    cuts = sorted(data.draw(st.lists(st.integers(0, len(stream)), max_size=8)))
    assert parsed(stream[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True)) == sent


def test_a_long_message_may_come_byte_by_byte():
    sent = [(host.SIGNAL, bytes(65535)), (host.COMMAND, b"")]
    assert parsed(bytes([byte]) for message in sent for byte in host.frame(*message)) == sent


@given(payloads)
def test_frames_are_written_as_bci2000_reads_them(payload):
    assert wire.frame(wire.Kind.SIGNAL, payload) == host.frame(host.SIGNAL, payload)


@pytest.mark.parametrize("length", [b"\0", b"x", b"-5\0", b"1" * 11, b"67108865\0"])
def test_a_bad_length_is_refused_before_its_payload(length):
    with pytest.raises(Error, match=r"length|limit"):
        parsed([b"\4\1\xff\xff" + length])


def test_the_control_signal_and_its_properties_are_those_that_bci2000_accepted():
    assert wire.signal(np.array([0.0, 1.0])) == bytes.fromhex(
        "04010f00 ff00 02 0200 0100 00000000 0000803f"
    )
    assert wire.control_properties(2) == host.frame(
        host.PROPERTIES, b"\xff\0Control 2 1 float32 0 1 % 0 1 0 1 % 0 0 {0 1 % -1 1 }"
    )


@given(arrays(st.sampled_from(["<i2", "<f4", "<i4"]), array_shapes(min_dims=2, max_dims=2)))
def test_samples_come_channel_by_channel(block):
    code = {"<i2": 0, "<f4": 2, "<i4": 3}[block.dtype.str]
    payload = b"\xff\0" + struct.pack("<BHH", code, *block.shape) + block.tobytes()
    np.testing.assert_array_equal(wire.parse_signal(payload), block)


def test_float24_samples():
    payload = b"\xff\0\1\1\0\2\0" + struct.pack("<hbhb", -1234, -2, 5, 127)
    np.testing.assert_allclose(wire.parse_signal(payload), [[-12.34, 5e127]])


@given(arrays(np.uint8, array_shapes(min_dims=2, max_dims=2, max_side=12)))
def test_a_state_vector_survives_the_round_trip(records):
    [(kind, payload)] = host.frames(wire.state_vector(records))
    assert kind == host.VECTOR
    assert host.records_of(payload) == [int.from_bytes(bytes(row), "little") for row in records]
    np.testing.assert_array_equal(wire.parse_state_vector(payload), records)


@given(
    st.lists(st.text(st.characters(codec="utf-8", min_codepoint=1)), min_size=1, max_size=4),
    st.integers(1, 30_000) | st.sampled_from([24414.0625, 585.9375]),
)
def test_properties_give_the_names_and_the_exact_rate(names, sfreq):
    labels = " ".join(map(escape, names))
    payload = PROPERTIES.replace(b"0.00390625", b"%.10g" % (1 / sfreq))
    layout = wire.parse_properties(payload.replace(b"C3 Cz", labels.encode()))
    assert layout == wire.Layout(tuple(names), 32, sfreq)


def test_unnamed_channels_are_named_as_in_the_data_file():
    layout = wire.parse_properties(PROPERTIES.replace(b"{ C3 Cz }", b"2"))
    assert layout.ch_names == ("Ch1", "Ch2")


@pytest.mark.parametrize(
    ("parse", "payload", "cause"),
    [
        (wire.parse_properties, PROPERTIES.replace(b"C3 Cz", b""), "TransmitChList"),
        (wire.parse_properties, PROPERTIES.replace(b"{ C3 Cz }", b"9" * 9), "999999999 channels"),
        (wire.parse_properties, PROPERTIES.replace(b"0.00390625", b"0"), "every 0 s"),
        (wire.parse_properties, PROPERTIES.replace(b" s ", b" Hz "), "sampled in time"),
        (wire.parse_signal, SIGNAL[:5], "header"),
        (wire.parse_signal, SIGNAL[:-1], "2 x 1 values has 7 bytes"),
        (wire.parse_signal, b"\xff\0\x42\2\0\1\0/shared\0", "sample type 66"),
        (wire.parse_state_vector, VECTOR + b"g", "3 x 2 bytes has 7"),
        (wire.parse_state_vector, b"0\x009\0", "9 x 0 bytes"),
        (wire.parse_state_vector, b"abcdef", "size"),
    ],
)
def test_a_malformed_payload_is_named(parse, payload, cause):
    with pytest.raises(Error, match=cause):
        parse(payload)


@given(damaged(PROPERTIES), damaged(SIGNAL), damaged(VECTOR), damaged(host.frame(b"\5\0", VECTOR)))
def test_damage_gives_an_error_or_a_usable_value(properties, signal, vector, stream):
    with contextlib.suppress(Error):
        assert 0 < wire.parse_properties(properties).duration < np.inf
    with contextlib.suppress(Error):
        assert 0 < wire.parse_signal(signal).size < len(signal)
    with contextlib.suppress(Error):
        assert vector.endswith(wire.parse_state_vector(vector).tobytes())
    with contextlib.suppress(Error):
        assert sum(4 + len(payload) for _, payload in parsed([stream])) <= len(stream)
