"""Who is evaluated, and on which recordings."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bcimod.errors import Error
from bcimod.recordings import Recording
from bcimod.recordings.paths import expand, matches, natural_order

PLACEHOLDER = "{subject}"

Source = str | Recording  # a path is absolute, since a worker may have another current folder


@dataclass(frozen=True)
class Subject:
    name: str
    train: tuple[Source, ...] = ()
    test: tuple[Source, ...] = ()
    problem: str | None = None  # why it cannot be evaluated


def find_subjects(
    train: Sequence[str], test: Sequence[str], names: Sequence[str] | None = None
) -> list[Subject]:
    """The subjects called `names`, or else all that the paths' placeholder matches."""
    templates = [path for path in (*train, *test) if PLACEHOLDER in path]
    if not templates:
        if names and len(names) > 1:
            raise Error(f"for more than one subject, the paths need {PLACEHOLDER} in them")
        names = names or ["subject"]
    elif not names:
        names = sorted({name for each in templates for name in _names(each)}, key=natural_order)
        if not names:
            raise Error(f"no file matches {templates[0]}")
    return [_subject(name, train, test) for name in dict.fromkeys(names)]


def _subject(name: str, train: Sequence[str], test: Sequence[str]) -> Subject:
    try:
        first, second = (
            tuple(map(os.path.abspath, expand(path.replace(PLACEHOLDER, name) for path in paths)))
            for paths in (train, test)
        )
        seen: set[str] = set()
        for file in first + second:
            if (real := os.path.normcase(os.path.realpath(file))) in seen:
                raise Error(f"{file} is given twice; a recording serves once, to train or to test")
            seen.add(real)
    except Error as error:
        return Subject(name, problem=str(error))
    return Subject(name, first, second)


def _names(template: str) -> list[str]:
    if f"*{PLACEHOLDER}" in template or f"{PLACEHOLDER}*" in template:
        raise Error(f"cannot tell the name from the * beside it in {template}; give --subjects")
    first, *rest = (
        re.escape(part).replace(r"\*", "[^/]*").replace(r"\?", "[^/]")
        for part in Path(template).as_posix().split(PLACEHOLDER)
    )
    pattern = re.compile(f"{first}(?P<name>[^/]+?)" + "(?P=name)".join(rest), re.IGNORECASE)
    files = matches(template.replace(PLACEHOLDER, "*"))
    return [match["name"] for file in files if (match := pattern.fullmatch(Path(file).as_posix()))]
