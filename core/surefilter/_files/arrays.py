"""Arrays in .mat, .npy and .npz files."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from surefilter import _limits
from surefilter._errors import InputError, in_file, suggestion
from surefilter._files.text import readable
from surefilter._types import Array

SUFFIXES = (".mat", ".npy", ".npz")


@contextmanager
def parsed_by_library(path: Path, cure: str) -> Iterator[None]:
    """Readers of binary formats fail on a damaged file in every imaginable way."""
    with in_file(path), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"the file is damaged or of another type ({str(error)[:120]}). {cure}") from None


def require_modest_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        _require_modest(sum(member.file_size for member in archive.infolist()))


def _require_modest(size: float) -> None:
    if size > _limits.ARRAY_BYTES:
        raise InputError(f"unpacked, it exceeds the limit of {_limits.ARRAY_BYTES // 2**20} MB. Use .csv or .npy")


def read_arrays(path: Path) -> dict[str, Array]:
    """The numeric arrays of a file, by name. That of a .npy file has the name "", and is mapped, not loaded."""
    suffix = path.suffix.lower()
    cure = "Save it again with save -v7" if suffix == ".mat" else "Save it again, as plain numbers"
    with readable(path, None if suffix == ".npy" else _limits.ARRAY_BYTES), parsed_by_library(path, cure):
        if suffix == ".npy":
            arrays: dict[str, Array] = {"": np.lib.format.open_memmap(path, mode="r")}
        elif suffix == ".npz":
            require_modest_archive(path)
            with np.load(path, allow_pickle=False) as archive:
                arrays = dict(archive)
        else:
            arrays = _matlab(path)
    return arrays


def _matlab(path: Path) -> dict[str, Array]:
    from scipy import io

    listed = [
        (name, shape)
        for name, shape, kind in io.whosmat(path)
        if kind not in ("cell", "struct", "char", "object", "function", "opaque")
    ]
    _require_modest(8 * sum(np.prod(shape, dtype=float) for _, shape in listed))
    found = io.loadmat(path, variable_names=[name for name, _ in listed])
    return {name: found[name].toarray() if hasattr(found[name], "toarray") else found[name] for name, _ in listed}


def one_array(path: Path, name: str | None, how: str) -> Array:
    """The named array, or the only one. `how` says how to name one."""
    arrays = read_arrays(path)
    if len(arrays) == 1 and (name is None or "" in arrays):
        name = next(iter(arrays))
    if name not in arrays:
        problem = f"it holds {len(arrays)} arrays, so name one {how}" if name is None else f"it holds no array '{name}'"
        raise InputError(f"{problem}. {suggestion(name or '', arrays)}", file=str(path))
    return real(arrays[name], path)


def real(array: Array, path: Path) -> Array:
    if array.dtype.kind not in "biuf":
        raise InputError(f"it holds values of type {array.dtype}. Save real numbers", file=str(path))
    return array
