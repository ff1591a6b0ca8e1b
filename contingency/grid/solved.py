"""Batches of states, solved at a dispatch."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints
from acgrid.kernels.functionals import Functionals, Terms
from acgrid.kernels.jacobians import NO_BASE, Base
from acgrid.kernels.powerflow import PowerFlow
from acgrid.kernels.sensitivity import Linearisation
from acgrid.kernels.states import FREE, LIVE, OperatingPoints
from acgrid.lazy import lazy
from contingency.grid.batches import batches
from contingency.grid.posing import Batch, pose
from contingency.grid.switching import solve_switching
from problem.controls.control import InputSlopes
from problem.dispatch import Dispatch
from problem.grid_step import GridStep
from problem.limits import quantities
from problem.pairs import Pairs

# p.u. of mismatch, for power flows that have no fallback either:
ROUGH = 3e-3  # in triage
PROBING = 1e-7  # under errors, for margins
STRESSING = 1e-5  # under errors, for bounds on margins


class StateSolver:
    """Solves any states of one phase at one dispatch. It holds a workspace, so it serves one thread."""

    def __init__(self, step: GridStep, dispatch: Dispatch, relief: bool = False) -> None:
        self.step, self.dispatch, self.relief = step, dispatch, relief
        self.intact_state = np.flatnonzero(step.outages.intact & (step.outages.relief == relief))
        self.power_flow = PowerFlow(step.network.grid)

    def intact(self) -> "SolvedBatch":
        return self.solve(self.intact_state)

    def solve(self, numbers: Ints, tolerance: float | None = None) -> "SolvedBatch":
        base = NO_BASE if self.step.outages.intact[numbers].all() else self._base
        return self.solve_posed(
            pose(self.step, self.dispatch, numbers), self.dispatch.voltage, tolerance, base
        )

    @lazy
    def schedules(self) -> Floats:
        """By check; see `SharingKind`. NaN for one that this phase lacks."""
        limits = self.step.limits
        schedules = np.zeros(len(limits))
        for kind in limits.sharing_kinds:
            schedules[limits.checks(kind)] = kind.schedule(self.step).at(self.dispatch)
        return np.where(self.relief & ~limits.in_relief, np.nan, schedules)

    @lazy
    def _base(self) -> Base:
        intact = pose(self.step, self.dispatch, self.intact_state).states
        return Linearisation(self.power_flow, intact, self.dispatch.voltage[None].copy()).base(0)

    def solve_posed(
        self, posed: Batch, start: Complexes, tolerance: float | None = None, base: Base = NO_BASE
    ) -> "SolvedBatch":
        """With a tolerance of their own, power flows have no fallback."""
        solve = partial(self.power_flow.solve, base=base)
        if tolerance is not None:
            solve = partial(solve, fall_back=False, tolerance=max(tolerance, self.power_flow.rounding))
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
    def step(self) -> GridStep:
        return self.solver.step

    @property
    def dispatch(self) -> Dispatch:
        return self.solver.dispatch

    @property
    def is_intact(self) -> bool:
        return bool(self.step.outages.intact[self.batch.numbers].all())

    @property
    def may_switch(self) -> bool:
        return self.step.settings.post_outage_reactive == "switch" and not self.is_intact

    @lazy
    def quantities(self) -> Floats:
        """[member, quantity]"""
        return quantities.values(self.step, self.batch.states, self.points)

    @lazy
    def linearisation(self) -> Linearisation:
        return Linearisation(self.solver.power_flow, self.batch.states, self.points.voltage)

    @lazy
    def outputs(self) -> Floats:
        """[member, unit]: P after balancing; NaN for a unit that is not connected."""
        network = self.step.network
        imbalance = self.points.imbalance[:, network.grid.island[network.units.bus]]
        exists = self.batch.connected & self.points.converged[:, None]
        return np.where(
            exists, self.batch.scheduled + self.batch.shares[:, : len(network.units)] * imbalance, np.nan
        )

    def under(
        self, members: Ints, errors: Floats, tolerance: float | None = None, start: Complexes | None = None
    ) -> "SolvedBatch":
        """Members again, each with ω at one row of `errors`. By default they start from their solutions."""
        injection = self.step.errors.injections(self.dispatch, errors, self.step.network.grid.buses)
        start = self.points.voltage[members] if start is None else start
        return self.solver.solve_posed(self.posed.repeated(members, injection), start, tolerance)

    def solvable_as_switched(self, members: Ints, errors: Floats) -> Bools:
        """Like `under`, but with each bus left as it is at the forecast: only whether there is a solution."""
        injection = self.step.errors.injections(self.dispatch, errors, self.step.network.grid.buses)
        states, power_flow = self.batch.repeated(members, injection).states, self.solver.power_flow
        tolerance = max(STRESSING, power_flow.rounding)
        return power_flow.solve(
            states, self.points.voltage[members], fall_back=False, tolerance=tolerance
        ).converged

    def probe(self, members: Ints, errors: Floats) -> Iterator[tuple[slice, "SolvedBatch"]]:
        """`under`, faster, and in batches: each with the rows that it stands for."""
        for rows in batches(self.step, np.arange(len(members))):
            own = slice(rows[0], rows[-1] + 1)
            yield own, self.under(members[own], errors[own], PROBING)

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
        sharing = np.flatnonzero(limits.sharing[check])
        member, check = member[sharing], check[sharing]
        balancer = member, limits.balancer[check]
        slope[sharing] = limits.per_share[check] * self.batch.shares[balancer]
        scheduled = np.where(self.batch.present[balancer], self.solver.schedules[check], np.nan)
        of_units = limits.balancing[check]
        value[sharing] = scheduled + slope[sharing] * value[sharing]
        value[sharing[of_units]] = self.outputs[member[of_units], limits.position[check[of_units]]]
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

    def input_slopes(self, member: Ints, adjoint: Floats, reactive_bus: Ints | None = None) -> InputSlopes:
        reactive_bus = np.full(len(member), -1) if reactive_bus is None else reactive_bus
        batch, outages, kept = self.batch, self.step.outages, None
        if outages.changed:
            kept = outages.kept(batch.numbers[:, None], np.arange(len(self.step.network.units)))
        return InputSlopes(
            adjoint, member, batch.states.buses[:, :, FREE], batch.connected, reactive_bus, kept
        )

    def by_set_points(self, member: Ints, adjoint: Floats, reactive_bus: Ints | None = None) -> Floats:
        """[function, set point] from [function, bus, input]."""
        return self.step.vector.gradient(
            self.step, self.dispatch, self.input_slopes(member, adjoint, reactive_bus)
        )

    def collapse_adjoint(self) -> Floats:
        """[member, bus, input]: the derivatives of the reactive losses. Near a collapse they grow without
        bound, and point straight at it.
        """
        ends, states = self.step.network.grid.ends, self.batch.states
        member, end = np.nonzero(states.closed[:, ends.branch, 0] * states.buses[:, ends.near, LIVE])
        losses = Functionals(np.arange(len(states)), Terms(member, end, np.full(len(end), 1j)))
        return self.linearisation.by_all_inputs(losses)
