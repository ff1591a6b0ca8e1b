"""How solved states respond to small changes, each by its own Jacobian and shares."""

import numpy as np

from acgrid.arrays import Complexes, Floats, Ints
from acgrid.kernels.blocklu import factor, solve, solve_transposed
from acgrid.kernels.functionals import NO_FLOW, Functionals
from acgrid.kernels.lanes import LANES, aligned, get, kernel, put, total, zero
from acgrid.kernels.newton import GROUND, assemble, end_terms, share_response
from acgrid.kernels.powerflow import as_pairs
from acgrid.kernels.quantities import Layout
from acgrid.kernels.states import FREE, LIVE, States
from acgrid.network.flows import Flows
from acgrid.network.grid import Grid
from acgrid.network.ordering import Pattern


class Linearisation:
    """The factored Jacobians of a batch of states at their solutions."""

    def __init__(self, grid: Grid, states: States, voltage: Complexes) -> None:
        self.grid, self.states, self.voltage = grid, states, voltage
        self._lu = np.empty((len(states), grid.pattern.slots, 4))
        self._response = np.empty((len(states), grid.buses, 2))
        self._arrays = (states.buses, states.closed, states.reference, as_pairs(voltage))
        _linearise(grid.pattern, self._arrays, self._lu, self._response)

    def adjoint(self, functionals: Functionals, wanted: Ints) -> Floats:
        """[functional, wanted]: derivatives by the inputs numbered 2 · bus and 2 · bus + 1.

        The first input of a bus is its injected P. The second is its injected Q if it is free, and else
        ln |V|, which it holds. The imbalance is shared out. Functionals should be sorted by state.
        """
        ends, state, flows = self.grid.ends, functionals.state, functionals.flows
        near, far = ends.near[flows.index], ends.far[flows.index]
        at = self.voltage[state[flows.row], near], self.voltage[state[flows.row], far]
        gradient = (flows.weight.conj() * Flows(ends, flows.index, *at).gradient()).real
        gradient[2:] *= np.abs(at)
        voltages, imbalances = functionals.voltages, functionals.imbalances
        by_log = voltages.weight * np.abs(self.voltage[state[voltages.row], voltages.index])
        row = np.concatenate([np.tile(flows.row, 4), voltages.row])
        column = np.concatenate([2 * near, 2 * far, 2 * near + 1, 2 * far + 1, 2 * voltages.index + 1])
        order = np.argsort(row, kind="stable")
        start = np.searchsorted(row[order], np.arange(len(state) + 1))
        sparse = (start, column[order], np.concatenate([gradient.ravel(), by_log])[order])
        direct = np.zeros((len(state), len(self.grid.reference)))
        direct[imbalances.row, imbalances.index] = imbalances.weight
        result = np.empty((len(state), len(wanted)))
        work = aligned(self.grid.buses, 2, LANES)
        factors = (self._lu, self._response, self.states.reference)
        _adjoint(self.grid.pattern, factors, state, sparse, direct, wanted, work, result)
        return result

    def by_all_inputs(self, functionals: Functionals) -> Floats:
        """`adjoint` as [functional, bus, input]."""
        return self.adjoint(functionals, np.arange(2 * self.grid.buses)).reshape(-1, self.grid.buses, 2)

    def spread(
        self,
        where: Layout,
        probes: Floats,
        base: Floats | None = None,
        record: bool = False,
        across: bool = False,
    ) -> Floats:
        """[state, quantity]: the sum of the squared responses to the probes, less `base` if it is given.

        `probes[group, bus, P or Q, lane]` are injections. `base[quantity, group, lane]` are responses;
        with `record` it is overwritten by the last state's instead.

        With `across`, a loading also counts the response at right angles to its flow, which its tangent does
        not see. `base` then has one more row for each loading.
        """
        result = np.zeros((len(self.states), where.size))
        work = (
            aligned(*probes.shape),
            aligned(len(probes), 1, LANES),
            aligned(len(self.grid.reference), 1, LANES),
        )
        mode = _PLAIN if base is None else _RECORD if record else _DIFFERENCE
        base = work[1] if base is None else base
        _spread(
            self.grid.pattern,
            where,
            self._arrays,
            self._lu,
            self._response,
            probes,
            base,
            mode,
            across,
            work,
            result,
        )
        return result


