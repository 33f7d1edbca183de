"""MATLAB files. In `variables` a dict is a structure, and a list is a cell array."""

import io

import numpy as np
import scipy.io

from tests.wine import skip_under_wine

needs_h5py = skip_under_wine("h5py cannot be loaded")


def version_5(variables, *, compressed=False):
    def convert(value):
        if isinstance(value, dict):
            return {name: convert(inner) for name, inner in value.items()}
        if not isinstance(value, list):
            return value
        cells = np.empty(len(value), object)
        for index, inner in enumerate(value):
            cells[index] = convert(inner)
        return cells

    file = io.BytesIO()
    scipy.io.savemat(file, convert(variables), do_compression=compressed)
    return file.getvalue()


def version_7_3(variables):
    """HDF5 as MATLAB lays it out: axes reversed, text as UTF-16, and cells as references."""
    import h5py

    def store(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for field, inner in value.items():
                store(item, field, inner)
        elif isinstance(value, list):
            pool = group.file.require_group("#refs#")
            cells = [[store(pool, str(len(pool)), inner).ref] for inner in value]
            item, kind = group.create_dataset(name, data=cells, dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            letters = np.frombuffer(value.encode("utf-16-le"), "<u2")
            item, kind = group.create_dataset(name, data=letters[:, None]), "char"
        elif callable(value):
            item, kind = value(group, name), "double"
        else:
            array = np.atleast_2d(value)
            item = group.create_dataset(name, data=array.T)
            kind = "double" if array.dtype == float else array.dtype.name
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    content = io.BytesIO()
    with h5py.File(content, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + content.getvalue()[128:]
