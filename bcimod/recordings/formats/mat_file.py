"""The variables of a MATLAB file of any version, after a check of the sizes that it claims."""

import math
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import scipy.io

from bcimod.errors import Error
from bcimod.recordings.reading.assembly import reader_errors

_HEADER_BYTES = 128
_HDF5_VERSION = 0x200  # as the header has version 7.3
_MATRIX, _COMPRESSED = 14, 15
_VALUE_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CHAR, _SPARSE, _LAST_NUMERIC, _OPAQUE = 4, 5, 15, 17  # classes of matrix
_COMPLEX = 0x800
_DEEPEST = 40  # structures within structures
_MOST_BYTES_PER_BYTE = 10_000  # that HDF5 packs into one, as long as the values are all the same


def load(path: Path) -> dict[str, Any]:
    """The variables: structures as dicts, and arrays without their axes of length 1."""
    with reader_errors("MATLAB"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of objects that cannot be read, and are not needed
        if _check(path):
            import pymatreader

            variables = pymatreader.read_mat(str(path))
        else:
            variables = scipy.io.loadmat(str(path), appendmat=False, simplify_cells=True)
    return {name: value for name, value in variables.items() if not name.startswith(("__", "#"))}


def _check(path: Path) -> bool:
    """Refuse a file that claims more than it holds. Returns whether it is of version 7.3.

    SciPy trusts the sizes and types in a file, and may take all memory or crash on false ones.
    """
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        order = {b"IM": "<", b"MI": ">"}.get(header[126:])
        if order is None:
            raise Error("it is not a MATLAB file of version 5 or later")
        if struct.unpack_from(f"{order}H", header, 124)[0] == _HDF5_VERSION:
            _check_hdf5(path)
            return True
        _check_elements(memoryview(file.read()), order, 0)
    return False


def _check_hdf5(path: Path) -> None:
    import h5py  # a large library, which other versions do not need

    sizes: dict[str | bytes, int] = {}
    with h5py.File(path) as file:
        file.visititems(lambda name, item: sizes.update({name: getattr(item, "nbytes", 0)}))
    if any(isinstance(name, bytes) for name in sizes):
        raise Error("it is damaged: the name of a variable or field is not text")
    if (claimed := sum(sizes.values())) > _MOST_BYTES_PER_BYTE * path.stat().st_size:
        raise Error(f"it is damaged: it claims {claimed} bytes of values")


def _check_elements(content: memoryview, order: str, depth: int) -> list[tuple[int, memoryview]]:
    """The type and content of each element, which has been checked with all that it holds."""
    elements, at = [], 0
    while at + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, at)
        if kind >> 16:  # a small element, which shares eight bytes with its tag
            kind, size, start, end = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        else:
            start, end = at + 8, at + 8 + size + (-size % 8 if kind != _COMPRESSED else 0)
        if start + size > min(end, len(content)) or depth > _DEEPEST:
            raise Error("it is damaged or cut off: a variable claims more than the file holds")
        body = content[start : start + size]
        if kind == _COMPRESSED and depth == 0:
            _check_elements(memoryview(zlib.decompress(body)), order, 1)
        elif kind == _MATRIX and size:
            _check_matrix(_check_elements(body, order, depth + 1), order, size)
        elif kind not in _VALUE_TYPES and kind != _MATRIX:
            raise Error(f"it is damaged: a variable has the type {kind}")
        elements.append((kind, body))
        at = end
    return elements


def _check_matrix(parts: list[tuple[int, memoryview]], order: str, size: int) -> None:
    """Its parts are the flags, the shape, the name, and then the values or the fields."""
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    kind = flags & 0xFF
    if kind == _OPAQUE:  # which has no shape
        return
    shape = struct.unpack(f"{order}{len(parts[1][1]) // 4}i", parts[1][1])
    if min(shape) < 0 or (kind != _SPARSE and math.prod(shape) > size):
        raise Error(f"it is damaged: a variable of {size} bytes claims the shape {shape}")
    if _CHAR <= kind <= _LAST_NUMERIC:
        needed = (3 if kind == _SPARSE else 1) + bool(flags & _COMPLEX)
        if len(parts) < 3 + needed or any(each == _MATRIX for each, _ in parts):
            raise Error("it is damaged: a variable lacks its values")
