"""The symbolic half of the block LU: one elimination plan serves every state of a grid.

The Jacobian has one 2×2 block for each pair of neighbouring buses. An outage only zeroes blocks, and a bus
that holds its voltage or is dead only swaps rows for the identity's, so the pattern never changes.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from acgrid.arrays import Complexes, Floats, Ints


class Pattern(NamedTuple):
    """What the kernels know of a grid. Blocks are stored by slot: diagonals, then L, then U."""

    every: Ints  # 0, 1, 2, …, for a list of all buses or of all pivots
    island: Ints
    # The ends of bus i are the entries end_start[i] to end_start[i + 1] of the next six arrays.
    end_start: Ints
    end_index: Ints
    end_near: Ints
    end_far: Ints
    end_branch: Ints
    end_slot: Ints  # of the block (near, far)
    end_admittance: Floats  # y_self and y_mutual, real and imaginary parts
    end_place: Ints  # undoes `end_index`
    switch_place: Ints  # by value of `end_branch`, an entry that has it
    # Pivot k is bus order[k], in slot k; it couples the buses neighbour[start[k]:start[k + 1]].
    order: Ints
    diagonal_slot: Ints
    start: Ints
    neighbour: Ints
    target: Ints  # the slots that the pivots update, in the order of the loops in `factor`
    first_target: Ints  # by pivot

    @property
    def slots(self) -> int:
        return len(self.order) + 2 * len(self.neighbour)

    def with_admittances(self, y_self: Complexes, y_mutual: Complexes) -> "Pattern":
        return self._replace(end_admittance=_admittances(y_self, y_mutual, self.end_index))


def _admittances(y_self: Complexes, y_mutual: Complexes, order: Ints) -> Floats:
    parts = np.column_stack([y_self.real, y_self.imag, y_mutual.real, y_mutual.imag])
    return np.ascontiguousarray(parts[order])


def plan_elimination(
    island: Ints, near: Ints, far: Ints, branch: Ints, y_self: Complexes, y_mutual: Complexes
) -> Pattern:
    buses = len(island)
    rank = _minimum_degree_rank(buses, near, far)
    rank = _depth_first(_filled_neighbours(buses, rank[near], rank[far]))[rank]
    order, later = np.argsort(rank), _filled_neighbours(buses, rank[near], rank[far])
    count = np.array([len(neighbours) for neighbours in later])
    start = np.concatenate([[0], np.cumsum(count)])
    pivot = np.repeat(np.arange(buses), count)
    other = np.array([k for neighbours in later for k in neighbours], dtype=np.int64)
    keys = pivot * buses + other

    def slot(row: Ints, column: Ints) -> Ints:
        entry = np.searchsorted(keys, np.minimum(row, column) * buses + np.maximum(row, column))
        return np.where(row == column, row, buses + entry + np.where(row < column, len(keys), 0))

    first, second = ragged(start, pivot)
    by_bus = np.argsort(near, kind="stable")
    return Pattern(
        every=_compact(np.arange(buses)),
        island=_compact(island),
        end_start=_compact(np.searchsorted(near[by_bus], np.arange(buses + 1))),
        end_index=_compact(by_bus),
        end_near=_compact(near[by_bus]),
        end_far=_compact(far[by_bus]),
        end_branch=_compact(branch[by_bus]),
        end_slot=_compact(slot(rank[near], rank[far])[by_bus]),
        end_admittance=_admittances(y_self, y_mutual, by_bus),
        end_place=_compact(np.argsort(by_bus)),
        switch_place=_compact(np.unique(branch[by_bus], return_index=True)[1]),
        order=_compact(order),
        diagonal_slot=_compact(rank),
        start=_compact(start),
        neighbour=_compact(order[other]),
        target=_compact(slot(other[first], other[second])),
        first_target=np.cumsum(count**2) - count**2,
    )


def ragged(start: Ints, groups: Ints) -> tuple[Ints, Ints]:
    """Expand each of `groups` to its entries start[g]:start[g + 1]: (position in `groups`, entry)."""
    first = start[groups].astype(np.int64)
    count = start[groups + 1] - first
    owner = np.repeat(np.arange(len(groups)), count)
    return owner, np.arange(len(owner)) + (first - np.cumsum(count) + count)[owner]


def _compact(indices: Ints) -> Ints:
    # Unsigned, so that Numba emits no test for negative indices.
    return np.ascontiguousarray(indices, dtype=np.uint32)


def _minimum_degree_rank(buses: int, near: Ints, far: Ints) -> Ints:
    graph = coo_array((np.ones(len(near)), (near, far)), shape=(buses, buses))
    dominant = diags_array(graph.sum(axis=1) + 1.0) - graph
    options = {"SymmetricMode": True}
    factors = splu(dominant.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
    return factors.perm_c.astype(np.int64)


def _depth_first(later: list[list[int]]) -> Ints:
    """New places for the pivots, with the same fill, such that each follows straight on those that update
    it. Then it finds their blocks in the cache.
    """
    count = len(later)
    parent, size = [neighbours[0] if neighbours else count for neighbours in later], [1] * (count + 1)
    for pivot in range(count):
        size[parent[pivot]] += size[pivot]
    place, free_before = np.empty(count, np.int64), [count] * (count + 1)
    for pivot in reversed(range(count)):
        place[pivot] = free_before[pivot] = free_before[parent[pivot]] - 1
        free_before[parent[pivot]] -= size[pivot]
    return place


def _filled_neighbours(buses: int, near: Ints, far: Ints) -> list[list[int]]:
    """For each pivot, the later pivots that it couples, fill included."""
    later: list[set[int]] = [set() for _ in range(buses)]
    for a, b in zip(near.tolist(), far.tolist(), strict=True):
        if a < b:
            later[a].add(b)
    result = []
    for neighbours in later:
        result.append(sorted(neighbours))
        if neighbours:
            later[result[-1][0]].update(result[-1][1:])
    return result
