"""Names for the array types used throughout, and what NumPy lacks for looking up and ranking."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# The names tell the reader the element type. NumPy's stubs lose it in most arithmetic, so it is not enforced.
Floats = NDArray[Any]
Complexes = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]


def no_ints() -> Ints:
    return np.zeros(0, np.int64)


def positions(known: Ints, wanted: Ints) -> Ints:
    """Where each wanted value stands among the distinct known ones, or −1."""
    if len(known) == 0:
        return np.full(len(wanted), -1)
    order = np.argsort(known)
    place = order[np.searchsorted(known, wanted, sorter=order).clip(max=len(known) - 1)]
    return np.where(known[place] == wanted, place, -1)


def rank(group: Ints, value: Floats) -> Ints:
    """Each entry's place in its group, from 0 for the largest value."""
    by_value = np.argsort(-value, kind="stable")
    if len(group) and 0 <= group.min() <= group.max() < 1 << 16:
        group = group.astype(np.uint16)  # these sort by radix
    order = by_value[np.argsort(group[by_value], kind="stable")]
    first_of_group = np.searchsorted(group[order], group[order])
    place = np.empty(len(group), np.int64)
    place[order] = np.arange(len(group)) - first_of_group
    return place
