"""OpenViBE's scenario format, in version 1: the only one that both 3.x and 4.0 load."""

import hashlib
import xml.etree.ElementTree as ET
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import bcimod

SIGNAL = "(0x5ba36127, 0x195feae1)"
STIMULATIONS = "(0x6f752dd0, 0x082a321e)"
MATRIX = "(0x544a003e, 0x6dcba5f6)"
EXPERIMENT = "(0x403488e7, 0x565d70b6)"
LOCALISATION = "(0x013df452, 0xa3a8879a)"
UNITS = "(0x6ab26b81, 0x0f8c02f3)"

INTEGER = "(0x007deef9, 0x2f3e95c6)"
FLOAT = "(0x512a166f, 0x5c3ef83f)"
BOOLEAN = "(0x2cdb2f0b, 0x12f231ea)"
STRING = "(0x79a9edeb, 0x245d83fc)"
FILENAME = "(0x330306dd, 0x74a95f98)"
SCRIPT = "(0xb0d0db45, 0x49cbc34a)"
STIMULATION = "(0x2c132d6e, 0x44ab0d97)"
PLAYER_ACTION = "(0xcc14d8d6, 0xf27ecb73)"

_PROTOTYPE = "(0x4e7b798a, 0x183beafb)"
_X, _Y = "(0x207c9054, 0x3c841b63)", "(0x1fa7a38f, 0x54edbe0b)"
_COMMENT_X, _COMMENT_Y = "(0x473d9a43, 0x97fc0a97)", "(0x7234b86b, 0x2b8651a5)"
_COLUMN, _ROW = 240, 112  # on the Designer's canvas


class Port(NamedTuple):
    type: str
    name: str


class Setting(NamedTuple):
    type: str
    name: str
    value: str


@dataclass(frozen=True)
class Box:
    name: str  # unique in its scenario
    algorithm: str
    prototype: str  # the hash by which OpenViBE finds a box out of date
    inputs: Sequence[Port] = ()
    outputs: Sequence[Port] = ()
    settings: Sequence[Setting] = ()
    attributes: Mapping[str, str] = field(default_factory=dict)


def identifier(name: str) -> str:
    """An identifier that depends on `name` alone, so that files come out the same each time."""
    digest = hashlib.sha256(f"bcimod {name}".encode()).hexdigest()
    return f"(0x{digest[:8]}, 0x{digest[8:16]})"


class Document:
    """A scenario or a metabox."""

    def __init__(self) -> None:
        self._root = ET.Element("OpenViBE-Scenario")
        _fill(self._root, FormatVersion=1, Creator="bcimod", CreatorVersion=bcimod.__version__)

    def add(self, box: Box, *, column: int, row: int) -> Box:
        node = _append(
            self._root,
            "Boxes",
            "Box",
            Identifier=identifier(box.name),
            Name=box.name,
            AlgorithmClassIdentifier=box.algorithm,
        )
        for tag, ports in (("Input", box.inputs), ("Output", box.outputs)):
            for port in ports:
                _append(node, f"{tag}s", tag, TypeIdentifier=port.type, Name=port.name)
        _add_settings(node, box.settings)
        place = {_X: str(column * _COLUMN), _Y: str(row * _ROW)}
        _add_attributes(node, {_PROTOTYPE: box.prototype, **place, **box.attributes})
        return box

    def link(self, source: Box, target: Box, *outputs: str | Port) -> None:
        """Join each of these outputs to the first input that fits. A type means its first port."""
        for wanted in outputs:
            output = next(n for n, port in enumerate(source.outputs) if wanted in (port, port.type))
            index = _input_for(target, source.outputs[output].type)
            name = f"link to {target.name} {index}"
            node = _append(self._root, "Links", "Link", Identifier=identifier(name))
            ends = ET.SubElement(node, "Source"), ET.SubElement(node, "Target")
            _fill(ends[0], BoxIdentifier=identifier(source.name), BoxOutputIndex=output)
            _fill(ends[1], BoxIdentifier=identifier(target.name), BoxInputIndex=index)

    def comment(self, text: str, *, column: int, row: int) -> None:
        node = _append(self._root, "Comments", "Comment", Identifier=identifier(text), Text=text)
        _add_attributes(node, {_COMMENT_X: str(column * _COLUMN), _COMMENT_Y: str(row * _ROW)})

    def expose(self, box: Box, settings: Iterable[Setting], attributes: Mapping[str, str]) -> None:
        """Make this a metabox with the ports of `box`."""
        _add_settings(self._root, settings)
        for tag, ports in (("Input", box.inputs), ("Output", box.outputs)):
            for index, port in enumerate(ports):
                node = _append(self._root, f"{tag}s", tag, TypeIdentifier=port.type, Name=port.name)
                _fill(node, LinkedBoxIdentifier=identifier(box.name))
                _fill(node, **{f"LinkedBox{tag}Index": index})
        _add_attributes(self._root, attributes)

    def to_bytes(self) -> bytes:
        ET.indent(self._root, "\t")
        return ET.tostring(self._root, encoding="unicode").encode() + b"\n"


def _input_for(box: Box, kind: str) -> int:
    types = [port.type for port in box.inputs]
    return types.index(MATRIX if kind == SIGNAL and SIGNAL not in types else kind)


def _fill(node: ET.Element, **children: object) -> None:
    for tag, value in children.items():
        ET.SubElement(node, tag).text = str(value)


def _append(parent: ET.Element, group: str, tag: str, **children: object) -> ET.Element:
    members = parent.find(group)
    node = ET.SubElement(ET.SubElement(parent, group) if members is None else members, tag)
    _fill(node, **children)
    return node


def _add_settings(parent: ET.Element, settings: Iterable[Setting]) -> None:
    for kind, name, value in settings:
        node = _append(parent, "Settings", "Setting", TypeIdentifier=kind, Name=name)
        _fill(node, DefaultValue=value, Value=value, Modifiability="false")


def _add_attributes(parent: ET.Element, attributes: Mapping[str, str]) -> None:
    for key, value in attributes.items():
        _append(parent, "Attributes", "Attribute", Identifier=key, Value=value)
