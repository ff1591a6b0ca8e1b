"""The quantities that every grid has, in one numbering, and their values in a batch of states.

In order: the loading of each from end and each to end (|S|, or |S|/V for current), each bus's voltage
magnitude, the total Q of the units at each bus, and each island's imbalance Δ.
"""

from typing import NamedTuple

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints
from acgrid.kernels.lanes import kernel
from acgrid.kernels.states import FREE, LIVE, OperatingPoints, Q, States
from acgrid.network.grid import Grid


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
    values = np.empty((len(states), where.size))
    ends = grid.ends.near, grid.ends.far, grid.ends.branch, grid.ends.y_self, grid.ends.y_mutual
    _measure(ends, where, states.buses, states.closed, points.voltage, values)
    values[:, where.imbalance :] = points.imbalance
    values[~points.converged] = np.nan
    return values


@kernel
def _measure(
    ends: tuple, where: Layout, buses: Floats, closed: Floats, voltage: Complexes, values: Floats
) -> None:
    """One flat loop over the ends: a loop for each bus would spend its time on mispredicted branches."""
    near, far, branch, y_self, y_mutual = ends
    for state in range(len(buses)):
        v, value = voltage[state], values[state]
        magnitude, reactive = value[where.voltage :], value[where.reactive :]
        for bus in range(len(v)):
            live = buses[state, bus, LIVE] > 0
            magnitude[bus] = np.sqrt(v[bus].real ** 2 + v[bus].imag ** 2) if live else np.nan
            reactive[bus] = -buses[state, bus, Q] if live and buses[state, bus, FREE] == 0 else np.nan
        for end in range(len(near)):  # unsigned indices need no test for wrapping
            at, on = np.uint64(near[end]), closed[state, np.uint64(branch[end]), 0]
            power = v[at] * (y_self[end] * v[at] + y_mutual[end] * v[np.uint64(far[end])]).conjugate()
            reactive[at] += on * power.imag
            if end < where.voltage:
                loading = np.sqrt(power.real**2 + power.imag**2)
                exists = on > 0 and buses[state, at, LIVE] > 0
                per_volt = 1 / magnitude[at] if where.current[end] else 1.0
                value[end] = loading * per_volt if exists else np.nan
