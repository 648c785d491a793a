"""The numbers in a MATLAB file of versions 5 to 7, with the fields of structs as `model.A`.

SciPy's reader cannot list a workspace that holds an object, and one damaged byte can crash the interpreter in it.

A file is a header and a list of elements, each a type, a length and bytes. A variable is an element that holds
further ones: its class, its shape, its name, and then its numbers or its fields. It may be compressed as a whole.
"""

import itertools
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple, NoReturn

import attrs
import numpy as np

from surefilter import _limits
from surefilter._errors import InputError
from surefilter._files.stored import DEEPEST, Stored, require_modest, require_modest_shape, too_large
from surefilter._types import Array

HEADER_BYTES = 128
PREVIEW_BYTES = 1024  # enough of a variable for its class, its shape and its name
MOST_FIELDS = 10**6  # of all the structs in a file

_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_BYTES, _COMPRESSED = 2, 15
_STRUCT, _SPARSE, _DOUBLE = 2, 5, 6
_NUMERIC = range(_SPARSE, 16)  # the other classes are text, cells and objects
_COMPLEX, _LOGICAL = 0x800, 0x200


class _Element(NamedTuple):
    type: int
    data: memoryview


class _Variable(NamedTuple):
    kind: int
    flags: int
    shape: tuple[int, ...]
    name: str
    contents: Iterator[_Element]


def matlab_arrays(data: bytes) -> dict[str, Stored]:
    reader = _Reader({b"IM": "<", b"MI": ">"}[data[HEADER_BYTES - 2 : HEADER_BYTES]])
    found: dict[str, Stored] = {}
    for element in reader.elements(memoryview(data)[HEADER_BYTES:]):
        preview = reader.variable(reader.unpacked(element, PREVIEW_BYTES))
        if preview is None or not preview.name:  # the nameless one holds the insides of objects
            continue
        if preview.kind != _STRUCT:
            found[preview.name] = Stored(preview.shape, partial(reader.whole_array, element))
        elif reader.unpacked_size(element) <= reader.bytes_left:
            reader.bytes_left -= reader.unpacked_size(element)
            found |= reader.arrays_in(reader.unpacked(element), preview.name, 0)
        else:
            found[preview.name] = Stored((1, 1), _too_large)
    return found


