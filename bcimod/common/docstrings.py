"""The descriptions of options, as they appear in docstrings and in the help of the flags."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import fields
from types import NoneType, UnionType
from typing import Any, TypeVar, get_args, get_origin

Documented = TypeVar("Documented")

_WRAPPER = textwrap.TextWrapper(92, "    ", "    ", break_on_hyphens=False)


def describe_defaults(kinds: Mapping[str, Any], name: str) -> str:
    """The default of an option, or its default in each of the named `kinds` if they differ."""
    defaults = {
        owner: repr(each.default)
        for owner, kind in kinds.items()
        for each in fields(kind)
        if each.name == name
    }
    if len(set(defaults.values())) == 1:
        return next(iter(defaults.values()))
    return ", ".join(f"{default} for {owner}" for owner, default in defaults.items())


def document_options(kinds: Mapping[str, Any]) -> Callable[[Documented], Documented]:
    """Replace the line ``{options}`` of a docstring with a numpydoc entry for each option.

    `kinds` are `Options` dataclasses, by the name of what they configure. A default in the
    signature of the decorated function or class takes precedence over the option's own.
    """

    def decorate(target: Any) -> Any:
        if target.__doc__ is None:  # python -OO strips docstrings
            return target
        signature = inspect.signature(target).parameters
        entries: dict[str, str] = {}
        for each in (each for kind in kinds.values() for each in fields(kind)):
            own = signature.get(each.name)
            default = repr(own.default) if own else describe_defaults(kinds, each.name)
            summary = _WRAPPER.fill(each.metadata["summary"])
            heading = f"{each.name} : {_type_name(each.type)}, default {default}"
            entries.setdefault(each.name, f"{heading}\n{summary}")
        text = inspect.cleandoc(target.__doc__)
        target.__doc__ = text.replace("{options}", "\n".join(entries.values()))
        return target

    return decorate


def _type_name(annotation: Any) -> str:
    if isinstance(annotation, UnionType):
        return " or ".join(_type_name(each) for each in get_args(annotation))
    return "None" if annotation is NoneType else (get_origin(annotation) or annotation).__name__
