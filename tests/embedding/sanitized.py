"""The library built again, under the sanitizers."""

import os
import shutil
import sys
from pathlib import Path

from bcimod.calibration import PIPELINES
from bcimod.classifiers.rules import RULES
from tests.embedding.library import HERE, run
from tests.embedding.models import RECIPES, model_of

ROOT = HERE.parents[1]
MOST_BYTES = 65536  # as in fuzz.c
CHECKS = "address,undefined,float-cast-overflow"
# A damaged model may ask for up to a gigabyte. The cap keeps runs short, and tries ERROR_MEMORY.
MEMORY_CAP = {"ASAN_OPTIONS": "allocator_may_return_null=1:max_allocation_size_mb=8"}


def build_library(folder, checks=CHECKS, **environment):
    """Returns the flags for a program that uses it."""
    units = folder / "units"
    units.mkdir(exist_ok=True)
    translated = ROOT / Path(os.environ.get("BCIMOD_BUILD_DIR") or "build/native")
    for path in translated.glob("*.c*"):  # only to save time: setup.py checks them
        shutil.copy(path, units)
    run(
        *(sys.executable, "setup.py", "build_ext", f"--sanitize={checks}"),
        *("--build-lib", folder, "--build-temp", folder / "temp"),
        cwd=ROOT,
        env=os.environ | environment | {"BCIMOD_BUILD_DIR": str(units)},
    )
    lib = folder / "bcimod" / "sdk" / "lib"
    sanitizing = [f"-fsanitize={checks}", "-fno-sanitize-recover=all", "-O1", "-g1"]
    return [*sanitizing, f"-L{lib}", "-lbcimod", f"-Wl,-rpath,{lib}", "-lm", "-pthread"]


def write_models(folder, names):
    folder.mkdir(exist_ok=True)
    for name in names:
        model_of(name).save(folder / name)
    return [folder / name for name in names]


def write_seeds(folder):
    """The models that are small enough to fuzz quickly. They leave no pipeline or rule out."""
    names = [name for name in RECIPES if len(model_of(name)._to_bytes()) < MOST_BYTES]
    assert {model_of(name).pipeline for name in names} >= set(PIPELINES)
    assert {model_of(name).adapt for name in names} >= set(RULES)
    return write_models(folder, names)