def as_probes(injections: Complexes) -> Floats:
    """Lay out [probe, bus] for `Linearisation.spread`."""
    count, buses = injections.shape
    probes = aligned(-(-count // LANES), buses, 2, LANES)
    for lane in range(min(LANES, count)):
        part = np.ascontiguousarray(injections[lane::LANES])
        probes[: len(part), :, :, lane] = as_pairs(part)
    return probes


_PLAIN, _RECORD, _DIFFERENCE = range(3)


@kernel
def _linearise(pattern: Pattern, arrays: tuple, lu: Floats, response: Floats) -> None:
    buses, closed, reference, voltage = arrays
    for state in range(len(buses)):
        assemble(pattern, buses[state], closed[state], voltage[state], lu[state])
        for bus in reference[state]:
            lu[state, pattern.diagonal_slot[bus], 0] += GROUND
        factor(pattern, lu[state])
        share_response(pattern, buses[state], lu[state], response[state])


@kernel
def _adjoint(
    pattern: Pattern,
    factors: tuple,
    state_of: Ints,
    sparse: tuple,
    direct: Floats,
    wanted: Ints,
    x: Floats,
    result: Floats,
) -> None:
    """For g·dx + h·dΔ, solve Jᵀλ = g − e_ref (g·w + h) / w_ref, which folds in dΔ = −y_ref / w_ref."""
    lu, response, reference = factors
    start, column, weight = sparse
    first = 0
    while first < len(state_of):
        state, used = state_of[first], 1
        while used < LANES and first + used < len(state_of) and state_of[first + used] == state:
            used += 1
        for bus in range(len(x)):
            put(x, bus, 0, 0.0)
            put(x, bus, 1, 0.0)
        w = response[state]
        for lane in range(used):
            row = first + lane
            for entry in range(start[row], start[row + 1]):
                bus, part = column[entry] >> 1, column[entry] & 1
                pin = reference[state, pattern.island[bus]]
                x[bus, part, lane] += weight[entry]
                x[pin, 0, lane] -= weight[entry] * w[bus, part] / w[pin, 0]
            for island in range(direct.shape[1]):
                pin = reference[state, island]
                x[pin, 0, lane] -= direct[row, island] / w[pin, 0]
        solve_transposed(pattern, lu[state], x)
        for k in range(len(wanted)):
            bus, part = wanted[k] >> 1, wanted[k] & 1
            for lane in range(used):
                result[first + lane, k] = x[bus, part, lane]
        first += used


@kernel
def _tally(base: Floats, mode: int, quantity: int, group: int, response: Floats) -> Floats:
    if mode == _RECORD:
        put(base, quantity, group, response)
    elif mode == _DIFFERENCE:
        response = response - get(base, quantity, group)
    return response * response


@kernel
def _spread(
    pattern: Pattern,
    where: Layout,
    arrays: tuple,
    lu: Floats,
    response: Floats,
    probes: Floats,
    base: Floats,
    mode: int,
    across: bool,
    work: tuple,
    result: Floats,
) -> None:
    buses, closed, reference, voltage = arrays
    moves, reactive, change = work
    groups, count = len(probes), buses.shape[1]
    for state in range(len(buses)):
        own, on, v, w, out = buses[state], closed[state], voltage[state], response[state], result[state]
        for group in range(groups):
            x, probe = moves[group], probes[group]
            for bus in range(count):
                put(x, bus, 0, get(probe, bus, 0) * get(own, bus, LIVE))
                put(x, bus, 1, get(probe, bus, 1) * get(own, bus, FREE))
            solve(pattern, lu[state], x)
            for island in range(len(change)):
                pin = reference[state, island]
                put(change, island, 0, get(x, pin, 0) / -get(w, pin, 0))
                quantity = where.imbalance + island
                out[quantity] += total(_tally(base, mode, quantity, group, get(change, island, 0)))
            for bus in range(count):
                delta = get(change, pattern.island[bus], 0)
                put(x, bus, 0, get(x, bus, 0) + delta * get(w, bus, 0))
                put(x, bus, 1, get(x, bus, 1) + delta * get(w, bus, 1))
        for bus in range(count):
            magnitude = np.sqrt(v[bus, 0] ** 2 + v[bus, 1] ** 2)
            holds = get(own, bus, FREE) == 0
            squares = zero(base)
            for group in range(groups):
                squares += _tally(
                    base, mode, where.voltage + bus, group, magnitude * get(moves[group], bus, 1)
                )
                put(reactive, group, 0, 0.0 - get(probes[group], bus, 1))
            out[where.voltage + bus] = total(squares)
            for end in range(pattern.end_start[bus], pattern.end_start[bus + 1]):
                a_p, a_q, t_p, t_q = end_terms(pattern, on, v, bus, end)
                far, quantity = pattern.end_far[end], pattern.end_index[end]
                p, q = a_p + t_p, a_q + t_q
                size = np.sqrt(p * p + q * q)
                scale = 1 / magnitude if where.current else 1.0
                p, q = (p * (scale / size), q * (scale / size)) if size > NO_FLOW else (scale, 0.0)
                by_angle, by_far = q * t_p - p * t_q, p * t_p + q * t_q
                by_near = by_far + 2 * (p * a_p + q * a_q) - (size * scale if where.current else 0.0)
                turn_angle, turn_far = p * t_p + q * t_q, p * t_q - q * t_p
                turn_near = turn_far + 2 * (p * a_q - q * a_p)
                squares = zero(base)
                for group in range(groups):
                    x = moves[group]
                    angle, near_u, far_u = get(x, bus, 0) - get(x, far, 0), get(x, bus, 1), get(x, far, 1)
                    if quantity < where.voltage:
                        loading = by_angle * angle + by_near * near_u + by_far * far_u
                        squares += _tally(base, mode, quantity, group, loading)
                        if across:
                            turn = turn_angle * angle + turn_near * near_u + turn_far * far_u
                            squares += _tally(base, mode, where.size + quantity, group, turn)
                    if holds:  # so near_u is 0
                        put(reactive, group, 0, get(reactive, group, 0) + t_p * angle + t_q * far_u)
                if quantity < where.voltage:
                    out[quantity] = total(squares)
            if holds:
                squares = zero(base)
                for group in range(groups):
                    squares += _tally(base, mode, where.reactive + bus, group, get(reactive, group, 0))
                out[where.reactive + bus] = total(squares)
