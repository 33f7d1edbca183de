"""The table of entries against the engine, the models and the files of earlier releases."""

import re
from pathlib import Path

import numpy as np
import pytest

import bcimod
from bcimod.calibration import PIPELINES
from bcimod.classifiers.rules import RULES
from bcimod.model import model_file
from bcimod.model.entries import ENTRIES, READ_IN_PYTHON
from bcimod.model.shapes import shaped
from tests.engine.support import CLASSES, day, stream

ROOT = Path(__file__).parents[2]
RECIPES = [{"pipeline": name} for name in PIPELINES] + [{"adapt": rule} for rule in RULES]
RECIPES += [{"adapt": "csem", "recentre": True}]


@pytest.fixture(scope="module")
def models():
    extra = {"ar": {"laplacian": {"C3": ["Cz"]}, "resample": 100}}
    train = day(1, 16, channels=3)
    calibrated = [
        bcimod.calibrate(train, CLASSES, **recipe, **extra.get(recipe.get("pipeline"), {}))
        for recipe in RECIPES
    ]
    older = bcimod.load(ROOT / "tests" / "compatibility" / "0.1" / "auto.bcimod")
    return [*calibrated, bcimod.starter(CLASSES, train.sfreq, train.ch_names), older]


def test_the_engine_looks_up_declared_entries_only():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "native").rglob("*.px[di]"))
    looked_up = set(re.findall(r'\(\s*loader,\s*"([^"]+)"', source))
    read_in_python = {name for names in READ_IN_PYTHON.values() for name in names}
    assert looked_up | read_in_python | {"about", "checkpoint"} == set(ENTRIES)


def test_every_declared_entry_is_written_and_has_its_shape(models):
    for model in models:
        entries = model._entries
        arrays = [name for name in ENTRIES if isinstance(entries.get(name), np.ndarray)]
        texts = [name for name in entries if ENTRIES[name].shape == "text"]
        assert set(shaped(entries, arrays + texts, channels=3)) == {*arrays, *texts}
    assert {name for model in models for name in model._entries} == set(ENTRIES) - {"checkpoint"}


def test_the_rules_that_run_in_python_are_those_with_declared_entries():
    assert {name for name, rule in RULES.items() if rule.python_step} == set(READ_IN_PYTHON)


def test_an_undeclared_entry_cannot_be_written(models):
    with pytest.raises(KeyError, match=r"declare state\.new in"):
        model_file.pack_declared(models[0]._entries | {"state.new": 0})


@pytest.mark.parametrize("name", [name for name, e in ENTRIES.items() if e.default is not None])
def test_a_file_without_an_entry_acts_as_if_it_had_the_default(models, name):
    entries = next(model._entries for model in models if name in model._entries)
    older = {key: value for key, value in entries.items() if key != name}
    outputs = [
        stream(bcimod.Decoder(bcimod.Model(model_file.pack(each))), day(2, 8, channels=3), 80)
        for each in (older, entries | {name: ENTRIES[name].default})
    ]
    assert outputs[0] == outputs[1]
