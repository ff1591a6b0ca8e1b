"""Keys name variables and constraints by element, so that their values outlive a change of numbering."""

from collections.abc import Iterable
from functools import lru_cache
from hashlib import blake2b

import numpy as np

from acgrid.arrays import Ints
from contingency.step import Step


@lru_cache(maxsize=1 << 16)
def _hash(name: str) -> int:
    return int.from_bytes(blake2b(name.encode(), digest_size=8).digest(), "little")


def named(names: Iterable[str]) -> Ints:
    return np.array([_hash(name) for name in names], np.uint64)


def keys(family: str, *parts: Ints) -> Ints:
    """A 64-bit hash of each element. A collision would only spoil one starting value."""
    key = np.full(len(parts[0]), _hash(family), np.uint64)
    for part in parts:
        key = (key ^ part.astype(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        key ^= key >> np.uint64(29)
    return key


def check_keys(step: Step) -> Ints:
    limits = step.limits
    to_end = limits.side != np.arange(len(limits))
    return keys("check", limits.kind, limits.element, (limits.sign < 0) | to_end)


def state_keys(step: Step) -> Ints:
    return named(
        (name or "") + "\0" * corrected
        for name, corrected in zip(step.outages.ids, step.outages.corrected.tolist(), strict=True)
    )
