"""What `help` says of the public names."""

import ast
import inspect
import subprocess
import sys
from dataclasses import fields, is_dataclass
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString

import bcimod
from bcimod.bridge.client import ModelInfo
from bcimod.calibration import OPTION_KINDS
from bcimod.decoding.playback import Replay


def public_objects():
    found = {name: getattr(bcimod, name) for name in bcimod.__all__}
    found |= {name: getattr(bcimod.kernels, name) for name in bcimod.kernels.__all__}
    found |= {"Replay": Replay, "ModelInfo": ModelInfo}
    for name, owner in list(found.items()):
        for base in owner.__mro__ if inspect.isclass(owner) else ():
            for key, member in vars(base).items():
                ours = base.__module__.startswith("bcimod") and not key.startswith("_")
                added_by_sklearn = key.startswith("set_") and key.endswith("_request")
                if ours and not added_by_sklearn:
                    found.setdefault(f"{name}.{key}", member)
    return found


PUBLIC = public_objects()


def parameters(target):
    """Some native methods have no signature at run time, so theirs is read from the type stub."""
    try:
        return set(inspect.signature(target).parameters)
    except ValueError:
        stub = ast.parse(Path(bcimod.__file__).with_name("_native.pyi").read_text(encoding="utf-8"))
        for name in target.__qualname__.split("."):
            stub = next(node for node in stub.body if getattr(node, "name", None) == name)
        return {each.arg for each in ast.walk(stub.args) if isinstance(each, ast.arg)}


def described(target):
    """The heading and the text of each parameter that the docstring explains."""
    parsed = NumpyDocString(inspect.cleandoc(target.__doc__))
    sections = ["Attributes"] if is_dataclass(target) else ["Parameters", "Other Parameters"]
    return {
        name.strip("* "): (entry.type, " ".join(entry.desc))
        for section in sections
        for entry in parsed[section]
        for name in entry.name.split(",")
        if entry.desc
    }


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_describes_itself_and_its_parameters(name):
    target = PUBLIC[name]
    assert (target.__doc__ or "").strip()
    if callable(target) and not (inspect.isclass(target) and issubclass(target, Exception)):
        assert parameters(target) - {"self"} <= set(described(target))


def test_options_are_explained_in_sentences_with_their_defaults():
    entries = described(bcimod.calibrate)
    for each in (each for kind in OPTION_KINDS.values() for each in fields(kind)):
        heading, text = entries[each.name]
        assert repr(each.default) in heading
        assert text == each.metadata["summary"]
        assert text[0].isupper()
        assert text.endswith(".")
    assert described(bcimod.AdaptiveLDA)["swap_delay"][0] == "int, default 0"


def test_the_package_imports_without_docstrings(tmp_path):
    code = "from bcimod import *; print(calibrate.__doc__, AdaptiveLDA().rate)"
    done = subprocess.run([sys.executable, "-OO", "-c", code], capture_output=True, cwd=tmp_path)
    assert done.stdout.split() == [b"None", b"0.05"], done.stderr
