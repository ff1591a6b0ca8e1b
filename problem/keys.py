"""Keys name variables and constraints by element, so that their values outlive a change of numbering.

Warm starts store them, so what goes into a key must stay as it was released.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from hashlib import blake2b
from typing import Self

import numpy as np

from acgrid.arrays import Floats, Ints, positions
from acgrid.table import Table
from problem.outages import Outages

Elements = Ints | Sequence[str]  # rows, bus numbers or names


@lru_cache(maxsize=1 << 16)
def _hash(name: str) -> int:
    return int.from_bytes(blake2b(name.encode(), digest_size=8).digest(), "little")


def named(names: Iterable[str]) -> Ints:
    return np.array([_hash(name) for name in names], np.uint64)


def numbered(elements: Elements) -> Ints:
    return elements.astype(np.uint64) if isinstance(elements, np.ndarray) else named(elements)


def as_list(elements: Elements) -> list:
    """Of Python's own numbers or strings."""
    return elements.tolist() if isinstance(elements, np.ndarray) else list(elements)


def keys(family: str, *parts: Ints) -> Ints:
    """A 64-bit hash of each element. A collision would only spoil one starting value."""
    key = np.full(len(parts[0]), _hash(family), np.uint64)
    for part in parts:
        key = (key ^ part.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        key ^= key >> np.uint64(29)
    return key


def state_keys(outages: Outages) -> Ints:
    states = zip(outages.ids, outages.corrected.tolist(), outages.relief.tolist(), strict=True)
    return named((name or "") + "\0" * corrected + "\1" * relief for name, corrected, relief in states)


@dataclass(frozen=True)
class Keyed(Table):
    key: Ints
    values: Floats  # [entry, column]

    def fill(self, keys: Ints, default: Floats) -> Floats:
        """The values of `keys`, and the row of `default` for a key that is not known."""
        position = positions(self.key, keys)
        result = default.copy()
        result[position >= 0] = self.values[position[position >= 0]]
        return result

    @classmethod
    def of(cls, key: Ints, *columns: Floats) -> Self:
        return cls(key, np.column_stack(columns))
