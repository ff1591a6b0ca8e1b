"""Batches of states, solved at a dispatch."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints
from acgrid.kernels.balancing import NARROW, Moves
from acgrid.kernels.coupling import coupling_of
from acgrid.kernels.functionals import Functionals, Terms
from acgrid.kernels.jacobians import NO_BASE, Base
from acgrid.kernels.nearby import Injections, Nearby
from acgrid.kernels.newton import TOLERANCE
from acgrid.kernels.powerflow import PowerFlow
from acgrid.kernels.regulation import NO_COUPLING, Coupling
from acgrid.kernels.sensitivity import Linearisation
from acgrid.kernels.states import FREE, HIGH, HOLDS, LIVE, LOW, OperatingPoints, States
from acgrid.lazy import alike, lazy
from acgrid.network.flows import Flows
from contingency.grid.batches import batches, slices
from contingency.grid.lever_slopes import lever_slopes
from contingency.grid.posing import Batch, pose
from contingency.margins import settings
from contingency.margins.directions import unit_errors
from contingency.margins.states import PROBING, PowerFlows
from problem.controls.control import InputSlopes
from problem.dispatch import Dispatch
from problem.grid_step import GridStep
from problem.limits import quantities
from problem.pairs import Pairs
from problem.saturation import Saturation, move_slopes

ROUGH = 3e-3  # p.u. of mismatch, in triage
AT_THE_EDGE = 1e-3  # of the way to it; bisection ends nearer than this


class Normals(NamedTuple):
    """Of edges of collapse. Each is `factor` times the gradient of some quantity."""

    by_error: Floats  # with the factor
    adjoint: Floats
    reactive_bus: Ints
    factor: Floats


class StateSolver:
    """Solves any states of one phase at one dispatch. It holds a workspace, so it serves one thread."""

    def __init__(self, step: GridStep, dispatch: Dispatch, relief: bool = False) -> None:
        self.step, self.dispatch, self.relief = step.at(dispatch.lever), dispatch, relief
        self.intact_state = np.flatnonzero(step.outages.intact & (step.outages.relief == relief))
        self.power_flow = PowerFlow(self.step.network.grid)

    def intact(self) -> "SolvedBatch":
        return self.solve(self.intact_state)

    def solve(self, numbers: Ints, tolerance: float | None = None) -> "SolvedBatch":
        """Of one of the `groups`."""
        if self._adjusted and not self._adjusted.keys().isdisjoint(numbers.tolist()):
            (state,) = numbers.tolist()
            return self._on_own_grid(state).solve(numbers, tolerance)
        posed = at_forecast = pose(self.step, self.dispatch, numbers)
        is_intact = self.step.outages.intact[numbers]
        base, coupling = (NO_BASE, NO_COUPLING) if is_intact.all() else (self.base, self.coupling)
        if self.step.switches_when_intact and not self.step.is_realised and is_intact.any():
            at_forecast = replace(
                posed, states=posed.states.without_q_limits(is_intact)
            )  # there they are hard
        solved = self.solve_posed(at_forecast, self.dispatch.voltage, tolerance, base, coupling)
        return replace(solved, posed=posed, width=self._usual_imbalance)

    @lazy
    def _adjusted(self) -> dict[int, Floats]:
        """The states whose admittances are their own, each with its moves of the levers."""
        step, levers = self.step, self.step.network.levers
        moves = {state: np.zeros(len(levers)) for state in step.outages.shunts}
        for state, amounts in self.dispatch.actions.items() if len(levers) else ():
            if (of_state := amounts[step.amounts.of_levers] * levers.sets_admittance).any():
                moves[state] = of_state
        return moves

    def _on_own_grid(self, state: int) -> "StateSolver":
        network = self.step.network.adjusted(self._adjusted[state], self.step.outages.shunts.get(state, {}))
        step, power_flow = alike(self.step, network=network), PowerFlow(network.grid)
        return alike(self, step=step, power_flow=power_flow, _adjusted={}, base=NO_BASE)

    def groups(self, states: Ints) -> Iterator[Ints]:
        """Those that can be solved together."""
        is_adjusted = np.isin(states, list(self._adjusted))
        yield from batches(self.step, states[~is_adjusted])
        yield from states[is_adjusted, None]

    @lazy
    def _usual_imbalance(self) -> Floats | float:
        """By island, how far the errors move it in the tails that margins are for."""
        step = self.step
        if not (step.saturates and len(step.errors)):
            return NARROW
        return settings.MEAN_SLOPE_OVER * unit_errors(step, self.total_errors)[1] + NARROW

    @property
    def total_errors(self) -> Floats:
        """[island, error]: what each adds to the power that is injected there."""
        network, errors = self.step.network, self.step.errors
        is_there = 1.0 * (network.island[errors.sites] == np.arange(network.islands)[:, None])
        return errors.by_error(is_there, 0 * is_there, errors.power_ratio) * errors.exposure(self.dispatch)

    def in_batches(self, intact: "SolvedBatch", states: Ints) -> Iterator["SolvedBatch"]:
        """The intact state by itself, and corrected states apart from the others."""
        outages = self.step.outages
        if outages.intact[states].any():
            yield intact
        for corrected in (False, True):
            numbers = states[~outages.intact[states] & (outages.corrected[states] == corrected)]
            one_by_one = self.step.errors.samples is not None  # a state's samples fill batches by themselves
            yield from map(self.solve, numbers[:, None] if one_by_one else self.groups(numbers))

    @lazy
    def schedules(self) -> Floats:
        """By check; see `SharingKind`. NaN for one that this phase lacks."""
        limits = self.step.limits
        schedules = np.zeros(len(limits))
        for kind in limits.sharing_kinds:
            schedules[limits.checks(kind)] = kind.schedule(self.step).at(self.dispatch)
        return np.where(self.relief & ~limits.in_relief, np.nan, schedules)

    @lazy
    def _at_dispatch(self) -> Linearisation:
        intact = pose(self.step, self.dispatch, self.intact_state).states
        return Linearisation(self.power_flow, intact, self.dispatch.voltage[None].copy())

    @lazy
    def base(self) -> Base:
        return self._at_dispatch.base(0)

    @lazy
    def coupling(self) -> Coupling:
        """That of the intact state serves for all."""
        if self.step.settings.post_outage_reactive != "switch":
            return NO_COUPLING
        return coupling_of(self._at_dispatch, np.flatnonzero(self.step.network.holds))

    def solve_posed(
        self,
        posed: Batch,
        start: Complexes,
        tolerance: float | None = None,
        base: Base = NO_BASE,
        coupling: Coupling = NO_COUPLING,
    ) -> "SolvedBatch":
        """With a tolerance of their own, power flows have no fallback."""
        exact = TOLERANCE if tolerance is None else max(tolerance, self.power_flow.rounding)
        points = self.power_flow.solve(posed.states, start, tolerance is None, exact, base, coupling)
        return SolvedBatch(self, posed, replace(posed, states=posed.states.at_limits(points.side)), points)


@dataclass(frozen=True, eq=False)
class SolvedBatch:
    """The `SolvedStates` of a grid."""

    solver: StateSolver
    posed: Batch
    batch: Batch  # with the buses that are at a limit of Q as PQ buses
    points: OperatingPoints
    width: Floats | float = NARROW  # of imbalance, over which the linearisation has the units' mean slopes

    shares_power_flows = False

    @property
    def step(self) -> GridStep:
        return self.solver.step

    @property
    def dispatch(self) -> Dispatch:
        return self.solver.dispatch

    @property
    def numbers(self) -> Ints:
        return self.batch.numbers

    @property
    def at_forecast(self) -> PowerFlows:
        return PowerFlows(self.quantities, self.points.voltage, self.points.converged)

    @property
    def is_intact(self) -> bool:
        return bool(self.step.outages.intact[self.batch.numbers].all())

    @property
    def may_switch(self) -> bool:
        return self._has_regulators or self.step.saturates

    @property
    def _has_regulators(self) -> bool:
        return len(self.posed.states.regulators.bus) > 0

    @lazy
    def quantities(self) -> Floats:
        """[member, quantity]"""
        return quantities.values(self.step, self.batch.states, self.points)

    @lazy
    def linearisation(self) -> Linearisation:
        return Linearisation(self.solver.power_flow, self._linear_states, self.points.voltage)

    @lazy
    def _linear_states(self) -> States:
        return self.batch.states.linear_around(self.points.imbalance, self.width)

    @lazy
    def moves(self) -> Moves:
        """Of units that stop at their limits."""
        return self.batch.states.balancers.moves(np.arange(len(self.batch)), self.points.imbalance)

    def beyond_linear_moves(self, member: Ints, change: Floats) -> Floats:
        """[row, unit]: what the linearisation lacks of the moves, when the imbalances change by so much."""
        balancers, imbalance = self._linear_states.balancers, self.points.imbalance[member] + change
        linear = balancers.offset[member] + balancers.slope[member] * imbalance[:, balancers.island]
        return balancers.moves(member, imbalance).move - linear

    def effect_of_moves(self, member: Ints, moves: Floats) -> Floats:
        """[row, quantity], to first order. For a quantity that a study adds, it is the sum of the moves'
        sizes.
        """
        bus, smooth, nudge = self.step.network.units.bus, self.without_kinks(), 0.01
        limits = smooth.posed.states.regulators, NO_COUPLING, smooth.posed.states.balancers
        rows = Injections(member, np.ascontiguousarray(nudge * moves), bus, np.ones(len(bus), complex))
        nearby = Nearby(self.linearisation, *limits, self.points.imbalance, self.step.layout)
        values = nearby.whole(rows, np.inf)[0]
        effect = np.repeat(np.abs(moves).sum(axis=1, keepdims=True), self.step.limits.quantity_count, axis=1)
        effect[:, : values.shape[1]] = (values - self.quantities[member, : values.shape[1]]) / nudge
        return np.nan_to_num(effect, posinf=0.0, neginf=0.0)

    def alone(self, member: int) -> "SolvedBatch":
        own = np.array([member])
        return replace(
            self, posed=self.posed.take(own), batch=self.batch.take(own), points=self.points.take(own)
        )

    def without_kinks(self) -> "SolvedBatch":
        """The same solutions, of states whose units stay at or off their limits under any errors."""
        batch = replace(self.batch, states=self._linear_states.without_limits())
        return SolvedBatch(
            self.solver, batch, batch, replace(self.points, side=self.points.side[:, :0].copy())
        )

    @lazy
    def outputs(self) -> Floats:
        """[member, unit]: P after balancing; NaN for a unit that is not connected."""
        network = self.step.network
        imbalance = self.points.imbalance[:, network.grid.island[network.units.bus]]
        exists = self.batch.connected & self.points.converged[:, None]
        move = (
            self.moves.move if self.step.saturates else self.batch.shares[:, : len(network.units)] * imbalance
        )
        return np.where(exists, self.batch.scheduled + move, np.nan)

    @lazy
    def keeps_error(self) -> Bools | None:
        """[member, error]. The error of a unit's own source goes with that unit. None where all stay."""
        unit = np.append(self.step.network.unit_of_source, -1)[self.step.errors.source]
        keeps = self.batch.connected[:, unit] | (unit < 0)
        return None if keeps.all() else keeps

    def acting(self, member: Ints, by_error: Floats) -> Floats:
        """Those values, or 0 for the errors that a member has lost."""
        return by_error if self.keeps_error is None else by_error * self.keeps_error[member]

    def under(
        self,
        members: Ints,
        errors: Floats,
        tolerance: float | None = None,
        start: Complexes | None = None,
        is_hard: bool = False,
    ) -> "SolvedBatch":
        """Members again, each with ω at one row of `errors`. By default they start from their solutions.

        Those that have a start of their own, or are known to be hard, go straight to Newton's method.
        """
        coupling = NO_COUPLING if is_hard or start is not None else self.solver.coupling
        errors = self.acting(members, errors)
        injection = self.step.errors.injections(self.dispatch, errors, self.step.network.grid.buses)
        start = self.points.voltage[members] if start is None else start
        return self.solver.solve_posed(
            self.posed.repeated(members, injection), start, tolerance, self.solver.base, coupling
        )

    def batches(self, count: int) -> Iterator[slice]:
        return slices(self.step, count)

    def moved(
        self, member: Ints, errors: Floats, tolerance: float | None, start: Complexes | None = None
    ) -> PowerFlows:
        """On the states' own Jacobians where that will do, and else by Newton's method."""
        has_more_quantities = self.step.limits.quantity_count > self.step.layout.size
        if start is not None or has_more_quantities:
            return self.under(member, errors, tolerance, start).at_forecast
        exact = max(tolerance or TOLERANCE, self.solver.power_flow.rounding)
        flows = PowerFlows(*self._nearby.whole(self._injections(member, errors), exact))
        if len(left := np.flatnonzero(~flows.converged)):
            rest = self.under(member[left], errors[left], tolerance, is_hard=True).at_forecast
            flows.quantities[left], flows.voltage[left], flows.converged[left] = rest
        return flows

    def deviations(self, member: Ints, errors: Floats, row: Ints, quantity: Ints) -> Floats:
        shape, row, quantity = row.shape, row.ravel(), quantity.ravel()
        values, done = np.empty(len(row)), np.zeros(len(member), bool)
        if is_tried := bool((quantity < self.step.layout.size).all()):
            exact = max(PROBING, self.solver.power_flow.rounding)
            values, done = self._nearby.some(self._injections(member, errors), exact, row, quantity)
        left = np.flatnonzero(~done)
        for rows in (left[some] for some in self.batches(len(left))):
            place = np.full(len(member), -1)
            under = self.under(member[rows], errors[rows], PROBING, is_hard=is_tried)
            place[rows] = np.arange(len(rows))
            place = place[row]
            values[place >= 0] = under.quantities[place[place >= 0], quantity[place >= 0]]
        return (values - self.quantities[member[row], quantity]).reshape(shape)

    @lazy
    def _nearby(self) -> Nearby:
        states, points = self._linear_states, self.points
        linearisation = self.linearisation
        if points.side.any():
            states = self.posed.states.linear_around(points.imbalance, self.width)
            linearisation = Linearisation(self.solver.power_flow, states, points.voltage)
        coupling = self.solver.coupling if self._has_regulators else NO_COUPLING
        limits = self.posed.states.regulators, coupling, states.balancers
        return Nearby(linearisation, *limits, points.imbalance, self.step.layout)

    def _injections(self, member: Ints, errors: Floats) -> Injections:
        own = self.step.errors
        values = np.ascontiguousarray(own.per_site(self.acting(member, errors)))
        return Injections(np.ascontiguousarray(member), values, own.sites, own.effect(self.dispatch))

    def sensitivities_under(self, member: Ints, errors: Floats, quantity: Ints) -> Floats:
        sensitivity = np.full(errors.shape, np.nan)
        for rows in self.batches(len(member)):
            under = self.under(member[rows], errors[rows], PROBING)
            solved = np.flatnonzero(under.points.converged)
            sensitivity[rows.start + solved] = under.sensitivities(solved, quantity[rows][solved])
        return sensitivity

    def edge_normals(self, member: Ints, errors: Floats, voltage: Complexes) -> Floats:
        return self.under(member, errors, PROBING, voltage).outwards(errors).by_error

    def outwards(self, errors: Floats) -> Normals:
        """For members that `errors` took to an edge of collapse. At a nose the reactive losses point at it.
        Where a bus's switching ends the solutions at once, what takes that bus there does.
        """
        every, reactive_bus = np.arange(len(errors)), np.full(len(errors), -1)
        adjoint, buses = self.collapse_adjoint(), self.step.network.grid.buses
        exposure = self.step.errors.exposure(self.dispatch)
        injected = self.batch.states.buses[:, :, [LIVE, FREE]]
        by_injection = (injected * adjoint[:, :buses])[:, self.step.errors.sites]
        by_error = self.by_error(every, by_injection[..., 0], by_injection[..., 1]) * exposure
        if self._has_regulators:
            quantity, distance = self.to_switching()
            quantity, distance = quantity[every, distance.argmin(axis=1)], distance.min(axis=1)
            of_bus = self.sensitivities(every, quantity) * exposure
            ends = np.flatnonzero(distance < AT_THE_EDGE * np.abs((of_bus * errors).sum(axis=1)))
            adjoint[ends], by_error[ends] = self.adjoint(ends, quantity[ends]), of_bus[ends]
            reactive_bus[ends] = self.step.layout.reactive_bus(quantity[ends])
        size = np.maximum(np.abs(injected * adjoint[:, :buses]).max(axis=(1, 2)), reactive_bus >= 0)
        factor = np.sign((by_error * errors).sum(axis=1)) / np.maximum(size, 1e-300)
        return Normals(np.nan_to_num(factor[:, None] * by_error), adjoint, reactive_bus, factor)

    def to_switching(self) -> tuple[Ints, Floats]:
        """[member, regulator]: its Q if it holds its voltage, and else that voltage; and how far this has to
        move for the bus to switch.
        """
        (bus, set_point, q_range), holds = self.posed.states.regulators, self.points.side == HOLDS
        quantity = np.where(holds, self.step.layout.reactive, self.step.layout.voltage) + bus
        value = np.take_along_axis(self.quantities, quantity, axis=1)
        headroom = np.minimum(q_range[..., HIGH] - value, value - q_range[..., LOW])
        return quantity, np.fmin(np.where(holds, headroom, np.abs(value - set_point)), np.inf)

    def is_flow(self, quantity: Ints) -> Bools:
        return self.step.layout.is_loading(quantity)

    def other_end(self, quantity: Ints) -> Ints:
        return self.step.layout.other_end(quantity)

    def phasors(self, voltage: Complexes, row: Ints, flow: Ints) -> Complexes:
        ends = self.step.network.grid.ends
        flows = Flows(ends, flow, voltage[row, ends.near[flow]], voltage[row, ends.far[flow]])
        return np.where(self.step.layout.current[flow], flows.power / flows.v_near, flows.power)

    def members(self, pairs: Pairs) -> Ints:
        """Where each pair's state stands in this batch, or −1."""
        place = np.full(len(self.step.outages), -1)
        place[self.batch.numbers] = np.arange(len(self.batch))
        return place[pairs.state]

    def among(self, pairs: Pairs) -> Pairs:
        """Those of this batch's states."""
        return pairs.take(self.members(pairs) >= 0)

    def bounds(self, member: Ints, check: Ints) -> tuple[Floats, Floats]:
        """Each check's bound and scale."""
        limits, pairs = self.step.limits, Pairs(self.batch.numbers[member], check)
        bound, scale = limits.bounds(self.step, pairs, self.batch.connected, member)
        if len(pooled := np.flatnonzero(limits.pooled[check])):
            island = member[pooled], limits.position[check[pooled]]
            up, down = self.batch.states.balancers.reserves()
            bound[pooled] = np.where(limits.sign[check[pooled]] > 0, up[island], down[island])
        return bound, scale

    def values(self, member: Ints, check: Ints) -> tuple[Floats, Floats]:
        """Each check's value, NaN if its state lacks it, and its derivative by the check's quantity."""
        limits = self.step.limits
        value, slope = self.quantities[member, limits.quantity[check]], 1.0 * ~limits.gives_way[check]
        if len(pooled := np.flatnonzero(limits.pooled[check])):
            balancers = self.batch.states.balancers
            of_units = balancers.by_islands(balancers.share)
            slope[pooled] = of_units[balancers.row[member[pooled]], limits.position[check[pooled]]]
            value[pooled] *= slope[pooled]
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
        return self.by_all_inputs(self.tangents(member, quantity))

    def by_all_inputs(self, functionals: Functionals) -> Floats:
        """[function, bus or lever, input]; see `InputSlopes`."""
        adjoint, levers = self.linearisation.by_all_inputs(functionals), self.step.network.levers
        if not levers.can_move:
            return adjoint
        solution = self.numbers, self.batch.states, self.points.voltage
        slopes = lever_slopes(self.step, *solution, functionals, adjoint)
        return np.hstack([adjoint, np.stack([slopes, np.zeros_like(slopes)], axis=2)])

    def by_injected_p(self, adjoint: Floats) -> Floats:
        """[function, bus]: the derivatives by injected P."""
        return adjoint[:, : self.step.network.grid.buses, 0]

    def sensitivities(self, member: Ints, quantity: Ints) -> Floats:
        """[quantity, error], before curtailment."""
        errors = self.step.errors
        if len(member) == 0 or len(errors) == 0:
            return np.zeros((len(member), len(errors)))
        return self.by_error(member, *self.by_injection(member, quantity, errors.sites))

    def by_error(self, member: Ints, by_p: Floats, by_q: Floats) -> Floats:
        """See `Errors.by_error`."""
        return self.acting(member, self.step.errors.by_error(by_p, by_q, self.dispatch.power_ratio))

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

    def input_slopes(
        self, member: Ints, adjoint: Floats, reactive_bus: Ints | None = None, sign: Floats | float = 0.0
    ) -> InputSlopes:
        reactive_bus = np.full(len(member), -1) if reactive_bus is None else reactive_bus
        batch, outages, kept = self.batch, self.step.outages, None
        if outages.changed:
            kept = outages.kept(batch.numbers[:, None], np.arange(len(self.step.network.units)))
        free = batch.states.buses[:, :, FREE]
        return InputSlopes(adjoint, member, free, batch.connected, reactive_bus, kept, self._saturation, sign)

    @lazy
    def _saturation(self) -> Saturation | None:
        if not self.step.saturates:
            return None
        return Saturation(self.moves.past, self._linear_states.balancers.slope)

    def by_shares(self, member: Ints, by_p: Floats, imbalance: Floats) -> Floats:
        """[function, balancer], from the derivatives by the P of each balancer. Each function is of a state
        with its own imbalance[function, island].
        """
        network, units = self.step.network, len(self.step.network.units)
        slopes = by_p * imbalance[:, network.island[network.balancer_bus]]
        if self.step.saturates:
            balancers = self.batch.states.balancers
            slopes[:, :units] = move_slopes(network, balancers, member, imbalance, by_p[:, :units]).by_share
        return slopes * self.batch.present[member]

    def by_set_points(self, member: Ints, adjoint: Floats, reactive_bus: Ints | None = None) -> Floats:
        """[function, set point] from [function, bus, input]."""
        slopes = self.input_slopes(member, adjoint, reactive_bus)
        return self.step.vector.gradient(self.step, self.dispatch, slopes)

    def collapse_adjoint(self) -> Floats:
        """[member, bus, input]: the derivatives of the reactive losses. Near a collapse they grow without
        bound, and point straight at it.
        """
        ends, states = self.step.network.grid.ends, self.batch.states
        member, end = np.nonzero(states.closed[:, ends.branch, 0] * states.buses[:, ends.near, LIVE])
        losses = Functionals(np.arange(len(states)), Terms(member, end, np.full(len(end), 1j)))
        return self.by_all_inputs(losses)
