"""How far every quantity of some states moves under small injections, the probes."""

from typing import Any, NamedTuple

import numpy as np

from acgrid.arrays import Complexes, Floats, Ints
from acgrid.kernels.blocklu import solve
from acgrid.kernels.equations import end_terms
from acgrid.kernels.functionals import NO_FLOW
from acgrid.kernels.lanes import LANES, aligned, get, inlined, kernel, put, total, zero
from acgrid.kernels.quantities import Layout
from acgrid.kernels.sensitivity import Factored, Linearisation
from acgrid.kernels.states import FREE, LIVE, P, Q
from acgrid.network.ordering import Pattern

_PLAIN, _RECORD, _DIFFERENCE = range(3)


class _Work(NamedTuple):
    moves: Floats  # [bus, 2 · group + (θ or ln |V|), lane]
    one_group: Floats  # [bus, θ or ln |V|, lane]
    change: Floats  # [island, 1, lane]: of the imbalance
    reactive: Floats  # [group, 1, lane]


def as_probes(values: Floats, bus: Ints, effect: Complexes, buses: int) -> Floats:
    """[group, bus, P or Q, lane]. Probe r injects values[r, j] · effect[j] at bus[j], for each j."""
    probes = aligned(-(-len(values) // LANES), buses, 2, LANES)
    _place(np.ascontiguousarray(values), bus, effect, probes)
    return probes


@kernel
def _place(values: Floats, bus: Ints, effect: Complexes, probes: Floats) -> None:
    for group in range(len(probes)):
        for j in range(len(bus)):
            host = probes[group, np.uint64(bus[j])]
            for lane in range(min(LANES, len(values) - LANES * group)):
                host[P, lane] += effect[j].real * values[LANES * group + lane, j]
                host[Q, lane] += effect[j].imag * values[LANES * group + lane, j]


def spread(
    linearisation: Linearisation,
    where: Layout,
    probes: Floats,
    base: Floats | None = None,
    record: bool = False,
    across: bool = False,
) -> Floats:
    """[state, quantity]: the sum of the squared responses to the probes, less `base` if it is given.

    `base[quantity, group, lane]` are responses; with `record` it is overwritten by the last state's instead.

    With `across`, a loading also counts the response at right angles to its flow, which its tangent does not
    see. `base` then has one more row for each loading.
    """
    grid, groups = linearisation.grid, len(probes)
    result = np.zeros((len(linearisation.voltage), where.size))
    shapes = [(grid.buses, 2 * groups), (grid.buses, 2), (len(grid.reference), 1), (groups, 1)]
    work = _Work(*(aligned(*shape, LANES) for shape in shapes))
    mode = _PLAIN if base is None else _RECORD if record else _DIFFERENCE
    base = work.reactive if base is None else base
    _spread(grid.pattern, where, linearisation.factored, probes, base, mode, across, work, result)
    return result


@inlined
def _tally(base: Floats, mode: int, quantity: int, group: int, response: Any) -> Any:
    if mode == _DIFFERENCE:
        response = response - get(base, quantity, group)
    elif mode == _RECORD:
        put(base, quantity, group, response)
    return response * response


@kernel
def _spread(
    pattern: Pattern,
    where: Layout,
    states: Factored,
    probes: Floats,
    base: Floats,
    mode: int,
    across: bool,
    work: _Work,
    result: Floats,
) -> None:
    for state in range(len(result)):
        buses, closed, voltage, out = (
            states.buses[state],
            states.closed[state],
            states.voltage[state],
            result[state],
        )
        for group in range(len(probes)):
            _move(pattern, states, state, probes[group], group, work)
            for island in range(len(work.change)):
                quantity = where.imbalance + island
                out[quantity] += total(_tally(base, mode, quantity, group, get(work.change, island, 0)))
        for bus in range(len(buses)):
            magnitude, squares = np.sqrt(get(voltage, bus, 0) ** 2 + get(voltage, bus, 1) ** 2), zero(base)
            for group in range(len(probes)):
                response = magnitude * get(work.moves, bus, 2 * group + 1)
                squares += _tally(base, mode, where.voltage + bus, group, response)
            out[where.voltage + bus] = total(squares)
            if get(buses, bus, FREE) == 0:
                _of_reactive(pattern, closed, voltage, probes, bus, work)
                squares = zero(base)
                for group in range(len(probes)):
                    squares += _tally(base, mode, where.reactive + bus, group, get(work.reactive, group, 0))
                out[where.reactive + bus] = total(squares)
        _of_loadings(pattern, where, closed, voltage, work.moves, base, mode, across, out)


@kernel
def _move(pattern: Pattern, states: Factored, state: int, probes: Floats, group: int, work: _Work) -> None:
    buses, w, x = states.buses[state], states.response[state], work.one_group
    for bus in range(len(buses)):
        put(x, bus, 0, get(probes, bus, 0) * get(buses, bus, LIVE))
        put(x, bus, 1, get(probes, bus, 1) * get(buses, bus, FREE))
    solve(pattern, states.lu[state], x)
    for island in range(len(work.change)):
        pin = states.reference[state, island]
        put(work.change, island, 0, get(x, pin, 0) / -get(w, pin, 0))
    for bus in range(len(buses)):
        change = get(work.change, pattern.island[bus], 0)
        put(work.moves, bus, 2 * group, get(x, bus, 0) + change * get(w, bus, 0))
        put(work.moves, bus, 2 * group + 1, get(x, bus, 1) + change * get(w, bus, 1))


@inlined
def _of_reactive(
    pattern: Pattern, closed: Floats, voltage: Floats, probes: Floats, bus: int, work: _Work
) -> None:
    """At a bus that holds its voltage."""
    for group in range(len(probes)):
        put(work.reactive, group, 0, 0.0 - get(probes[group], bus, 1))
    for end in range(pattern.end_start[bus], pattern.end_start[bus + 1]):
        _, _, t_p, t_q = end_terms(pattern, closed, voltage, bus, end)
        far = pattern.end_far[end]
        for group in range(len(probes)):
            angle = get(work.moves, bus, 2 * group) - get(work.moves, far, 2 * group)
            drawn = t_p * angle + t_q * get(work.moves, far, 2 * group + 1)
            put(work.reactive, group, 0, get(work.reactive, group, 0) + drawn)


@kernel
def _of_loadings(
    pattern: Pattern,
    where: Layout,
    closed: Floats,
    voltage: Floats,
    moves: Floats,
    base: Floats,
    mode: int,
    across: bool,
    out: Floats,
) -> None:
    """One flat loop, in the quantities' order: a loop for each bus would spend its time on mispredictions."""
    for quantity in range(where.voltage):
        end = pattern.end_place[quantity]
        bus, far = pattern.end_near[end], pattern.end_far[end]
        a_p, a_q, t_p, t_q = end_terms(pattern, closed, voltage, bus, end)
        p, q = a_p + t_p, a_q + t_q
        size = np.sqrt(p * p + q * q)
        is_current = where.current[quantity]
        scale = 1 / np.sqrt(get(voltage, bus, 0) ** 2 + get(voltage, bus, 1) ** 2) if is_current else 1.0
        p, q = (p * (scale / size), q * (scale / size)) if size > NO_FLOW else (scale, 0.0)
        by_angle, by_far = q * t_p - p * t_q, p * t_p + q * t_q
        by_near = by_far + 2 * (p * a_p + q * a_q) - (size * scale if is_current else 0.0)
        turn_near = 2 * (p * a_q - q * a_p) - by_angle
        squares = zero(base)
        for group in range(moves.shape[1] // 2):
            angle = get(moves, bus, 2 * group) - get(moves, far, 2 * group)
            near_u, far_u = get(moves, bus, 2 * group + 1), get(moves, far, 2 * group + 1)
            squares += _tally(
                base, mode, quantity, group, by_angle * angle + by_near * near_u + by_far * far_u
            )
            if across:
                turn = by_far * angle + turn_near * near_u - by_angle * far_u
                squares += _tally(base, mode, where.size + quantity, group, turn)
        out[quantity] = total(squares)
