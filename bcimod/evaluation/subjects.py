"""Who is evaluated, and on which recordings."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import Any

from bcimod.errors import Error, warn
from bcimod.recordings import Recording
from bcimod.recordings.paths import expand, matches, natural_order
from bcimod.recordings.reading.given import STEM
from bcimod.recordings.runs import FILE_OPTIONS, read_once, require_own_files
from bcimod.recordings.screening.copies import share_in

PLACEHOLDER = "{subject}"

Source = str | Recording  # a path is absolute, since a worker may have another current folder


@dataclass(frozen=True)
class Subject:
    name: str
    train: tuple[Source, ...] = ()
    test: tuple[Source, ...] = ()
    problem: str | None = None  # why it cannot be evaluated
    reading: tuple[tuple[str, Any], ...] = ()  # the options of `read`

    def read(self) -> tuple[list[Recording], list[Recording]]:
        """The recordings to train and to test on, each of them once."""
        for_test, for_train = dict(self.reading), dict(self.reading)
        if STEM not in for_train.get("labels", STEM):  # as in the competitions: the test's labels
            del for_train["labels"]
        require_own_files(for_train, len(self.train + self.test))
        train, test = (
            [each for each in sources if isinstance(each, Recording)]
            + list(read_once([each for each in sources if isinstance(each, str)], options).values())
            for sources, options in ((self.train, for_train), (self.test, for_test))
        )
        for number, recording in enumerate(test, 1):
            if any(share_in(recording, other) > 0 for other in train):
                warn(
                    f"trials of test recording {number} were also in the calibration, "
                    "so the accuracy is too high"
                )
        return train, test


def find_subjects(
    train: Sequence[str],
    test: Sequence[str],
    names: Sequence[str] | None = None,
    reading: Mapping[str, Any] = MappingProxyType({}),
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
    return [_subject(name, train, test, reading) for name in dict.fromkeys(names)]


def _subject(
    name: str, train: Sequence[str], test: Sequence[str], reading: Mapping[str, Any]
) -> Subject:
    try:
        first, second = (
            tuple(map(os.path.abspath, expand(path.replace(PLACEHOLDER, name) for path in paths)))
            for paths in (train, test)
        )
        trained = set(map(_real_path, first))
        if both := [file for file in second if _real_path(file) in trained]:
            raise Error(f"{both[0]} is given twice; a recording serves once, to train or to test")
    except Error as error:
        return Subject(name, problem=str(error))
    own = {
        option: os.path.abspath(value.replace(PLACEHOLDER, name))
        if option in FILE_OPTIONS
        else value
        for option, value in reading.items()
    }
    return Subject(name, first, second, reading=tuple(own.items()))


def _real_path(file: str) -> str:
    return os.path.normcase(os.path.realpath(file))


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
