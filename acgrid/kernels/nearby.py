"""Power flows near solved states, under more injections.

Each keeps its state's factored Jacobian, so the lanes hold one state under LANES injections, and nothing is
copied or factored. Buses switch as in `acgrid.kernels.regulation`. That is several times as fast as Newton's
method, which must take the power flows that converge slowly.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints
from acgrid.kernels.balancing import Balancers, clip_moves, start_lines
from acgrid.kernels.blocklu import solve
from acgrid.kernels.chord import GRACE, MAX_ITERATIONS, SLOW
from acgrid.kernels.equations import Moving, advance, mismatch, take_up_surplus
from acgrid.kernels.lanes import LANES, aligned, get, inlined, kernel, lane_of, larger, put, zero
from acgrid.kernels.powerflow import as_pairs
from acgrid.kernels.quantities import Layout, measure_lanes, value_of
from acgrid.kernels.regulation import Coupling, Regulating, judge, regulate, set_ranges, side_of
from acgrid.kernels.sensitivity import Factored, Linearisation
from acgrid.kernels.states import FREE, HOLDS, LIVE, SHARE, P, Q, Regulators
from acgrid.kernels.transposing import from_lanes
from acgrid.network.ordering import Pattern


class Injections(NamedTuple):
    """Row r is the state `state[r]` with values[r, j] · effect[j] more injected at bus[j], for each j."""

    state: Ints
    values: Floats
    bus: Ints
    effect: Complexes


class _Answers(NamedTuple):
    """Either all quantities and voltages of each row, or row r wants wanted[start[r] : start[r + 1]]."""

    quantities: Floats
    voltage: Floats
    start: Ints
    wanted: Ints
    values: Floats  # by wanted
    converged: Bools


class _Limits(NamedTuple):
    regulators: Regulators
    coupling: Coupling
    room: Regulating
    balancers: Balancers
    lines: Floats


_NO_ROWS = np.empty((0, 0, 1))


@dataclass(frozen=True)
class Nearby:
    """Values are NaN where a state has no such quantity, and meaningless in a row that did not converge."""

    linearisation: Linearisation  # in which all regulators hold their voltages
    regulators: Regulators
    coupling: Coupling
    balancers: Balancers  # with the lines that the linearisation's bus tables have
    imbalance: Floats
    where: Layout

    def some(self, rows: Injections, tolerance: float, row: Ints, quantity: Ints) -> tuple[Floats, Bools]:
        """The value of quantity[k] in row[k], and which rows converged."""
        order, values, count = np.argsort(row, kind="stable"), np.empty(len(row)), len(rows.state)
        start = np.searchsorted(row[order], np.arange(count + 1))
        answers = _Answers(_NO_ROWS, _NO_ROWS, start, quantity[order], values.copy(), np.zeros(count, bool))
        self._solve(rows, tolerance, answers)
        values[order] = answers.values
        return values, answers.converged

    def whole(self, rows: Injections, tolerance: float) -> tuple[Floats, Complexes, Bools]:
        """[row, quantity], [row, bus] and which rows converged."""
        count, none = len(rows.state), np.zeros(0, np.int64)
        quantities = np.empty((count, self.where.size))
        voltage, converged = np.empty((count, self.linearisation.grid.buses), complex), np.zeros(count, bool)
        answers = _Answers(quantities[:, :, None], as_pairs(voltage), none, none, np.zeros(0), converged)
        self._solve(rows, tolerance, answers)
        return quantities, voltage, converged

    def _solve(self, rows: Injections, tolerance: float, answers: _Answers) -> None:
        grid, states = self.linearisation.grid, self.linearisation.factored
        moving = Moving.of(aligned(grid.buses, 2, LANES, cleared=False), len(grid.reference))
        in_lanes = aligned(answers.quantities.shape[1], 1, LANES, cleared=False)
        lines = np.zeros((len(self.balancers.bus), 2, LANES))
        limits = _Limits(
            self.regulators, self.coupling, Regulating.of(self.regulators), self.balancers, lines
        )
        work = moving, in_lanes
        _solve_rows(grid.pattern, self.where, states, limits, self.imbalance, rows, tolerance, *work, answers)


@kernel
def _solve_rows(
    pattern: Pattern,
    where: Layout,
    states: Factored,
    limits: _Limits,
    imbalance: Floats,
    rows: Injections,
    tolerance: float,
    moving: Moving,
    in_lanes: Floats,
    answers: _Answers,
) -> None:
    """Rows of one state that follow each other share the lanes."""
    first, balancers, regulated = 0, limits.balancers, limits.regulators.bus
    while first < len(rows.state):
        state, used = rows.state[first], 1
        while used < LANES and first + used < len(rows.state) and rows.state[first + used] == state:
            used += 1
        buses, closed, last = states.buses[state], states.closed[state], first + used
        _start(buses, states.voltage[state], imbalance[state], rows, first, used, moving)
        if first == 0 or rows.state[first - 1] != state:
            set_ranges(limits.regulators, state, 0, limits.room)
        if len(balancers.bus):
            take_up_surplus(pattern, moving)
            for lane in range(used):
                start_lines(balancers, state, limits.lines, lane)
                clip_moves(balancers, state, moving.imbalance, limits.lines, moving.injection, SHARE, lane)
            mismatch(pattern, buses, closed, moving)
        _iterate(pattern, states, limits, state, tolerance, moving, answers.converged[first:last])
        if len(answers.voltage):
            measure_lanes(pattern, where, buses, closed, moving, in_lanes)
            for k in range(len(regulated)):
                for lane in range(used):
                    if side_of(limits.room, k, lane) != HOLDS:
                        in_lanes[where.reactive + regulated[k], 0, lane] = np.nan
            from_lanes(in_lanes, 0, answers.quantities[first:last])
            from_lanes(moving.voltage, 0, answers.voltage[first:last])
        else:
            for lane in range(used):
                for k in range(answers.start[first + lane], answers.start[first + lane + 1]):
                    value = lane_of(value_of(pattern, where, buses, closed, moving, answers.wanted[k]), lane)
                    has_given_way = _has_given_way(where, limits, answers.wanted[k], lane)
                    answers.values[k] = np.nan if has_given_way else value
        first = last


@inlined
def _has_given_way(where: Layout, limits: _Limits, quantity: int, lane: int) -> bool:
    """Whether it is the Q of a bus that is at a limit."""
    for k in range(len(limits.regulators.bus) if where.reactive <= quantity < where.imbalance else 0):
        if limits.regulators.bus[k] == quantity - where.reactive:
            return side_of(limits.room, k, lane) != HOLDS
    return False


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
    limits: _Limits,
    state: int,
    tolerance: float,
    moving: Moving,
    converged: Bools,
) -> None:
    buses, closed, response = states.buses[state], states.closed[state], states.response[state]
    regulators, coupling, room, balancers, lines = limits
    last = before_last = zero(moving.step) + np.inf
    for iteration in range(1, MAX_ITERATIONS + 1):
        solve(pattern, states.lu[state], moving.step)
        for island in range(len(moving.imbalance)):
            pin = states.reference[state, island]
            shared = get(response, pin, 0)
            put(moving.imbalance_step, island, 0, get(moving.step, pin, 0) * (-1 / shared if shared else 0.0))
        advance(pattern, response, moving)
        for lane in range(len(converged) if len(balancers.bus) else 0):
            clip_moves(balancers, state, moving.imbalance, lines, moving.injection, SHARE, lane)
        now, running = mismatch(pattern, buses, closed, moving), False
        now = larger(now, judge(pattern, regulators, coupling, buses, closed, moving, room))
        for lane in range(len(converged)):
            squared = lane_of(now, lane)
            converged[lane] = squared < tolerance**2
            gains = squared < SLOW**2 * lane_of(before_last, lane) or (iteration <= GRACE and squared < 1e12)
            running |= gains and not converged[lane]
        if not running:
            return
        last, before_last = now, last
        regulate(regulators, coupling, buses, moving, room)
