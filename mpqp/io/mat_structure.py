"""Checks a MATLAB file of version 5 to 7 before SciPy reads it.

SciPy's compiled reader trusts the type codes, sizes and nesting in a file, and crashes on wrong
ones. This walks the elements in the order that SciPy does, by MathWorks' "MAT-File Format".
"""

import math
import struct
import zlib
from collections.abc import Callable, Container

import numpy as np

from mpqp.base.errors import InputError

# SciPy recurses on the C stack, and makes several Python objects for each array, however small.
MOST_DEPTH, MOST_ARRAYS = 32, 200_000
# SciPy compares the name of each of a struct's fields with all before it.
MOST_FIELDS = 5_000

_HEADER_BYTES = 128
# The types of elements.
_INTEGERS, _MATRIX, _COMPRESSED = (5, 6), 14, 15
_NUMBERS = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13)
_TEXT = (1, 2, 4, 16, 17, 18)
# The classes of arrays, and the flag of complex ones.
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_NUMERIC, _COMPLEX = range(6, 16), 0x800


def check_structure(content: bytes, limit: float, check_size: Callable[[int], None]) -> None:
    """Raise ValueError if the file is damaged. `check_size` refuses bytes beyond `limit`."""
    order = "<" if content[:_HEADER_BYTES].endswith(b"IM") else ">"
    walk, place, unpacked = _Walk(order, check_size), _HEADER_BYTES, 0
    while place < len(content):
        kind, size = struct.unpack_from(order + "II", content, place)
        start, place = place, place + 8 + size
        if place > len(content):
            raise ValueError("it ends within a variable")
        variable = memoryview(content)[start:place]
        if kind == _COMPRESSED:
            room = int(min(limit - unpacked, 2**62)) + 1
            variable = memoryview(zlib.decompressobj().decompress(variable[8:], room))
        unpacked += len(variable)
        check_size(unpacked)
        walk.rest = variable
        walk.array(depth=0)


class _Walk:
    """Consumes `rest`, and counts what SciPy will set aside for it."""

    def __init__(self, order: str, check_size: Callable[[int], None]) -> None:
        self.rest = memoryview(b"")
        self._order, self._check_size = order, check_size
        self._arrays = self._entries = 0

    def array(self, depth: int) -> None:
        if depth > MOST_DEPTH:
            raise InputError(f"its cells or structs are nested more than {MOST_DEPTH} deep")
        kind, size = self._words()
        if kind != _MATRIX or not (size or depth):
            raise ValueError("an array is missing")
        if not size:
            return
        self._words()  # the tag of the flags, which SciPy skips too
        flags, _ = self._words()
        category, parts = flags & 0xFF, 2 if flags & _COMPLEX else 1
        if category in (_FUNCTION, _OPAQUE):
            raise InputError(
                "it holds a MATLAB object, which only MATLAB can read: save matrices, structs and "
                "cell arrays of char instead (struct(object) and cellstr(strings) convert them)"
            )
        shape = self._shape()
        self._element(_TEXT)  # the name
        if category in _NUMERIC or category == _SPARSE:
            if category == _SPARSE:
                self._sparse_indices()
            for _ in range(parts):
                self._element(_NUMBERS)
        elif category == _CHAR:
            self._element(_TEXT)
        elif category in (_CELL, _STRUCT, _OBJECT):
            if category == _OBJECT:
                self._element(_TEXT)  # the name of its class
            count, fields = math.prod(shape), 1 if category == _CELL else self._fields()
            self._count(max(count, 1) * max(fields, 1))
            for _ in range(count * fields):
                self.array(depth + 1)
        else:
            raise ValueError(f"an array has the unknown class {category}")
        self._count(depth == 0)

    def _shape(self) -> tuple[int, ...]:
        shape = self._integers()
        if not shape or min(shape) < 0:
            raise ValueError(f"an array has the shape {shape}")
        # An axis of an empty array can take memory too, as in a character matrix of empty rows.
        self._entries += math.prod(length or 1 for length in shape)
        self._check_size(8 * self._entries)
        return shape

    def _sparse_indices(self) -> None:
        self._element(_NUMBERS)  # the rows
        starts = np.frombuffer(self._element(_INTEGERS), self._order + "i4")
        if (starts[1:] < starts[:-1]).any():
            raise ValueError("the columns of a sparse matrix overlap")

    def _fields(self) -> int:
        (width,), names = self._integers(), self._element(_TEXT)
        if len(names) > MOST_FIELDS * width > 0:
            raise InputError(f"a struct has more than {MOST_FIELDS:,} fields")
        # SciPy reads each name up to a zero byte, wherever that is.
        if width < 1 or any(
            0 not in bytes(names[k : k + width]) for k in range(0, len(names), width)
        ):
            raise ValueError("the names of a struct's fields have a wrong length")
        return len(names) // width

    def _count(self, arrays: int) -> None:
        self._arrays += arrays
        if self._arrays > MOST_ARRAYS:
            raise InputError(f"it holds more than {MOST_ARRAYS:,} variables, cells and fields")

    def _integers(self) -> tuple[int, ...]:
        data = self._element(_INTEGERS)
        if len(data) > 4 * 32:
            raise ValueError("an array has more than 32 axes")
        return struct.unpack(f"{self._order}{len(data) // 4}i", data)

    def _element(self, kinds: Container[int]) -> memoryview:
        start, (kind, size) = self.rest, self._words()
        if kind >> 16:  # Up to four bytes lie within the tag.
            kind, size, data = kind & 0xFFFF, kind >> 16, start[4:8]
        else:
            data, self.rest = self.rest, self.rest[size + -size % 8 :]
        if kind not in kinds or size > len(data):
            raise ValueError(f"an element has a wrong type ({kind}) or size ({size})")
        return data[:size]

    def _words(self) -> tuple[int, ...]:
        if len(self.rest) < 8:
            raise ValueError("a variable ends too early")
        words, self.rest = struct.unpack_from(self._order + "II", self.rest), self.rest[8:]
        return words
