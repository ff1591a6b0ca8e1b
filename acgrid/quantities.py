"""The quantities that limits bound, in one numbering, and their values in a batch of states.

In order: the loading of each from end and each to end (|S|, or |S|/V for current), each bus's voltage
magnitude, the total Q of the units at each bus, and each island's imbalance Δ.
"""

from typing import NamedTuple

import numpy as np

from acgrid.arrays import Floats
from acgrid.grid import Grid
from acgrid.lanes import kernel
from acgrid.newton import end_terms
from acgrid.ordering import Pattern
from acgrid.powerflow import as_pairs
from acgrid.states import FREE, LIVE, Q, Solutions, States


class Layout(NamedTuple):
    """Where each sort of quantity starts; loadings start at 0."""

    voltage: int
    reactive: int
    imbalance: int
    size: int
    current: bool


def layout(grid: Grid, current: bool) -> Layout:
    voltage = 2 * grid.branches
    imbalance = voltage + 2 * grid.buses
    return Layout(voltage, voltage + grid.buses, imbalance, imbalance + len(grid.reference), current)


def measure(grid: Grid, where: Layout, states: States, solutions: Solutions) -> Floats:
    """[state, quantity]; NaN where a state has no such quantity, and in a state with no solution."""
    values = np.empty((len(states), where.size))
    _measure(grid.pattern, where, states.buses, states.closed, as_pairs(solutions.voltage), values)
    values[:, where.imbalance :] = solutions.imbalance
    values[~solutions.converged] = np.nan
    return values


@kernel
def _measure(
    pattern: Pattern, where: Layout, buses: Floats, closed: Floats, voltage: Floats, values: Floats
) -> None:
    for state in range(len(buses)):
        on, v, value = closed[state], voltage[state], values[state]
        for bus in range(buses.shape[1]):
            live = buses[state, bus, LIVE] > 0
            magnitude = np.sqrt(v[bus, 0] ** 2 + v[bus, 1] ** 2)
            scale = 1 / magnitude if where.current else 1.0
            reactive = -buses[state, bus, Q]
            for end in range(pattern.end_start[bus], pattern.end_start[bus + 1]):
                a_p, a_q, t_p, t_q = end_terms(pattern, on, v, bus, end)
                reactive += a_q + t_q
                if pattern.end_index[end] < where.voltage:
                    exists = live and on[pattern.end_branch[end], 0] > 0
                    loading = scale * np.sqrt((a_p + t_p) ** 2 + (a_q + t_q) ** 2)
                    value[pattern.end_index[end]] = loading if exists else np.nan
            value[where.voltage + bus] = magnitude if live else np.nan
            value[where.reactive + bus] = reactive if live and buses[state, bus, FREE] == 0 else np.nan
