"""Power flows near solved states, under more injections.

Each keeps its state's factored Jacobian, so the lanes hold one state under LANES injections, and nothing is
copied or factored. That is several times as fast as Newton's method, which must take what it leaves:
the power flows that converge slowly, and those that end with other buses at a limit of Q than their state
has.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints
from acgrid.kernels.active_set import confirm_modes, units_q
from acgrid.kernels.balancing import Balancers, clip_moves, start_lines
from acgrid.kernels.blocklu import solve
from acgrid.kernels.equations import Moving, advance, end_terms, mismatch, take_up_surplus
from acgrid.kernels.lanes import LANES, aligned, get, inlined, kernel, lane_of, put, root, zero
from acgrid.kernels.powerflow import as_pairs
from acgrid.kernels.quantities import Layout
from acgrid.kernels.sensitivity import Factored, Linearisation
from acgrid.kernels.states import FREE, LIVE, SHARE, OperatingPoints, P, Q, Regulators
from acgrid.kernels.transposing import from_lane
from acgrid.network.ordering import Pattern

MAX_ITERATIONS = 14
SLOW = 0.5  # a power flow is given up once an iteration keeps more than this share of the mismatch


class Injections(NamedTuple):
    """Row r is the state `state[r]` with values[r, j] · effect[j] more injected at bus[j], for each j."""

    state: Ints
    values: Floats
    bus: Ints
    effect: Complexes


class _Answers(NamedTuple):
    start: Ints  # row r wants the quantities wanted[start[r] : start[r + 1]]
    wanted: Ints
    values: Floats  # likewise
    voltage: Floats  # by row, or empty
    converged: Bools


@dataclass(frozen=True)
class Nearby:
    """Values are NaN where a state has no such quantity, and meaningless in a row that did not converge."""

    linearisation: Linearisation
    regulators: Regulators
    balancers: Balancers  # with the lines that the linearisation's bus tables have
    points: OperatingPoints
    where: Layout

    def some(self, rows: Injections, tolerance: float, row: Ints, quantity: Ints) -> tuple[Floats, Bools]:
        """The value of quantity[k] in row[k], and which rows converged."""
        order, values = np.argsort(row, kind="stable"), np.empty(len(row))
        start = np.searchsorted(row[order], np.arange(len(rows.state) + 1))
        answers = self._solve(rows, tolerance, start, quantity[order], np.empty((0, 0, 2)))
        values[order] = answers.values
        return values, answers.converged

    def whole(self, rows: Injections, tolerance: float) -> tuple[Floats, Complexes, Bools]:
        """[row, quantity], [row, bus] and which rows converged."""
        count, size = len(rows.state), self.where.size
        voltage = np.empty((count, self.linearisation.grid.buses), complex)
        answers = self._solve(
            rows, tolerance, size * np.arange(count + 1), np.zeros(0, np.int64), as_pairs(voltage)
        )
        return answers.values.reshape(count, size), voltage, answers.converged

    def _solve(
        self, rows: Injections, tolerance: float, start: Ints, wanted: Ints, voltage: Floats
    ) -> _Answers:
        grid = self.linearisation.grid
        answers = _Answers(start, wanted, np.empty(start[-1]), voltage, np.zeros(len(rows.state), bool))
        moving = Moving.of(aligned(grid.buses, 2, LANES), len(grid.reference))
        states, solution = self.linearisation.factored, (self.points.imbalance, self.points.side)
        limits = self.regulators, self.balancers, np.zeros((len(self.balancers.bus), 2, LANES))
        _solve_rows(grid.pattern, self.where, states, *limits, *solution, rows, tolerance, moving, answers)
        return answers


@kernel
def _solve_rows(
    pattern: Pattern,
    where: Layout,
    states: Factored,
    regulators: Regulators,
    balancers: Balancers,
    lines: Floats,
    imbalance: Floats,
    side: Ints,
    rows: Injections,
    tolerance: float,
    moving: Moving,
    answers: _Answers,
) -> None:
    """Rows of one state that follow each other share the lanes."""
    first = 0
    while first < len(rows.state):
        state, used = rows.state[first], 1
        while used < LANES and first + used < len(rows.state) and rows.state[first + used] == state:
            used += 1
        buses, closed = states.buses[state], states.closed[state]
        _start(buses, states.voltage[state], imbalance[state], rows, first, used, moving)
        converged = answers.converged[first : first + used]
        if len(balancers.bus):
            take_up_surplus(pattern, moving)
            for lane in range(used):
                start_lines(balancers, state, lines, lane)
                clip_moves(balancers, state, moving.imbalance, lines, moving.injection, SHARE, lane)
            mismatch(pattern, buses, closed, moving)
        _iterate(pattern, states, balancers, lines, state, tolerance, moving, converged)
        confirm_modes(pattern, regulators, side[state], state, tolerance, closed, moving, converged)
        if len(answers.voltage):
            values = answers.values[answers.start[first] :]
            for quantity in range(where.size):
                value = _value(pattern, where, buses, closed, moving, quantity)
                for lane in range(used):
                    values[np.uint64(lane * where.size + quantity)] = lane_of(value, lane)
            for lane in range(used):
                from_lane(moving.voltage, lane, answers.voltage[first + lane])
        else:
            for lane in range(used):
                for k in range(answers.start[first + lane], answers.start[first + lane + 1]):
                    answers.values[k] = lane_of(
                        _value(pattern, where, buses, closed, moving, answers.wanted[k]), lane
                    )
        first += used


@kernel
def _start(
    buses: Floats, voltage: Floats, imbalance: Floats, rows: Injections, first: int, used: int, moving: Moving
) -> None:
    """At the state's solution, where the mismatch is what the rows inject."""
    for bus in range(len(buses)):
        put(moving.step, bus, 0, 0.0)
        put(moving.step, bus, 1, 0.0)
    for j in range(len(rows.bus)):
        host, effect = np.uint64(rows.bus[j]), rows.effect[j]
        for lane in range(used):
            moving.step[host, P, lane] += effect.real * rows.values[first + lane, j]
            moving.step[host, Q, lane] += effect.imag * rows.values[first + lane, j]
    for bus in range(len(buses)):
        for part, column in ((P, LIVE), (Q, FREE)):
            put(moving.voltage, bus, part, get(voltage, bus, part))
            put(moving.injection, bus, part, get(buses, bus, part) + get(moving.step, bus, part))
            put(moving.step, bus, part, get(buses, bus, column) * get(moving.step, bus, part))
    for island in range(len(imbalance)):
        put(moving.imbalance, island, 0, imbalance[island])


