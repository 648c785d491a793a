"""What the readers of binary files share."""

import importlib
import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import attrs

from surefilter import _limits
from surefilter._errors import InputError, in_file
from surefilter._host import own_warnings
from surefilter._types import Array

DEEPEST = 16  # structs within structs


@attrs.frozen
class Stored:
    """An array that stays in its file until it is asked for, so that a large or odd neighbour does no harm."""

    shape: tuple[int, ...]
    load: Callable[[], Array]

    @staticmethod
    def of(array: Array) -> "Stored":
        return Stored(array.shape, lambda: array)


@contextmanager
def parsed_by_library(path: Path, cure: str) -> Iterator[None]:
    """Readers of binary formats fail on a damaged file in every imaginable way."""
    with in_file(path), own_warnings("ignore"):
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"the file is damaged or of another type ({str(error)[:120]}). {cure}") from None


def from_extra(module: str, extra: str, what: str) -> Any:
    """A module that only an optional extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'reading {what} needs the extra {extra}. In surefilter\'s folder, run: pip install ".[{extra}]"'
        ) from None


def require_modest_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        require_modest(sum(member.file_size for member in archive.infolist()))


def require_modest_shape(shape: tuple[int, ...]) -> None:
    require_modest(8 * math.prod(shape))


def require_modest(size: int) -> None:
    if size > _limits.ARRAY_BYTES:
        raise too_large()


def too_large() -> InputError:
    return InputError(f"unpacked, it exceeds the limit of {_limits.ARRAY_BYTES // 2**20} MB. Use .csv or .npy")
