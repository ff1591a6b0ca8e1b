"""Where each bus goes on the map. A place is x + iy."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, shortest_path

from acgrid.arrays import Complexes, Ints
from acgrid.network.flows import sum_by

PIVOTS, SWEEPS = 120, 60
WIDER = 1.5  # a drawing by topology is stretched, as the page's map is wider than it is high
LEAST_LOCATED = 0.5  # of the buses, for a map by coordinates


def by_coordinates(stated: Complexes, a: Ints, b: Ints) -> Complexes | None:
    """None if too few buses have any. A bus with none goes amid its neighbours. `a` and `b` are the branches'
    ends.
    """
    is_known = np.isfinite(stated)
    if is_known.mean() < LEAST_LOCATED or len(np.unique(stated[is_known])) < 2:
        return None
    place = np.where(is_known, stated, 0)
    if np.abs(place.real).max() <= 180 and np.abs(place.imag).max() <= 90:  # degrees
        place.real *= np.cos(np.radians(place.imag[is_known].mean()))
    near, far = np.r_[a, b], np.r_[b, a]
    while (reaches := ~is_known[near] & is_known[far]).any():
        neighbours = np.bincount(near[reaches], minlength=len(place))
        place += sum_by(near[reaches], place[far[reaches]], len(place)) / np.maximum(neighbours, 1)
        is_known |= neighbours > 0
    return np.where(is_known, place, place[is_known].mean())


def by_topology(count: int, a: Ints, b: Ints) -> Complexes:
    """Scaling of the distances to a few pivots (Brandes and Pich), refined by stress majorisation."""
    part = connected_components(coo_array((np.ones(len(a)), (a, b)), shape=(count, count)), directed=False)[1]
    first = np.unique(part, return_index=True)[1]  # islands are tied together, so that they lie side by side
    a, b = np.r_[a, first[:-1]], np.r_[b, first[1:]]
    graph, rng = coo_array((np.ones(len(a)), (a, b)), shape=(count, count)).tocsr(), np.random.default_rng(0)
    pivots = rng.permutation(count)[:PIVOTS]
    distance = shortest_path(graph, directed=False, unweighted=True, indices=pivots).T
    squares = distance**2 - (distance**2).mean(axis=0)
    left, size, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    place = np.pad(left[:, :2] * np.sqrt(size[:2]), ((0, 0), (0, max(0, 2 - len(size))))) @ [1, 1j]
    place *= distance.mean() / max(np.abs(place[:, None] - place[pivots]).mean(), 1e-9)
    place += 0.2 * np.exp(2j * np.pi * rng.random(count))

    near = np.r_[np.repeat(np.arange(count), len(pivots)), a, b]
    far, wanted = np.r_[np.tile(pivots, count), b, a], np.r_[distance.ravel(), np.ones(2 * len(a))]
    weight = np.where(wanted > 0, 1 / np.maximum(wanted, 1) ** 2, 0.0)
    weight[: distance.size] *= np.sqrt(count / len(pivots))  # a pivot stands for the buses around it
    total = np.bincount(near, weight, count) + 1e-9
    for _ in range(SWEEPS if count < 5000 else SWEEPS // 4):
        apart = place[near] - place[far]
        pull = weight * (place[far] + wanted * apart / np.maximum(np.abs(apart), 1e-9))
        place = 0.2 * place + 0.8 * sum_by(near, pull, count) / total
    return WIDER * place.real + 1j * place.imag
