"""The C tests, under AddressSanitizer and UndefinedBehaviorSanitizer."""

import os
import sys
from importlib.util import find_spec

import pytest

from bcimod.plugins.c.export import export
from tests.embedding.library import HERE, absent, build, run, tool
from tests.embedding.models import EMBEDDABLE, session
from tests.embedding.sanitized import MEMORY_CAP, build_library, write_models, write_seeds

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="set up for Linux's sanitizers"),
    pytest.mark.timeout(900),
]
# Instrumented, the portable path is five times slower than the others, so it gets less to do.
EVERY_KERNEL = ["cmac", "pmean-gcov", "resampled", "auto with three classes"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    tool("cc")
    if not (find_spec("Cython") and find_spec("setuptools")):
        absent("Cython or setuptools")
    folder = tmp_path_factory.mktemp("sanitized")
    flags = build_library(folder)
    for program in ("promises", "mistakes", "fuzz"):
        build(HERE / f"{program}.c", folder / program, *flags)
    export(session(2), folder / "run.txt")
    return folder


def test_running_allocates_nothing_and_clones_agree_on_two_threads(folder, isa):
    models = write_models(folder / "models", EVERY_KERNEL if isa == "portable" else EMBEDDABLE)
    assert run(folder / "promises", folder / "run.txt", *models) == "ok\n"


def test_each_mistake_has_its_code_and_changes_nothing(folder):
    (model,) = write_models(folder / "models", ["cmac"])
    assert run(folder / "mistakes", folder / "run.txt", model) == "ok\n"


def test_damaged_models_are_refused_or_run_safely(folder, isa):
    models = write_seeds(folder / "models")
    runs = 20 if isa == "portable" else 80
    printed = run(folder / "fuzz", runs, *models, env=os.environ | MEMORY_CAP)
    opened, refused = map(int, printed.split())
    assert opened + refused == runs * len(models)
    assert min(opened, refused) > refused / 10  # so the changes get past the checksum