@attrs.define
class _Reader:
    order: str  # of the bytes in a number
    bytes_left: int = _limits.ARRAY_BYTES
    fields_left: int = MOST_FIELDS

    def elements(self, data: memoryview) -> Iterator[_Element]:
        at = 0
        while at < len(data):
            code, size = struct.unpack_from(f"{self.order}II", data, at)
            if code >> 16:  # up to four bytes share eight with their type and length
                yield _Element(code & 0xFFFF, data[at + 4 : at + 4 + min(code >> 16, 4)])
                at += 8
            elif at + 8 + size > len(data):
                raise ValueError("it is cut short")
            else:
                yield _Element(code, data[at + 8 : at + 8 + size])
                at += 8 + size + (0 if code == _COMPRESSED else -size % 8)

    def unpacked_size(self, element: _Element) -> int:
        if element.type != _COMPRESSED:
            return len(element.data)
        size: int = struct.unpack(f"{self.order}II", zlib.decompressobj().decompress(element.data, 8))[1]
        return size

    def unpacked(self, element: _Element, first_bytes: int | None = None) -> memoryview:
        if element.type != _COMPRESSED:
            return element.data
        size = first_bytes or self.unpacked_size(element)
        require_modest(size)
        stream = zlib.decompressobj()
        data = stream.decompress(element.data, size + 16)
        if first_bytes is None and not stream.eof:  # only at its end is the checksum tested
            raise ValueError("a variable is cut short")
        return memoryview(data)[8:]

    def numbers(self, element: _Element) -> Array:
        if element.type not in _NUMBER_TYPES:
            raise ValueError("an element holds no numbers")
        return np.frombuffer(element.data, self.order + _NUMBER_TYPES[element.type])

    def variable(self, data: memoryview) -> _Variable | None:
        """None for what is neither numbers nor a struct."""
        if not data:
            return None
        parts = self.elements(data)
        flags = int(self.numbers(next(parts))[0])
        kind = flags & 0xFF
        if kind != _STRUCT and kind not in _NUMERIC:
            return None
        shape = tuple(self.numbers(next(parts)).tolist())
        if not 2 <= len(shape) <= 32 or not all(isinstance(size, int) and size >= 0 for size in shape):
            raise ValueError("a variable has no shape")
        return _Variable(kind, flags, shape, _text(next(parts).data), parts)

    def whole_array(self, element: _Element) -> Array:
        return self.array(self.unpacked(element))

    def array(self, data: memoryview) -> Array:
        variable = self.variable(data)
        assert variable is not None
        require_modest_shape(variable.shape)
        if variable.flags & _COMPLEX:
            raise InputError("it holds complex values. Save real numbers")
        if variable.kind == _SPARSE:
            rows, starts, values = itertools.islice(variable.contents, 3)
            if variable.flags & _LOGICAL and _are_flags(values.data):
                values = _Element(_BYTES, values.data)
            return dense(variable.shape, self.numbers(rows), self.numbers(starts), self.numbers(values))
        array = self.numbers(next(variable.contents)).reshape(variable.shape, order="F")
        # MATLAB stores whole doubles in the narrowest integers that hold them.
        return array.astype(float, copy=False) if variable.kind == _DOUBLE else array

    def arrays_in(self, data: memoryview, name: str, depth: int) -> dict[str, Stored]:
        variable = self.variable(data)
        if variable is None or depth > DEEPEST:
            return {}
        if variable.kind != _STRUCT:
            return {name: Stored(variable.shape, partial(self.array, data))}
        width, names = int(self.numbers(next(variable.contents))[0]), next(variable.contents).data
        count = math.prod(variable.shape)
        self.fields_left -= max(count, 1) * (len(names) // width)
        if self.fields_left < 0:
            raise InputError(f"its structs have over {MOST_FIELDS:,} fields in all. Save the columns as vectors")
        fields = [_text(names[at : at + width]) for at in range(0, len(names), width)]
        found: dict[str, Stored] = {}
        for index in range(count if fields else 0):
            owner = name if count == 1 else f"{name}({index + 1})"
            for field in fields:
                inner = self.arrays_in(next(variable.contents).data, f"{owner}.{field}", depth + 1)
                for whole_name, stored in inner.items():
                    found.setdefault(whole_name, stored)  # long names of fields may have been cut to the same one
        return found


def _are_flags(data: memoryview) -> bool:
    """Whether each byte is 0 or 1. MATLAB may label such bytes as doubles, and other writers store real doubles."""
    return bool((np.frombuffer(data, np.uint8) <= 1).all())


def _too_large() -> NoReturn:
    raise too_large()


def _text(data: memoryview) -> str:
    return bytes(data[:128]).partition(b"\0")[0].decode("utf-8", "replace")


def dense(shape: tuple[int, ...], rows: Array, starts: Array, values: Array) -> Array:
    """A sparse matrix, whose column k has the entries from starts[k] up to starts[k + 1]. Repeated ones add up."""
    counts: Array = np.diff(starts.astype(np.int64))
    if len(counts) != shape[1] or starts[0] != 0 or not ((counts >= 0) & (counts <= len(values))).all():
        raise ValueError("a sparse matrix has lost its columns")
    if counts.sum() > min(len(rows), len(values)) or (rows < 0).any():
        raise ValueError("a sparse matrix has lost its entries")
    columns = np.repeat(np.arange(shape[1]), counts)
    matrix = np.zeros(shape)
    np.add.at(matrix, (rows[: len(columns)], columns), values[: len(columns)])
    return matrix
