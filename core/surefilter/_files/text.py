"""Bytes to text, however the file was saved."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from surefilter._errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 are read as Windows-1252. Digits and punctuation are alike in every code page."""
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("surefilter", _as_windows_text)


def encoding_of(head: bytes) -> str:
    """The encoding that a file's first bytes show."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8-sig"


@contextmanager
def readable(path: Path, limit: int | None = None) -> Iterator[None]:
    """Refuse anything but a regular file within `limit` bytes, and turn the system's errors into advice."""
    try:
        if not path.is_file():
            what = "this is a folder or a device, not a file" if path.exists() else "there is no such file"
            raise InputError(f"{what}. Check the path", file=str(path))
        if limit is not None and path.stat().st_size > limit:
            raise InputError(
                f"the file is larger than the limit of {limit // 2**20} MB. Split or reduce it", file=str(path)
            )
        yield
    except OSError as error:
        raise InputError(f"the file cannot be read ({error.strerror or error}). Check it", file=str(path)) from None


def read_text(path: Path, limit: int) -> str:
    with readable(path, limit):
        data = path.read_bytes()
    text = data.decode(encoding_of(data[:4096]), "surefilter")
    if re.search(rb"[\x81-\xfe]\\", data):  # in a double-byte code page, that backslash is half of a character
        for encoding in (encoding_of(data[:4096]), "cp932", "cp950", "gbk"):
            with suppress(UnicodeError):
                text = data.decode(encoding)
                break
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
