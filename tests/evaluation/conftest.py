import pytest

from tests.evaluation.support import save, small


@pytest.fixture(scope="package")
def study(tmp_path_factory):
    """Patterns for the two days of ann and bob, and of cy, whose second day is unreadable."""
    folder = tmp_path_factory.mktemp("study")
    for seed, name in enumerate(("ann", "bob", "cy")):
        for day in (1, 2):
            save(folder / name / f"day{day}.fif", small(seed, day, 24 * day))
    (folder / "cy" / "day2.fif").write_bytes(b"not a recording")
    return [str(folder / "{subject}" / f"day{day}.fif") for day in (1, 2)]


@pytest.fixture(scope="package")
def ann(study):
    return [path.replace("{subject}", "ann") for path in study]
