"""The arrays in a MAT-file of version 5 to 7. Damage raises one of `DAMAGE`.

SciPy's reader is not used: it unpacks without bound, and damaged files can crash it.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from acgrid.arrays import Floats
from acgrid.errors import InputError
from acgrid.text import MAX_BYTES

MAX_PARTS = 10_000  # variables in a file, or fields in a struct
MAX_NUMBERS = 30_000_000
DAMAGE = (ValueError, LookupError, struct.error, zlib.error)

_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_WIDE_TEXT = {4: "utf-16", 17: "utf-16", 18: "utf-32"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _NUMERIC, _COMPLEX = 1, 2, 4, range(6, 16), 0x800

Element = tuple[int, memoryview]  # its type and its bytes


@dataclass(frozen=True)
class Array:
    name: str
    flags: int
    shape: tuple[int, ...]
    body: memoryview
    order: str  # of bytes: "<" or ">"

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_struct(self) -> bool:
        return self._kind == _STRUCT and self.size == 1

    @property
    def is_text(self) -> bool:
        return self._kind in (_CELL, _CHAR)

    @property
    def is_real_matrix(self) -> bool:
        is_real = self._kind in _NUMERIC and not self.flags & _COMPLEX
        return is_real and len(self.shape) == 2 and self.size <= MAX_NUMBERS

    def numbers(self) -> Floats:
        if not self.size:
            return np.zeros((0, 0))
        [(kind, data)] = islice(self._parts(), 1)
        table = np.frombuffer(data, self.order + _TYPES[kind]).reshape(self.shape, order="F")
        with np.errstate(invalid="ignore"):
            return table.astype(float, order="C")

    def fields(self) -> dict[str, "Array"]:
        """Of a struct."""
        (_, length), (_, names), *values = self._parts()
        (size,) = struct.unpack(self.order + "i", length)
        return {
            bytes(names[start : start + size]).partition(b"\0")[0].decode(): _array(body, self.order)
            for start, (_, body) in zip(range(0, len(names), size), values, strict=True)
        }

    @property
    def text_count(self) -> int:
        """How many `texts` gives."""
        is_row_of_cells = self._kind == _CELL and self.shape[0] == 1
        return self.size if is_row_of_cells or not self.size else self.shape[0]

    def texts(self) -> list[str]:
        """The rows of a matrix of characters; or one row of cells, or the first column of several."""
        count = self.text_count
        if self._kind == _CELL:
            cells = islice(self._parts(count + 1), count)
            return [_array(body, self.order).characters().strip() for _, body in cells]
        by_column = self.characters()
        return [by_column[row::count].strip() for row in range(count)]

    def characters(self) -> str:
        """Empty unless it is an array of them."""
        if self._kind != _CHAR or not self.size:
            return ""
        [(kind, data)] = islice(self._parts(), 1)
        byte_order = "-le" if self.order == "<" else "-be"
        encoding = _WIDE_TEXT[kind] + byte_order if kind in _WIDE_TEXT else "utf-8"
        return bytes(data).decode(encoding, errors="replace").replace("\0", " ")

    @property
    def _kind(self) -> int:
        return self.flags & 0xFF

    def _parts(self, most: int = MAX_PARTS) -> Iterator[Element]:
        """Those after the flags, the shape and the name."""
        return islice(_elements(self.body, self.order, 3 + most), 3, None)


def read_variables(file: str, data: bytes) -> dict[str, Array]:
    order = {b"IM": "<", b"MI": ">"}.get(data[126:128])
    if order is None or data.startswith(b"MATLAB 7.3"):
        raise InputError(file, "", "not a MAT-file of version 5 to 7; save it with MATLAB's option -v7")
    variables, room = {}, MAX_BYTES
    for kind, body in _elements(memoryview(data)[128:], order):
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, room + 1)
            if (room := room - len(unpacked)) < 0:
                raise InputError(file, "", f"it unpacks to more than the limit of {MAX_BYTES / 2**20:g} MiB")
            [(kind, body)] = _elements(memoryview(unpacked), order)
        if kind == _MATRIX:
            array = _array(body, order)
            variables[array.name] = array
    return variables


def _elements(data: memoryview, order: str, most: int = MAX_PARTS) -> Iterator[Element]:
    position = 0
    for _ in range(most):
        if position >= len(data):
            return
        kind, size = struct.unpack_from(order + "II", data, position)
        if kind >> 16:  # up to four bytes share their tag's eight
            yield kind & 0xFFFF, data[position + 4 : position + 4 + (kind >> 16)]
            position += 8
        elif position + 8 + size > len(data):
            break
        else:
            yield kind, data[position + 8 : position + 8 + size]
            position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
    raise ValueError


def _array(body: memoryview, order: str) -> Array:
    if not len(body):
        return Array("", _NUMERIC[0], (0, 0), body, order)
    (_, flags), (_, shape), (_, name) = islice(_elements(body, order), 3)
    (bits,) = struct.unpack_from(order + "I", flags)
    sizes = np.frombuffer(shape[:128], order + "u4").tolist() if bits & 0xFF <= _NUMERIC[-1] else [1]
    return Array(bytes(name).decode("latin-1"), bits, tuple(sizes), body, order)
