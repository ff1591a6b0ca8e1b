"""Buses that switch, with no new Jacobian.

In the Jacobian every regulator holds a voltage. One that is at a limit of Q is simply told to hold another:
the voltage at which it gives that limit. Between two iterations of a power flow, a few sweeps of projected
Gauss-Seidel find those voltages for all regulators at once, from how each one's Q follows the voltages of
itself and its neighbours. That model only steers the iteration. What counts as converged is the exact
mismatch, together with how far each regulator is from a right mode.
"""

from typing import Any, NamedTuple

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.kernels.active_set import SLACK, units_q
from acgrid.kernels.equations import Moving
from acgrid.kernels.lanes import LANES, aligned, get, inlined, kernel, larger, put, root, smaller, total, zero
from acgrid.kernels.states import FREE, HIGH, HOLDS, LIVE, LOW, Q, Regulators
from acgrid.network.ordering import Pattern

MOST_SWEEPS = 40
SETTLED = 0.1  # of what the first sweep changed; the power flow's next iteration sees to the rest
OVERRELAXATION = 1.5  # the units of one plant move as one, which plain sweeps are slow to find
TOGETHER = 4  # neighbours; their number is a multiple of this
AT_SET_POINT, OFFSET, LOWEST, HIGHEST = range(4)  # the columns of `Regulating.buses`


class Coupling(NamedTuple):
    """The derivatives of each regulator's Q by ln |V|, while all of them hold their voltages."""

    own: Floats
    neighbour: Ints  # [regulator, place]: those that it follows most
    weight: Floats  # likewise


NO_COUPLING = Coupling(np.zeros(0), np.zeros((0, 0), np.uint32), np.zeros((0, 0)))


class Regulating(NamedTuple):
    """The room that `regulate` works in. Arrays are [regulator, column, lane]."""

    buses: Floats  # the Q that it would give at its set point, how far it is from that, and its range of Q
    move: Floats  # of ln |V|

    @classmethod
    def of(cls, regulators: Regulators) -> "Regulating":
        return cls(aligned(len(regulators.bus), 4, LANES), aligned(len(regulators.bus), 1, LANES))


@inlined
def _clipped(room: Regulating, k: int, q: Any) -> Any:
    return smaller(larger(q, get(room.buses, k, LOWEST)), get(room.buses, k, HIGHEST))


@inlined
def _holds(buses: Floats, bus: int) -> Any:
    """1 or 0. A bus that has lost its units is a PQ bus in the Jacobian, with a range of 0."""
    return get(buses, bus, LIVE) * (1.0 - get(buses, bus, FREE))


@kernel
def set_ranges(regulators: Regulators, first: int, stride: int, room: Regulating) -> None:
    """Lane j gets those of the state first + stride · j, or of the last one."""
    for lane in range(LANES):
        q_range = regulators.q_range[min(first + stride * lane, len(regulators.q_range) - 1)]
        for k in range(len(q_range)):
            has_range = q_range[k, LOW] < q_range[k, HIGH]
            room.buses[k, LOWEST, lane] = q_range[k, LOW] if has_range else 0.0
            room.buses[k, HIGHEST, lane] = q_range[k, HIGH] if has_range else 0.0


@kernel
def judge(
    pattern: Pattern,
    regulators: Regulators,
    coupling: Coupling,
    buses: Floats,
    closed: Floats,
    moving: Moving,
    room: Regulating,
) -> Any:
    """Returns the square of how wrong the worst regulator is, in p.u. of Q."""
    worst = zero(moving.voltage)
    for k in range(len(regulators.bus)):
        bus = np.uint64(regulators.bus[k])
        e, f = get(moving.voltage, bus, 0), get(moving.voltage, bus, 1)
        q = units_q(pattern, closed, moving, bus) * get(buses, bus, LIVE)
        offset = 1.0 - regulators.set_point[k] / root(e * e + f * f)
        at_set_point = q - coupling.own[k] * offset
        put(room.buses, k, AT_SET_POINT, at_set_point)
        put(room.buses, k, OFFSET, offset)
        wrong = (_clipped(room, k, at_set_point) - q) * _holds(buses, bus)
        worst = larger(worst, wrong * wrong)
    return worst


@kernel
def regulate(
    regulators: Regulators, coupling: Coupling, buses: Floats, moving: Moving, room: Regulating
) -> None:
    """After `judge`: adds the regulators' moves to the mismatch that is about to be solved for."""
    move, neighbour, weight, first_change = room.move, coupling.neighbour, coupling.weight, 0.0
    for k in range(len(move)):
        put(move, k, 0, 0.0)
    for sweep in range(MOST_SWEEPS):
        change = zero(move)
        for k in range(len(move)):
            a = b = c = d = zero(move)
            for place in range(0, weight.shape[1], TOGETHER):  # four sums, so that none waits for another
                a += get(weight, k, place) * get(move, neighbour[k, np.uint64(place)], 0)
                b += get(weight, k, place + 1) * get(move, neighbour[k, np.uint64(place + 1)], 0)
                c += get(weight, k, place + 2) * get(move, neighbour[k, np.uint64(place + 2)], 0)
                d += get(weight, k, place + 3) * get(move, neighbour[k, np.uint64(place + 3)], 0)
            offset, softened = get(room.buses, k, OFFSET), coupling.own[k] / OVERRELAXATION
            q = get(room.buses, k, AT_SET_POINT) + ((a + b) + (c + d))
            q += (coupling.own[k] - softened) * (offset + get(move, k, 0))
            wanted = (_clipped(room, k, q) - q) * (1.0 / softened) - offset
            moved = wanted - get(move, k, 0)
            change += moved * moved
            put(move, k, 0, wanted)
        first_change = total(change) if sweep == 0 else first_change
        if total(change) <= SETTLED**2 * first_change:
            break
    for k in range(len(move)):
        bus = np.uint64(regulators.bus[k])
        put(moving.step, bus, Q, get(moving.step, bus, Q) + get(move, k, 0) * _holds(buses, bus))


@inlined
def side_of(room: Regulating, k: int, lane: int) -> int:
    """After `judge`, of a bus that regulates: the limit that it is at."""
    q = room.buses[k, AT_SET_POINT, lane]
    if q > room.buses[k, HIGHEST, lane] + SLACK:
        return 1
    return -1 if q < room.buses[k, LOWEST, lane] - SLACK else HOLDS
