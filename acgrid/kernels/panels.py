"""The symbolic half of the sparse LDLᵀ: the order of the pivots, and their grouping into panels.

A panel is LANES pivots whose columns of L share one list of rows, so that each of its rows is one SIMD value.
Pivots may share a panel if all that they update lies with one later pivot and its column; that adds no fill
outside the panel. Panels that are not full get dummy pivots. A pivot's place is LANES · panel + lane.
"""

from typing import NamedTuple

import numpy as np
import qdldl
from scipy.sparse import csc_array, csr_array

from acgrid.arrays import Ints
from acgrid.kernels.lanes import LANES, kernel


class Panels(NamedTuple):
    # The rows of panel p are the entries start[p] to start[p + 1]; its own LANES places come first.
    start: Ints
    row: Ints  # by entry: a place
    # Panel p gets the updates first_update[p] to first_update[p + 1], each from one earlier panel's rows.
    first_update: Ints
    source: Ints  # by update: that panel,
    first_entry: Ints  # and the first of its entries that is a place of p


def plan_panels(size: int, row: Ints, column: Ints) -> tuple[Panels, Ints]:
    """For a symmetric matrix with these entries in one triangle. Also each unknown's place."""
    order, factor = _minimum_degree(size, row, column)
    has_parent = np.diff(factor.indptr) > 0
    parent = np.full(size, size)
    parent[has_parent] = factor.indices[factor.indptr[:-1][has_parent]]
    last = np.empty(size, np.int64)
    _group(parent, last, np.zeros(size, np.int64), np.full(size + 1, -1))

    panel = (np.cumsum(last == np.arange(size)) - 1)[last]
    count, by_panel = int(panel[-1]) + 1, np.argsort(panel, kind="stable")
    first_pivot = np.searchsorted(panel[by_panel], np.arange(count + 1))
    place = np.empty(size, np.int64)
    place[by_panel] = LANES * panel[by_panel] + np.arange(size) - first_pivot[panel[by_panel]]

    places = LANES * count
    members = csr_array((np.ones(size, bool), by_panel, first_pivot), (count, size))
    below = csr_array((np.ones(factor.nnz, bool), place[factor.indices], factor.indptr), (size, places))
    own = csr_array((np.ones(places, bool), np.arange(places), LANES * np.arange(count + 1)))
    rows = members @ below + own
    rows.sort_indices()
    return _with_updates(rows.indptr, rows.indices), place[np.argsort(order)]


def _minimum_degree(size: int, row: Ints, column: Ints) -> tuple[Ints, csc_array]:
    """The unknown of each pivot, and the pattern of L. QDLDL finds both as it factors the identity."""
    diagonal = np.arange(size)
    entries = np.append(np.minimum(row, column), diagonal), np.append(np.maximum(row, column), diagonal)
    identity = csc_array((np.append(np.zeros(len(row)), np.ones(size)), entries), (size, size))
    factor, _, order = qdldl.Solver(identity, upper=True).factors()
    return order, factor


@kernel
def _group(parent: Ints, last: Ints, members: Ints, waiting: Ints) -> None:
    """Sets `last` to the last pivot of each pivot's panel. A panel that has room waits at its parent, for
    that pivot or for another of its children.
    """
    for pivot in range(len(parent)):
        last[pivot], members[pivot] = pivot, 1
        for earlier in (waiting[pivot], waiting[parent[pivot]]):
            if earlier >= 0 and members[earlier] + members[pivot] <= LANES:
                last[earlier] = pivot
                members[pivot] += members[earlier]
        sibling = waiting[parent[pivot]]
        if members[pivot] < LANES or sibling < 0 or last[sibling] == pivot:
            waiting[parent[pivot]] = pivot
    for pivot in range(len(parent) - 1, -1, -1):
        last[pivot] = last[last[pivot]]


def _with_updates(start: Ints, row: Ints) -> Panels:
    count = len(start) - 1
    owner, target = np.repeat(np.arange(count), np.diff(start)), row // LANES
    entry = np.flatnonzero((target != owner) & (np.diff(target, prepend=-1) != 0))
    entry = entry[np.argsort(target[entry], kind="stable")]
    first_update = np.searchsorted(target[entry], np.arange(count + 1))
    # Unsigned, so that Numba emits no test for negative indices.
    return Panels(*(each.astype(np.uint32) for each in (start, row, first_update, owner[entry], entry)))


def slots(panels: Panels, first: Ints, second: Ints) -> Ints:
    """Where the entries between these places lie among the panels' values, as one flat array.

    Within a panel's own rows they lie above the diagonal.
    """
    early, late = np.minimum(first, second), np.maximum(first, second)
    inside = early // LANES == late // LANES
    row, lane = np.where(inside, early, late), np.where(inside, late, early) % LANES
    count = len(panels.start) - 1
    keys = np.repeat(np.arange(count), np.diff(panels.start)) * (LANES * count) + panels.row
    return LANES * np.searchsorted(keys, early // LANES * (LANES * count) + row) + lane
