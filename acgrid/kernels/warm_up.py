"""Compiles the kernels, or loads them from Numba's cache, ahead of their first use."""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from acgrid.kernels.balancing import Balancers
from acgrid.kernels.coupling import coupling_of
from acgrid.kernels.functionals import Functionals
from acgrid.kernels.ldl import Ldl
from acgrid.kernels.nearby import Injections, Nearby
from acgrid.kernels.powerflow import PowerFlow
from acgrid.kernels.quantities import layout, measure
from acgrid.kernels.regulation import NO_COUPLING
from acgrid.kernels.sensitivity import Linearisation
from acgrid.kernels.spread import as_probes, spread
from acgrid.kernels.states import OperatingPoints, Regulators, States
from acgrid.network.case import Case
from acgrid.network.grid import build_grid


class _TwoBuses:
    def __init__(self) -> None:
        bus, branch = np.zeros((2, 13)), np.array([[1, 2, 0, 0.1, 0, 0, 0, 0, 0, 0, 1, 0, 0]])
        bus[:, :2] = (1, 3), (2, 1)
        self._grid = build_grid(
            Case("", 1.0, bus, np.zeros((0, 10)), branch, np.zeros((0, 4))), np.ones(2, bool)
        )
        self._first = np.zeros(1, np.int64)
        self._where = layout(self._grid, self._grid.is_current, self._grid.end_rating)
        buses = np.array([[[0, 0, 1, 1, 0], [-0.1, 0, 0, 1, 1]]])
        limits = (
            Regulators.none(1),
            Balancers.of(self._first, self._first, 1, *np.array([[[1.0]], [[-1]], [[1]]])),
        )
        self._states = States(buses, np.ones((1, 2, 1)), self._first[None].copy(), *limits)

    @cached_property
    def _points(self) -> OperatingPoints:
        return PowerFlow(self._grid).solve(self._states, self._grid.stored_voltage)

    @cached_property
    def _linearisation(self) -> Linearisation:
        return Linearisation(PowerFlow(self._grid), self._states, self._points.voltage)

    def solve(self) -> None:
        measure(self._grid, self._where, self._states, self._points)

    def differentiate(self) -> None:
        self._linearisation.by_all_inputs(Functionals(self._first))

    def probe(self) -> None:
        spread(
            self._linearisation, self._where, as_probes(np.ones((1, 1)), self._first, np.ones(1, complex), 2)
        )

    def move(self) -> None:
        rows = Injections(self._first, np.zeros((1, 1)), self._first, np.ones(1, complex))
        states = self._states.linear_around(self._points.imbalance, 1.0)
        limits = states.regulators, NO_COUPLING, states.balancers
        Nearby(self._linearisation, *limits, self._points.imbalance, self._where).whole(rows, 1e-8)

    def regulate(self) -> None:
        regulators = Regulators(self._first, np.ones(1), np.array([[[-1.0, 1.0]]]))
        states, coupling = (
            replace(self._states, regulators=regulators),
            coupling_of(self._linearisation, self._first),
        )
        PowerFlow(self._grid).solve(states, self._grid.stored_voltage, coupling=coupling)


_STAGES = (_TwoBuses.solve, _TwoBuses.differentiate, _TwoBuses.probe, _TwoBuses.move, _TwoBuses.regulate)
WARM_UP_STAGES = len(_STAGES)


@cache
def warm_up_stage(stage: int) -> None:
    _STAGES[stage](_TwoBuses())


def warm_up() -> None:
    """What a worker needs."""
    for stage in range(WARM_UP_STAGES):
        warm_up_stage(stage)


def warm_up_master() -> None:
    ldl = Ldl(2, np.array([1]), np.array([0]))
    ldl.factor(np.ones(1), np.array([1.0, -1.0]))
    ldl.solve(np.ones(2))
