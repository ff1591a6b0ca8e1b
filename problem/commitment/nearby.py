"""Which idle units are near a place in the grid, by the number of branches on the way."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from acgrid.arrays import Bools, Ints
from problem.grid_step import GridStep
from problem.step import Step


def places_of_outage(step: Step, state: int) -> Ints:
    """The buses of what it takes out."""
    assert isinstance(step, GridStep)
    grid, states = step.network.grid, np.array([state])
    branch, unit = step.outages.opened.entries(states)[1], step.outages.lost.entries(states)[1]
    return np.concatenate([grid.from_bus[branch], grid.to_bus[branch], step.network.units.bus[unit]])


def idle_units_near(step: Step, buses: Ints) -> Bools:
    """By available unit: the nearest of those that are off, and any that is one branch further."""
    assert isinstance(step, GridStep) and step.fleet
    grid, is_idle = step.network.grid, ~step.fleet.by_unit(step.fleet.on, True)
    if len(buses) == 0:
        return is_idle
    graph = coo_array((np.ones(len(grid.from_bus)), (grid.from_bus, grid.to_bus)), (grid.buses, grid.buses))
    distance = dijkstra(graph, False, buses, unweighted=True, min_only=True)[step.fleet.available.bus]
    return is_idle & np.isfinite(distance) & (distance <= distance[is_idle].min(initial=np.inf) + 1)
