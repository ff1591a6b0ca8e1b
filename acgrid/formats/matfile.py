"""MATPOWER cases in MAT-files of versions 5 to 7.

SciPy's reader is not used: it unpacks without bound, and damaged files can crash it.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike

import numpy as np

from acgrid.arrays import Floats
from acgrid.errors import InputError
from acgrid.formats.matpower import READ_FIELDS, assemble, field_fault, row_fault
from acgrid.formats.mfile import VERSION_1
from acgrid.network.case import Case
from acgrid.text import MAX_BYTES, read_bytes

MAX_PARTS = 10_000  # variables in a file, or fields in a struct
MAX_NUMBERS = 30_000_000

_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _NUMERIC, _COMPLEX = 1, 2, 4, range(6, 16), 0x800

Element = tuple[int, memoryview]  # its type and its bytes


@dataclass(frozen=True)
class _Array:
    name: str
    flags: int
    shape: tuple[int, ...]
    parts: list[Element]

    @property
    def kind(self) -> int:
        return self.flags & 0xFF


def read_mat(path: str | PathLike[str]) -> Case:
    file, data = str(path), read_bytes(path)
    order = {b"IM": "<", b"MI": ">"}.get(data[126:128])
    if order is None or data.startswith(b"MATLAB 7.3"):
        raise InputError(file, "", "not a MAT-file of version 5 to 7; save it with MATLAB's option -v7")
    try:
        fields = _case_fields(file, memoryview(data)[128:], order)
        tables = {name: _table(file, name, array, order) for name, array in fields.items()}
    except InputError:
        raise
    except (ValueError, LookupError, struct.error, zlib.error):
        raise InputError(file, "", "the MAT-file is damaged or cut short") from None
    return assemble(file, {name: table for name, table in tables.items() if table is not None}, {})


def _case_fields(file: str, data: memoryview, order: str) -> dict[str, _Array]:
    variables, room = {}, MAX_BYTES
    for kind, body in _elements(data, order):
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, room + 1)
            if (room := room - len(unpacked)) < 0:
                raise InputError(file, "", f"it unpacks to more than the limit of {MAX_BYTES / 2**20:g} MiB")
            [(kind, body)] = _elements(memoryview(unpacked), order)
        if kind == _MATRIX:
            array = _array(body, order)
            variables[array.name] = array
    structs = {name: a for name, a in variables.items() if a.kind == _STRUCT and math.prod(a.shape) == 1}
    if "bus" in variables and "mpc" not in structs:
        if "version" not in variables:
            raise InputError(file, "", VERSION_1)
        return variables
    if "mpc" not in structs and len(structs) != 1:
        raise InputError(file, "", "not a MATPOWER case: it needs one struct, or one named mpc")
    length, names, *values = (structs.get("mpc") or next(iter(structs.values()))).parts
    (size,) = struct.unpack(order + "i", length[1])
    return {
        bytes(names[1][start : start + size]).partition(b"\0")[0].decode(): _array(body, order)
        for start, (_, body) in zip(range(0, len(names[1]), size), values, strict=True)
    }


def _elements(data: memoryview, order: str) -> Iterator[Element]:
    position = 0
    for _ in range(MAX_PARTS):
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


def _array(body: memoryview, order: str) -> _Array:
    if not len(body):
        return _Array("", _NUMERIC[0], (0, 0), [])
    elements = _elements(body, order)
    flags, shape, name = (part for _, (_, part) in zip(range(3), elements, strict=False))
    (bits,) = struct.unpack_from(order + "I", flags)
    parts = [] if bits & 0xFF == _CELL else list(elements)  # cells hold names only
    sizes = np.frombuffer(shape[:128], order + "u4").tolist() if bits & 0xFF <= _NUMERIC[-1] else [1]
    return _Array(bytes(name).decode("latin-1"), bits, tuple(sizes), parts)


def _table(file: str, name: str, array: _Array, order: str) -> Floats | None:
    size = math.prod(array.shape)
    if name not in READ_FIELDS:
        text = bytes(array.parts[0][1]).replace(b"\0", b"").decode("latin-1") if array.parts else ""
        if name == "version" and array.kind in _NUMERIC and size == 1:
            text = f"{np.frombuffer(array.parts[0][1], order + _TYPES[array.parts[0][0]])[0]:g}"
        if size and (fault := field_fault(name, text, array.kind in (_CELL, _CHAR))):
            raise InputError(file, f"mpc.{name}", fault)
        return None
    if array.kind not in _NUMERIC or array.flags & _COMPLEX or len(array.shape) != 2 or size > MAX_NUMBERS:
        raise InputError(file, f"mpc.{name}", f"must be a full matrix of up to {MAX_NUMBERS:,} real numbers")
    if not size:
        return np.zeros((0, 0))
    kind, body = array.parts[0]
    table = np.frombuffer(body, order + _TYPES[kind]).reshape(array.shape, order="F")
    if fault := row_fault(name, table.shape[1]):
        raise InputError(file, f"mpc.{name}", fault)
    with np.errstate(invalid="ignore"):
        return table.astype(float, order="C")
