"""A batch of states, solved at a dispatch."""

from collections.abc import Iterator
from functools import cached_property, partial
from itertools import chain

import numpy as np

from acgrid.arrays import Complexes, Floats, Ints
from acgrid.kernels.functionals import Functionals, tangents
from acgrid.kernels.lanes import LANES
from acgrid.kernels.powerflow import PowerFlow, as_pairs
from acgrid.kernels.quantities import measure
from acgrid.kernels.sensitivity import Linearisation
from acgrid.kernels.states import FREE, Q
from acgrid.network.assets import Dispatch
from contingency.outages import pose
from contingency.settings import Kind
from contingency.step import Step
from contingency.switching import solve_switching

ROUGH = 3e-3  # p.u.
BATCH_BUSES = 100_000  # states × buses in a batch: enough to hide Python, and a bound on memory


def batches(step: Step, numbers: Ints) -> Iterator[Ints]:
    size = max(1, BATCH_BUSES // (LANES * step.network.grid.buses)) * LANES
    return (numbers[first : first + size] for first in range(0, len(numbers), size))


def state_batches(step: Step, numbers: Ints) -> Iterator[Ints]:
    """A state that is sampled fills batches by itself. Corrected states are kept apart from the others."""
    if step.errors.samples is not None:
        return iter(numbers[:, None])
    corrected = step.outages.corrected[numbers]
    return chain(batches(step, numbers[~corrected]), batches(step, numbers[corrected]))


class Solved:
    """Some states of a step at a dispatch. Below, `state` counts within this batch."""

    def __init__(
        self,
        step: Step,
        power_flow: PowerFlow,
        dispatch: Dispatch,
        numbers: Ints,
        errors: Floats | None = None,
        start: Complexes | None = None,
        rough: bool = False,
    ) -> None:
        """`errors[state, error]` are values that ω takes. The power flows begin at `start`, if given.
        `rough` ones stop early, and have no fallback.
        """
        self.step, self.power_flow, self.dispatch = step, power_flow, dispatch
        self.batch = pose(step.network, step.outages, dispatch, numbers)
        if errors is not None:
            self.batch.states.buses[:, :, : Q + 1] += as_pairs(step.injections(dispatch, errors))
        start = dispatch.voltage if start is None else start
        solve = partial(power_flow.solve, fall_back=False, tolerance=ROUGH) if rough else power_flow.solve
        if step.settings.post_outage_reactive == "switch":
            self.solutions = solve_switching(step, solve, self.batch, start, dispatch.voltage)
        else:
            self.solutions = solve(self.batch.states, start)
        self.quantities = measure(step.network.grid, step.layout, self.batch.states, self.solutions)

    @cached_property
    def linearisation(self) -> Linearisation:
        return Linearisation(self.step.network.grid, self.batch.states, self.solutions.voltage)

    @cached_property
    def outputs(self) -> Floats:
        """[state, unit]: P after balancing; NaN for a unit that is not connected."""
        network = self.step.network
        imbalance = self.quantities[:, self.step.layout.imbalance + network.grid.island[network.units.bus]]
        return np.where(self.batch.connected, self.batch.scheduled + self.batch.shares * imbalance, np.nan)

    def values(self, state: Ints, check: Ints) -> tuple[Floats, Floats]:
        """Each check's value, NaN if its state lacks it, and its derivative by the check's quantity."""
        limits = self.step.limits
        value, slope = self.quantities[state, limits.quantity[check]], np.ones(len(check))
        active = np.flatnonzero(limits.kind[check] == Kind.ACTIVE)
        at = state[active], limits.position[check[active]]
        value[active], slope[active] = self.outputs[at], self.batch.shares[at]
        return value, slope

    def tangents(self, state: Ints, quantity: Ints) -> Functionals:
        step = self.step
        return tangents(
            step.network.grid, step.layout, self.batch.states, self.solutions.voltage, state, quantity
        )

    def sensitivities(self, state: Ints, quantity: Ints) -> Floats:
        """[quantity, error], before curtailment."""
        errors = self.step.errors
        if len(state) == 0 or len(errors) == 0:
            return np.zeros((len(state), len(errors)))
        by_p, by_q = self.by_injection(state, quantity, errors.bus)
        return by_p + errors.ratios(self.dispatch) * by_q

    def by_injection(self, state: Ints, quantity: Ints, bus: Ints) -> tuple[Floats, Floats]:
        """[quantity, bus]: derivatives by the P and by the Q injected at each of `bus`."""
        inputs = np.concatenate([2 * bus, 2 * bus + 1])
        by_p, by_q = np.hsplit(self.linearisation.adjoint(self.tangents(state, quantity), inputs), 2)
        by_q *= self.batch.states.buses[:, bus, FREE][state]
        # At a bus that holds its voltage, injected Q moves nothing but the units' own Q.
        reactive = np.flatnonzero(quantity >= self.step.layout.reactive)
        by_q[reactive] -= quantity[reactive, None] - self.step.layout.reactive == bus
        return by_p, by_q
