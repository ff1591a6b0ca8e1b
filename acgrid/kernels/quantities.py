"""The quantities that every grid has, in one numbering, and their values in a batch of states.

In order: the loading of each from end and each to end (|S|, or |S|/V for current), each bus's voltage
magnitude, the total Q of the units at each bus, and each island's imbalance Δ.
"""

from typing import Any, NamedTuple

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.kernels.active_set import units_q
from acgrid.kernels.equations import Moving, end_terms
from acgrid.kernels.lanes import LANES, aligned, get, inlined, kernel, only_if, put, root, total, zero
from acgrid.kernels.powerflow import as_pairs
from acgrid.kernels.states import FREE, LIVE, OperatingPoints, States
from acgrid.kernels.transposing import from_lanes, to_lanes
from acgrid.network.grid import Grid
from acgrid.network.ordering import Pattern


class Layout(NamedTuple):
    """Where each sort of quantity starts; loadings start at 0."""

    voltage: int
    reactive: int
    imbalance: int
    size: int
    current: Bools  # by loading
    twin: Ints  # by loading: that of the branch's other end if it has the same limit, or else itself

    def is_loading(self, quantity: Ints) -> Bools:
        return quantity < self.voltage

    def other_end(self, quantity: Ints) -> Ints:
        """The twin of each loading. Any other quantity stands for itself."""
        twin = np.append(self.twin, 0)[np.minimum(quantity, self.voltage)]
        return np.where(self.is_loading(quantity), twin, quantity)

    def is_imbalance(self, quantity: Ints) -> Bools:
        return (self.imbalance <= quantity) & (quantity < self.size)

    def reactive_bus(self, quantity: Ints) -> Ints:
        """The bus whose units' Q each quantity is, or −1."""
        is_reactive = (self.reactive <= quantity) & (quantity < self.imbalance)
        return np.where(is_reactive, quantity - self.reactive, -1)


def layout(grid: Grid, current: Bools, rating: Floats) -> Layout:
    """Both are by end of a branch; `rating` is [A, B, C][end]."""
    voltage = 2 * grid.branches
    imbalance, end = voltage + 2 * grid.buses, np.arange(voltage)
    opposite = np.roll(end, grid.branches)
    is_alike = np.isclose(rating, rating[:, opposite], atol=0).all(axis=0) & (current == current[opposite])
    starts = voltage, voltage + grid.buses, imbalance, imbalance + len(grid.reference)
    return Layout(*starts, current, np.where(is_alike, opposite, end))


def measure(grid: Grid, where: Layout, states: States, points: OperatingPoints) -> Floats:
    """[state, quantity]; NaN where a state has no such quantity, and in a state with no solution."""
    values, voltage = np.empty((len(states), where.size)), np.ascontiguousarray(points.voltage)
    tables = (
        states.buses,
        states.closed,
        as_pairs(voltage),
        np.ascontiguousarray(points.imbalance)[:, :, None],
    )
    buses, closed = (aligned(*table.shape[1:], LANES, cleared=False) for table in tables[:2])
    moving, in_lanes = Moving.of(buses, len(grid.reference)), aligned(where.size, 1, LANES, cleared=False)
    _measure(grid.pattern, where, tables, closed, moving, in_lanes, values[:, :, None])
    values[~points.converged] = np.nan
    return values


@kernel
def _measure(
    pattern: Pattern,
    where: Layout,
    tables: tuple,
    closed: Floats,
    moving: Moving,
    in_lanes: Floats,
    values: Floats,
) -> None:
    for first in range(0, len(values), LANES):
        to_lanes(tables[0], first, moving.injection)
        to_lanes(tables[1], first, closed)
        to_lanes(tables[2], first, moving.voltage)
        to_lanes(tables[3], first, moving.imbalance)
        measure_lanes(pattern, where, moving.injection, closed, moving, in_lanes)
        from_lanes(in_lanes, first, values)


@kernel
def measure_lanes(
    pattern: Pattern, where: Layout, buses: Floats, closed: Floats, moving: Moving, values: Floats
) -> None:
    """One flat loop for each sort: a loop for each bus would spend its time on mispredicted branches."""
    for end in range(where.voltage):
        put(values, end, 0, _loading(pattern, where, buses, closed, moving.voltage, end))
    for bus in range(len(buses)):
        put(values, where.voltage + bus, 0, _magnitude(buses, moving.voltage, bus))
        put(values, where.reactive + bus, 0, _reactive(pattern, buses, closed, moving, bus))
    for island in range(len(moving.imbalance)):
        put(values, where.imbalance + island, 0, get(moving.imbalance, island, 0))


@inlined
def value_of(
    pattern: Pattern, where: Layout, buses: Floats, closed: Floats, moving: Moving, quantity: int
) -> Any:
    """Of a single quantity, in each lane."""
    if quantity < where.voltage:
        return _loading(pattern, where, buses, closed, moving.voltage, quantity)
    if quantity < where.reactive:
        return _magnitude(buses, moving.voltage, quantity - where.voltage)
    if quantity < where.imbalance:
        return _reactive(pattern, buses, closed, moving, quantity - where.reactive)
    return get(moving.imbalance, quantity - where.imbalance, 0)


@inlined
def _loading(
    pattern: Pattern, where: Layout, buses: Floats, closed: Floats, voltage: Floats, quantity: int
) -> Any:
    end = pattern.end_place[np.uint64(quantity)]
    near = pattern.end_near[end]
    a_p, a_q, t_p, t_q = end_terms(pattern, closed, voltage, near, end)
    squared = (a_p + t_p) * (a_p + t_p) + (a_q + t_q) * (a_q + t_q)
    if where.current[np.uint64(quantity)]:
        squared /= _squared_size(voltage, near)
    return only_if(get(closed, pattern.end_branch[end], 0) * get(buses, near, LIVE), root(squared))


@inlined
def _magnitude(buses: Floats, voltage: Floats, bus: int) -> Any:
    return only_if(get(buses, bus, LIVE), root(_squared_size(voltage, bus)))


@inlined
def _reactive(pattern: Pattern, buses: Floats, closed: Floats, moving: Moving, bus: int) -> Any:
    holds = get(buses, bus, LIVE) * (1.0 - get(buses, bus, FREE)) + zero(moving.voltage)
    if total(holds) == 0:
        return holds + np.nan
    return only_if(holds, units_q(pattern, closed, moving, bus))


@inlined
def _squared_size(voltage: Floats, bus: int) -> Any:
    return get(voltage, bus, 0) * get(voltage, bus, 0) + get(voltage, bus, 1) * get(voltage, bus, 1)
