"""Wildcards in paths, which Windows leaves to each program."""

import glob
import os
import re
from collections.abc import Iterable

from bcimod.errors import Error


def expand(paths: Iterable[str]) -> list[str]:
    """The files that the paths stand for. One that exists under its own name is no pattern."""
    files = []
    for path in paths:
        if os.path.exists(path) or not {"*", "?"} & set(path):
            files.append(path)
        elif found := matches(path):
            files += sorted(found, key=natural_order)
        else:
            raise Error(f"no file matches {path}")
    return files


def matches(pattern: str) -> list[str]:
    """The paths that fit `*` and `?`. Brackets are more often part of a name, and stay so."""
    return [] if "\0" in pattern else glob.glob(pattern.replace("[", "[[]"))


def natural_order(name: str) -> tuple[list[tuple[int, str]], str]:
    """A sort key that ignores case, and puts run2 before run10."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if index % 2 else (0, part)
        for index, part in enumerate(parts)
    ], name
