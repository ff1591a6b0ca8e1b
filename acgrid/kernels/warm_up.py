"""Compiles the kernels, or loads them from Numba's cache, ahead of their first use."""

import numpy as np

from acgrid.kernels.functionals import Functionals
from acgrid.kernels.ldl import Ldl
from acgrid.kernels.nearby import Injections, Nearby
from acgrid.kernels.powerflow import PowerFlow
from acgrid.kernels.quantities import layout, measure
from acgrid.kernels.sensitivity import Linearisation
from acgrid.kernels.spread import as_probes, spread
from acgrid.kernels.states import States
from acgrid.network.case import Case
from acgrid.network.grid import build_grid


def warm_up() -> None:
    """On two buses and a line."""
    bus, branch = np.zeros((2, 13)), np.array([[1, 2, 0, 0.1, 0, 0, 0, 0, 0, 0, 1, 0, 0]])
    bus[:, :2] = (1, 3), (2, 1)
    grid = build_grid(Case("", 1.0, bus, np.zeros((0, 10)), branch, np.zeros((0, 4))), np.ones(2, bool))
    first, where = np.zeros(1, np.int64), layout(grid, False)
    states = States(np.array([[[0, 0, 1, 1, 0], [-0.1, 0, 0, 1, 1]]]), np.ones((1, 2, 1)), first[None].copy())
    power_flow = PowerFlow(grid)
    points = power_flow.solve(states, grid.stored_voltage)
    measure(grid, where, states, points)
    linearisation = Linearisation(power_flow, states, points.voltage)
    linearisation.by_all_inputs(Functionals(first))
    spread(linearisation, where, as_probes(np.ones((1, 2), complex)))
    rows = Injections(first, np.zeros((1, 1)), first, np.ones(1, complex))
    Nearby(linearisation, points.imbalance, where).whole(rows, 1e-8)


def warm_up_master() -> None:
    """What only the coordinator needs."""
    ldl = Ldl(2, np.array([1]), np.array([0]))
    ldl.factor(np.ones(1), np.array([1.0, -1.0]))
    ldl.solve(np.ones(2))
