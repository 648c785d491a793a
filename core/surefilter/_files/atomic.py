"""Writing a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from surefilter._errors import InputError
from surefilter._types import FilePath


def unwritable(path: FilePath, error: OSError) -> InputError:
    return InputError(f"it cannot be written ({error.strerror}). Choose another path", file=str(path))


def require_writable(path: FilePath, *inputs: FilePath) -> None:
    """Refuse, before any work, a path that cannot be written or that is one of the `inputs`."""
    path = Path(path)
    try:
        if path.exists() and not path.is_file():
            raise InputError("this is a folder or a device. Name a file", file=str(path))
        if not path.resolve().parent.is_dir():
            raise InputError("its folder does not exist. Create it, or choose another path", file=str(path))
        if not os.access(path.resolve().parent, os.W_OK):
            raise InputError("its folder cannot be written to. Choose another path", file=str(path))
        if any(path.resolve() == Path(source).resolve() for source in inputs):
            raise InputError("this would overwrite another file of this command. Choose another path", file=str(path))
    except OSError as error:
        raise unwritable(path, error) from None


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """A scratch file that takes the place of `path` if the block ends well."""
    require_writable(path)
    target = Path(path).resolve()
    scratch = target.with_name(f".surefilter-{secrets.token_hex(6)}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        raise unwritable(path, error) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: FilePath, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace", newline="")