@kernel
def _iterate(
    pattern: Pattern,
    states: Factored,
    balancers: Balancers,
    lines: Floats,
    state: int,
    tolerance: float,
    moving: Moving,
    converged: Bools,
) -> None:
    response, before = states.response[state], zero(moving.step) + np.inf
    for _ in range(MAX_ITERATIONS):
        solve(pattern, states.lu[state], moving.step)
        for island in range(len(moving.imbalance)):
            pin = states.reference[state, island]
            shared = get(response, pin, 0)
            put(moving.imbalance_step, island, 0, get(moving.step, pin, 0) * (-1 / shared if shared else 0.0))
        advance(pattern, response, moving)
        for lane in range(len(converged) if len(balancers.bus) else 0):
            clip_moves(balancers, state, moving.imbalance, lines, moving.injection, SHARE, lane)
        now, running = mismatch(pattern, states.buses[state], states.closed[state], moving), False
        for lane in range(len(converged)):
            squared = lane_of(now, lane)
            converged[lane] = squared < tolerance**2
            running |= not converged[lane] and squared < SLOW**2 * lane_of(before, lane)
        if not running:
            return
        before = now


@inlined
def _value(
    pattern: Pattern, where: Layout, buses: Floats, closed: Floats, moving: Moving, quantity: int
) -> Floats:
    """As `acgrid.kernels.quantities.measure` has it, in each lane."""
    voltage, missing = moving.voltage, zero(moving.voltage) + np.nan
    if quantity < where.voltage:
        end = pattern.end_place[np.uint64(quantity)]
        near = pattern.end_near[end]
        if get(closed, pattern.end_branch[end], 0) == 0 or get(buses, near, LIVE) == 0:
            return missing
        a_p, a_q, t_p, t_q = end_terms(pattern, closed, voltage, near, end)
        squared = (a_p + t_p) * (a_p + t_p) + (a_q + t_q) * (a_q + t_q)
        return root(squared / _squared_size(voltage, near) if where.current[quantity] else squared)
    if quantity < where.reactive:
        bus = quantity - where.voltage
        return root(_squared_size(voltage, bus)) if get(buses, bus, LIVE) else missing
    if quantity >= where.imbalance:
        return get(moving.imbalance, quantity - where.imbalance, 0)
    bus = quantity - where.reactive
    holds = get(buses, bus, LIVE) and not get(buses, bus, FREE)
    return units_q(pattern, closed, moving, bus) if holds else missing


@inlined
def _squared_size(voltage: Floats, bus: int) -> Floats:
    return get(voltage, bus, 0) * get(voltage, bus, 0) + get(voltage, bus, 1) * get(voltage, bus, 1)
