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


def plan_panels(size: int, row: Ints, column: Ints, late: Ints) -> tuple[Panels, Ints]:
    """For a symmetric matrix with these entries in one triangle. Also each unknown's place.

    The `late` unknowns are eliminated last, in their order.
    """
    pivot = np.argsort(np.append(_minimum_degree(size, row, column, late), late))
    parent, last = np.full(size, size), np.empty(size, np.int64)
    _elimination_tree(*_by_later(size, pivot[row], pivot[column]), parent, np.full(size, size))
    _group(parent, last, np.zeros(size, np.int64), np.full(size + 1, -1))

    is_last = last == np.arange(size)
    panel, count = (np.cumsum(is_last) - 1)[last], int(is_last.sum())
    by_panel = np.argsort(panel, kind="stable")
    lane = np.empty(size, np.int64)
    lane[by_panel] = np.arange(size) - np.searchsorted(panel[by_panel], np.arange(count))[panel[by_panel]]
    place = (LANES * panel + lane)[pivot]

    parent_panel = np.append(panel, count)[parent[is_last]]
    return _with_updates(
        *_panel_rows(*_by_later(LANES * count, place[row], place[column]), parent_panel)
    ), place


def _minimum_degree(size: int, row: Ints, column: Ints, late: Ints) -> Ints:
    """The other unknowns, in an order that makes little fill. QDLDL finds it as it factors the identity."""
    early = np.setdiff1d(np.arange(size), late, assume_unique=True)
    if len(early) == 0:
        return early
    number, diagonal = np.full(size, -1), np.arange(len(early))
    number[early] = diagonal
    first, second = np.minimum(number[row], number[column]), np.maximum(number[row], number[column])
    first, second = first[first >= 0], second[first >= 0]
    entries = np.append(np.zeros(len(first)), np.ones(len(early)))
    identity = csc_array((entries, (np.append(first, diagonal), np.append(second, diagonal))))
    return early[qdldl.Solver(identity, upper=True).factors()[2]]


def _by_later(size: int, first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """The neighbours of k that come before it are earlier[start[k] : start[k + 1]]."""
    entries = np.ones(len(first), bool), (np.maximum(first, second), np.minimum(first, second))
    lower = csr_array(entries, (size, size))
    return lower.indptr.astype(np.int64), lower.indices.astype(np.int64)


@kernel
def _elimination_tree(start: Ints, earlier: Ints, parent: Ints, ancestor: Ints) -> None:
    """Liu's algorithm. A pivot's parent is the first that it updates; a root keeps the number of pivots."""
    for pivot in range(len(parent)):
        for below in earlier[start[pivot] : start[pivot + 1]]:
            while below < pivot:
                above, ancestor[below] = ancestor[below], pivot
                if above > pivot:
                    parent[below] = pivot
                below = above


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


def _panel_rows(start: Ints, earlier: Ints, parent: Ints) -> tuple[Ints, Ints]:
    """The `start` and `row` of `Panels`, from the panels' parents."""
    count, size = len(parent), np.zeros(len(parent), np.int64)
    _list_rows(start, earlier, parent, np.full(count, -1), size, np.zeros(0, np.int64))
    first, row = np.append(0, np.cumsum(size)), np.empty(size.sum(), np.int64)
    _list_rows(start, earlier, parent, np.full(count, -1), first[:-1].copy(), row)
    return first, row


@kernel
def _list_rows(start: Ints, earlier: Ints, parent: Ints, seen: Ints, next_entry: Ints, row: Ints) -> None:
    """A place is a row of its own panel, and of those on the way to it from each earlier neighbour's. With an
    empty `row`, it only counts.
    """
    for place in range(len(start) - 1):
        for entry in range(start[place] - 1, start[place + 1]):
            panel = (place if entry < start[place] else earlier[entry]) // LANES
            while panel <= place // LANES and seen[panel] != place:
                if len(row):
                    row[next_entry[panel]] = place
                next_entry[panel] += 1
                seen[panel], panel = place, parent[panel]


def _with_updates(start: Ints, row: Ints) -> Panels:
    count = len(start) - 1
    owner, target = np.repeat(np.arange(count), np.diff(start)), row // LANES
    entry = np.flatnonzero((target != owner) & (np.diff(target, prepend=-1) != 0))
    entry = entry[np.argsort(target[entry], kind="stable")]
    first_update = np.searchsorted(target[entry], np.arange(count + 1))
    # Unsigned, so that Numba emits no test for negative indices.
    return Panels(*(indices.astype(np.uint32) for indices in (start, row, first_update, owner[entry], entry)))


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
