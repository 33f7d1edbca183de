import os
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bcimod
from bcimod.model import model_file
from tests.engine.support import DECODERS, day, model_of


def load(tmp_path, data):
    path = tmp_path / "model.bcimod"
    path.write_bytes(data)
    return bcimod.load(path)


def test_a_model_survives_its_file(tmp_path):
    model_of("cmac").save(tmp_path / "é [1].bcimod")
    model = bcimod.load(tmp_path / "é [1].bcimod")
    assert model._to_bytes() == model_of("cmac")._to_bytes()
    assert (model.classes, model.cues["left"], model.sfreq) == (("left", "right"), ("left",), 160)
    assert (model.pipeline, model.adapt, model.window) == ("csp", "cmac", (0.5, 3.5))
    assert list(model.ch_names) == day(1).ch_names


@given(data=st.data())
def test_any_cut_or_changed_byte_is_noticed(data):
    image = model_of("pmean")._to_bytes()
    at = data.draw(st.integers(0, len(image) - 1))
    changed = bytearray(image)
    changed[at] ^= data.draw(st.integers(1, 255))
    for damaged in (image[:at], bytes(changed), image + b"\0"):
        with pytest.raises(bcimod.Error, match="damaged"):
            bcimod.Model._from_bytes(damaged)


def test_a_newer_format_or_rule_asks_for_an_upgrade(tmp_path):
    image = bytearray(model_of("pmean")._to_bytes())
    struct.pack_into("<I", image, 8, model_file.VERSION + 1)
    for newer in (
        model_file.seal(image),
        model_file.pack(model_of("pmean")._entries | {"rule": "x"}),
    ):
        with pytest.raises(bcimod.Error, match=r"model\.bcimod: .* newer version"):
            load(tmp_path, newer)


@pytest.mark.parametrize("kind", DECODERS)
def test_an_entry_of_the_wrong_size_or_not_finite_is_refused(kind):
    entries = model_of(kind)._entries
    for name, value in entries.items():
        if isinstance(value, np.ndarray) and len(value):
            longer = [] if name == "resample.taps" else [np.r_[value, value[0]]]  # any will do
            for wrong in (*longer, np.r_[value[1:], np.nan]):
                with pytest.raises(bcimod.Error, match="do not fit"):
                    bcimod.Model._from_bytes(model_file.pack(entries | {name: wrong}))


def test_entries_of_a_later_release_are_kept():
    model = bcimod.Model._from_bytes(model_file.pack(model_of("pmean")._entries | {"new": b"abc"}))
    assert bcimod.Decoder(model).state()._entries["new"] == b"abc"


def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    model_of("pmean").save(tmp_path / "m.bcimod")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(bcimod.Error, match="No space left"):
        model_of("cmac").save(tmp_path / "m.bcimod")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [model_of("pmean")._to_bytes()]
