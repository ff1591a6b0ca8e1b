"""Which buses hang together, and which a branch outage cuts off."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from acgrid.arrays import Bools, Ints


def label_parts(buses: int, from_bus: Ints, to_bus: Ints) -> Ints:
    """For each bus, the number of its connected part."""
    graph = coo_array((np.ones(len(from_bus)), (from_bus, to_bus)), shape=(buses, buses))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def cut_off(from_bus: Ints, to_bus: Ints, closed: Bools, island: Ints, reference: Ints) -> Ints:
    """The buses that lose supply when only the `closed` branches remain.

    Of each island, the part with the most buses keeps running; in a tie, the one with the reference bus.
    """
    part = label_parts(len(island), from_bus[closed], to_bus[closed])
    size = np.bincount(part).astype(float)
    size[part[reference]] += 0.5
    order = np.lexsort((-size[part], island))
    running = part[order[np.searchsorted(island[order], np.arange(len(reference)))]]
    return np.flatnonzero(part != running[island])


def cut_off_by_bridges(from_bus: Ints, to_bus: Ints, island: Ints, reference: Ints) -> dict[int, Ints]:
    """`cut_off` for every single branch that splits the grid, by one depth-first search (Tarjan)."""
    buses = len(island)
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(buses)]
    for branch, (a, b) in enumerate(zip(from_bus.tolist(), to_bus.tolist(), strict=True)):
        neighbours[a].append((b, branch))
        neighbours[b].append((a, branch))
    entered, lowest = [-1] * buses, [0] * buses
    dead: dict[int, Ints] = {}
    for root, size in zip(reference.tolist(), np.bincount(island).tolist(), strict=True):
        visited = [root]
        entered[root] = 0
        subtrees = []
        stack = [(root, -1, iter(neighbours[root]))]
        while stack:
            bus, arrival, remaining = stack[-1]
            for other, branch in remaining:
                if entered[other] < 0:
                    entered[other] = lowest[other] = len(visited)
                    visited.append(other)
                    stack.append((other, branch, iter(neighbours[other])))
                    break
                if branch != arrival:
                    lowest[bus] = min(lowest[bus], entered[other])
            else:
                stack.pop()
                if stack:
                    parent = stack[-1][0]
                    lowest[parent] = min(lowest[parent], lowest[bus])
                    if lowest[bus] > entered[parent]:
                        subtrees.append((arrival, entered[bus], len(visited)))
        for branch, first, last in subtrees:
            beyond = 2 * (last - first) <= size
            dead[branch] = np.sort(visited[first:last] if beyond else visited[:first] + visited[last:])
    return dead
