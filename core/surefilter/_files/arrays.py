"""Arrays in .mat, .npy, .npz and HDF5 files."""

from functools import cache, partial
from pathlib import Path

import numpy as np

from surefilter import _limits
from surefilter._errors import InputError, suggestion
from surefilter._files.hdf5 import hdf5_arrays
from surefilter._files.matlab import HEADER_BYTES, matlab_arrays
from surefilter._files.stored import Stored, parsed_by_library, require_modest_archive, require_modest_shape
from surefilter._files.text import readable
from surefilter._types import Array

SUFFIXES = (".mat", ".npy", ".npz", ".h5", ".hdf5")


def read_arrays(path: Path) -> dict[str, Stored]:
    """The arrays of a file, by name. That of a .npy file has the name "", and is mapped, not loaded."""
    suffix = path.suffix.lower()
    cure = "Save it again with save -v7" if suffix == ".mat" else "Save it again, as plain numbers"

    def loaded(stored: Stored) -> Array:
        with parsed_by_library(path, cure):
            return stored.load()

    with readable(path, _limits.ARRAY_BYTES if suffix == ".npz" else None), parsed_by_library(path, cure):
        if suffix == ".npy":
            found = {"": Stored.of(np.lib.format.open_memmap(path, mode="r"))}
        elif suffix == ".npz":
            found = _zipped(path)
        elif suffix == ".mat":
            found = _matlab(path)
        else:
            found = hdf5_arrays(path, matlab=False)
    return {name: Stored(stored.shape, cache(partial(loaded, stored))) for name, stored in found.items()}


def _zipped(path: Path) -> dict[str, Stored]:
    require_modest_archive(path)
    with np.load(path, allow_pickle=False) as archive:
        return {name: Stored.of(np.asarray(array)) for name, array in archive.items()}


def _matlab(path: Path) -> dict[str, Stored]:
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES)
    if 0 in header[:4]:
        return _matlab_4(path)
    if header[-4:] in (b"\0\2IM", b"\2\0MI") or header.startswith(b"\x89HDF"):
        return hdf5_arrays(path, matlab=True)
    if header[-2:] not in (b"IM", b"MI"):
        raise ValueError("it lacks MATLAB's header")
    with readable(path, _limits.ARRAY_BYTES):
        return matlab_arrays(path.read_bytes())


def _matlab_4(path: Path) -> dict[str, Stored]:
    """The oldest format, which oscilloscopes still write."""
    from scipy import io

    def load(name: str, shape: tuple[int, ...]) -> Array:
        require_modest_shape(shape)
        array = io.loadmat(path, variable_names=[name])[name]
        return np.asarray(array.toarray() if hasattr(array, "toarray") else array)

    return {name: Stored(shape, partial(load, name, shape)) for name, shape, kind in io.whosmat(path) if kind != "char"}


def one_array(path: Path, name: str | None, how: str) -> Array:
    """The named array, or the only one. `how` says how to name one."""
    arrays = read_arrays(path)
    if len(arrays) == 1 and (name is None or "" in arrays):
        name = next(iter(arrays))
    if name not in arrays:
        problem = f"it holds {len(arrays)} arrays, so name one {how}" if name is None else f"it holds no array '{name}'"
        objects = ". Objects such as ss are not read: save their matrices" if path.suffix.lower() == ".mat" else ""
        raise InputError(f"{problem}. {suggestion(name or '', arrays)}{objects}", file=str(path))
    return real(arrays[name].load(), path)


def real(array: Array, path: Path) -> Array:
    if array.dtype.kind not in "biuf":
        raise InputError(f"it holds values of type {array.dtype}. Save real numbers", file=str(path))
    return array
