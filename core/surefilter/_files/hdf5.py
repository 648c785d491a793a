"""The numbers in an HDF5 file, which is also what MATLAB writes as version 7.3."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from surefilter._errors import InputError
from surefilter._files.matlab import dense
from surefilter._files.stored import Stored, from_extra, require_modest, require_modest_shape
from surefilter._types import Array

_MATLAB_NUMBERS = re.compile(r"double|single|logical|u?int(8|16|32|64)")  # an object is stored as integers too


def hdf5_arrays(path: Path, *, matlab: bool) -> dict[str, Stored]:
    """The array /out/time has the name out.time. MATLAB stores each array transposed."""
    h5py = from_extra("h5py", "hdf5", "MATLAB v7.3" if matlab else "HDF5")
    found: dict[str, Stored] = {}
    sparse: list[str] = []

    def load(key: str) -> Array:
        with h5py.File(path, "r") as file:
            item = file[key]
            if isinstance(item, h5py.Group):
                return _sparse(item)
            return _values(item).T if matlab else _values(item)

    def note(key: str, item: Any) -> None:
        if key.startswith("#") or key.rpartition("/")[0] in sparse or (matlab and not _holds_numbers(item)):
            return
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            shape = item.shape[::-1] if matlab else item.shape
        elif "MATLAB_sparse" in item.attrs:
            shape = _sparse_shape(item)
            sparse.append(key)
        else:
            return
        found[key.replace("/", ".")] = Stored(shape, partial(load, key))

    with h5py.File(path, "r") as file:
        file.visititems(note)  # which follows no link to another file
    return found


def _holds_numbers(item: Any) -> bool:
    kind = item.attrs.get("MATLAB_class", "double")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    return bool(_MATLAB_NUMBERS.fullmatch(kind)) and "MATLAB_empty" not in item.attrs


def _values(dataset: Any) -> Array:
    if dataset.external or dataset.is_virtual:
        raise InputError("its numbers are kept in other files. Save them in this one")
    require_modest(dataset.size * max(dataset.dtype.itemsize, 8))
    return np.asarray(dataset[()])


def _sparse_shape(group: Any) -> tuple[int, int]:
    return int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1


def _sparse(group: Any) -> Array:
    shape = _sparse_shape(group)
    require_modest_shape(shape)
    if "data" not in group:
        return np.zeros(shape)
    return dense(shape, _values(group["ir"]), _values(group["jc"]), _values(group["data"]))
