"""Batches of states, solved at a dispatch."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from acgrid.arrays import Complexes, Floats, Ints
from acgrid.kernels.functionals import Functionals
from acgrid.kernels.powerflow import PowerFlow
from acgrid.kernels.sensitivity import Linearisation
from acgrid.kernels.states import FREE, OperatingPoints
from contingency.states.posing import Batch, pose
from contingency.states.switching import solve_switching
from problem.controls.control import InputSlopes
from problem.dispatch import Dispatch
from problem.limits import quantities
from problem.outages import INTACT
from problem.pairs import Pairs
from problem.step import Step

ROUGH = 3e-3  # p.u. of mismatch


class StateSolver:
    """Solves any states of a step at one dispatch. It holds a workspace, so it serves one thread."""

    def __init__(self, step: Step, dispatch: Dispatch) -> None:
        self.step, self.dispatch = step, dispatch
        self.power_flow = PowerFlow(step.network.grid)

    def intact(self) -> "SolvedBatch":
        return self.solve(np.array([INTACT]))

    def solve(self, numbers: Ints, rough: bool = False) -> "SolvedBatch":
        """`rough` power flows stop early, and have no fallback."""
        posed = pose(self.step, self.dispatch, numbers)
        return self.solve_posed(posed, self.dispatch.voltage, rough)

    def solve_posed(self, posed: Batch, start: Complexes, rough: bool = False) -> "SolvedBatch":
        solve = (
            partial(self.power_flow.solve, fall_back=False, tolerance=ROUGH)
            if rough
            else self.power_flow.solve
        )
        if self.step.settings.post_outage_reactive == "switch":
            return SolvedBatch(
                self, posed, *solve_switching(self.step, solve, posed, start, self.dispatch.voltage)
            )
        return SolvedBatch(self, posed, posed, solve(posed.states, start))


@dataclass(frozen=True, eq=False)
class SolvedBatch:
    solver: StateSolver
    posed: Batch  # before any bus switched
    batch: Batch
    points: OperatingPoints

    @property
    def step(self) -> Step:
        return self.solver.step

    @property
    def dispatch(self) -> Dispatch:
        return self.solver.dispatch

    @property
    def is_intact(self) -> bool:
        return bool(self.batch.numbers[0] == INTACT)

    @cached_property
    def quantities(self) -> Floats:
        """[member, quantity]"""
        return quantities.values(self.step, self.batch.states, self.points)

    @cached_property
    def linearisation(self) -> Linearisation:
        return Linearisation(self.step.network.grid, self.batch.states, self.points.voltage)

    @cached_property
    def outputs(self) -> Floats:
        """[member, unit]: P after balancing; NaN for a unit that is not connected."""
        network = self.step.network
        imbalance = self.points.imbalance[:, network.grid.island[network.units.bus]]
        exists = self.batch.connected & self.points.converged[:, None]
        return np.where(exists, self.batch.scheduled + self.batch.shares * imbalance, np.nan)

    def under(self, members: Ints, errors: Floats) -> "SolvedBatch":
        """Members again, each with ω at one row of `errors`."""
        injection = self.step.errors.injections(self.dispatch, errors, self.step.network.grid.buses)
        return self.solver.solve_posed(self.posed.repeated(members, injection), self.points.voltage[members])

    def members(self, pairs: Pairs) -> Ints:
        """Where each pair's state stands in this batch, or −1."""
        place = np.full(len(self.step.outages), -1)
        place[self.batch.numbers] = np.arange(len(self.batch))
        return place[pairs.state]

    def own(self, pairs: Pairs) -> Pairs:
        """Those of this batch's states."""
        return pairs.take(self.members(pairs) >= 0)

    def bounds(self, member: Ints, check: Ints) -> tuple[Floats, Floats]:
        """Each check's bound and scale."""
        pairs = Pairs(self.batch.numbers[member], check)
        return self.step.limits.bounds(self.step, pairs, self.batch.connected, member)

    def values(self, member: Ints, check: Ints) -> tuple[Floats, Floats]:
        """Each check's value, NaN if its state lacks it, and its derivative by the check's quantity."""
        limits = self.step.limits
        value, slope = self.quantities[member, limits.quantity[check]], np.ones(len(check))
        balancing = np.flatnonzero(limits.balancing[check])
        unit = member[balancing], limits.position[check[balancing]]
        value[balancing], slope[balancing] = self.outputs[unit], self.batch.shares[unit]
        return value, slope

    def tangents(self, member: Ints, quantity: Ints) -> Functionals:
        return quantities.tangents(self.step, self.batch.states, self.points.voltage, member, quantity)

    def adjoint(self, member: Ints, quantity: Ints) -> Floats:
        """[quantity, bus, input]; see `Linearisation.adjoint`."""
        return self.linearisation.by_all_inputs(self.tangents(member, quantity))

    def sensitivities(self, member: Ints, quantity: Ints) -> Floats:
        """[quantity, error], before curtailment."""
        errors = self.step.errors
        if len(member) == 0 or len(errors) == 0:
            return np.zeros((len(member), len(errors)))
        by_p, by_q = self.by_injection(member, quantity, errors.bus)
        return by_p + self.dispatch.power_ratio * by_q

    def by_injection(self, member: Ints, quantity: Ints, bus: Ints) -> tuple[Floats, Floats]:
        """[quantity, bus]: derivatives by the P and by the Q injected at each of `bus`."""
        inputs = np.concatenate([2 * bus, 2 * bus + 1])
        by_p, by_q = np.hsplit(self.linearisation.adjoint(self.tangents(member, quantity), inputs), 2)
        by_q *= self.batch.states.buses[:, bus, FREE][member]
        # At a bus that holds its voltage, injected Q moves nothing but the units' own Q.
        reactive_bus = self.step.layout.reactive_bus(quantity)
        reactive = np.flatnonzero(reactive_bus >= 0)
        by_q[reactive] -= reactive_bus[reactive, None] == bus
        return by_p, by_q

    def by_set_points(self, member: Ints, adjoint: Floats, reactive_bus: Ints | None = None) -> Floats:
        """[function, set point] from [function, bus, input]; see `InputSlopes`."""
        reactive_bus = np.full(len(member), -1) if reactive_bus is None else reactive_bus
        free = self.batch.states.buses[:, :, FREE]
        slopes = InputSlopes(adjoint, member, free, self.batch.connected, reactive_bus)
        return self.step.vector.gradient(self.step, self.dispatch, slopes)
