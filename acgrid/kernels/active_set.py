"""Which units are at a limit. The kernels find that set together with the voltages.

A bus holds its set point while the Q of its units is within their range. It is at Qmax only if its voltage is
at or below the set point, and at Qmin only if at or above. A bus changes its mode by an edit of its lane's
bus table, so the equations and the Jacobian need not know of limits.
"""

from typing import Any, NamedTuple

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.kernels.equations import Moving, end_terms
from acgrid.kernels.lanes import get, inlined, kernel, lane_of
from acgrid.kernels.states import FREE, HIGH, HOLDS, LIVE, LOW, Q, Regulators
from acgrid.network.ordering import Pattern

REACTANCE = 0.05  # p.u.; a typical one, to compare a wrong voltage with a wrong Q
SLACK = 1e-7  # p.u. of Q; a mode that is wrong by less stays
UNSURE = 10.0  # and so does one that is wrong by less than this many times the mismatch that is left
AT_SET_POINT = 1e-5  # p.u.; a bus that starts this near to it starts by holding it
CYCLING = 2  # a bus that has switched this often switches only when it is the worst
MOST_SWITCHES = 6  # of one bus; after that the state has no solution that these steps can reach


class ActiveSet(NamedTuple):
    """[state, regulator]"""

    side: Ints  # HOLDS, or the sign of the limit that the bus is at
    switches: Ints
    wrong: Floats  # how wrong each mode is, in p.u. of Q and with the sign of the side that it calls for

    @classmethod
    def of(cls, states: int, regulators: Regulators) -> "ActiveSet":
        shape = states, len(regulators.bus)
        return cls(np.zeros(shape, np.int64), np.zeros(shape, np.int64), np.zeros(shape))


@inlined
def regulates(regulators: Regulators, state: int, k: int) -> bool:
    """A bus that is dead, or has lost all units with a range of Q, has no range."""
    return regulators.q_range[state, k, LOW] < regulators.q_range[state, k, HIGH]


@inlined
def units_q(pattern: Pattern, closed: Floats, moving: Moving, bus: int) -> Any:
    """In each lane, what the units of a bus give to hold its voltage."""
    reactive = 0.0 - get(moving.injection, bus, Q)
    for end in range(pattern.end_start[bus], pattern.end_start[bus + 1]):
        _, a_q, _, t_q = end_terms(pattern, closed, moving.voltage, bus, end)
        reactive += a_q + t_q
    return reactive


@inlined
def _magnitude(voltage: Floats, bus: int, lane: int) -> float:
    return np.sqrt(voltage[bus, 0, lane] ** 2 + voltage[bus, 1, lane] ** 2)


@inlined
def _wrongness(regulators: Regulators, state: int, k: int, side: int, q: float, magnitude: float) -> float:
    """0 for a mode that is right."""
    if side == HOLDS:
        return max(q - regulators.q_range[state, k, HIGH], 0.0) + min(
            q - regulators.q_range[state, k, LOW], 0.0
        )
    return -side * max(side * (magnitude - regulators.set_point[k]), 0.0) / REACTANCE


@inlined
def _limit(regulators: Regulators, state: int, k: int, side: int) -> float:
    return 0.0 if side == HOLDS else regulators.q_range[state, k, HIGH if side > 0 else LOW]


@inlined
def _set_mode(
    regulators: Regulators, active: ActiveSet, state: int, k: int, side: int, moving: Moving, lane: int
) -> None:
    bus, buses = regulators.bus[k], moving.injection
    buses[bus, Q, lane] += _limit(regulators, state, k, side) - _limit(
        regulators, state, k, active.side[state, k]
    )
    buses[bus, FREE, lane] = side != HOLDS
    active.side[state, k] = side
    if side == HOLDS:
        ratio = regulators.set_point[k] / _magnitude(moving.voltage, bus, lane)
        moving.voltage[bus, 0, lane] *= ratio
        moving.voltage[bus, 1, lane] *= ratio


@kernel
def start_modes(regulators: Regulators, active: ActiveSet, first: int, used: int, moving: Moving) -> None:
    """As the starting voltages imply: a bus below its set point is at Qmax, and one above it at Qmin."""
    for lane in range(used):
        state = first + lane
        for k in range(len(regulators.bus)):
            if regulates(regulators, state, k) and moving.injection[regulators.bus[k], LIVE, lane]:
                below = regulators.set_point[k] - _magnitude(moving.voltage, regulators.bus[k], lane)
                side = HOLDS if abs(below) < AT_SET_POINT else (1 if below > 0 else -1)
                side = side if np.isfinite(_limit(regulators, state, k, side)) else HOLDS
                _set_mode(regulators, active, state, k, side, moving, lane)


@kernel
def judge_modes(
    pattern: Pattern,
    regulators: Regulators,
    active: ActiveSet,
    first: int,
    left: Floats,
    closed: Floats,
    moving: Moving,
) -> None:
    """Fills `active.wrong` from the state `first` on. `left` is each lane's mismatch, or NaN to skip it."""
    for k in range(len(regulators.bus)):
        bus = regulators.bus[k]
        q = units_q(pattern, closed, moving, bus)
        for lane in range(len(left)):
            state, wrong = first + lane, 0.0
            if regulates(regulators, state, k):
                magnitude = _magnitude(moving.voltage, bus, lane)
                wrong = _wrongness(regulators, state, k, active.side[state, k], lane_of(q, lane), magnitude)
            active.wrong[state, k] = wrong if abs(wrong) > SLACK + UNSURE * left[lane] else 0.0


@kernel
def switch_modes(
    regulators: Regulators, active: ActiveSet, state: int, share: float, moving: Moving, lane: int
) -> int:
    """Of the wrong modes, those from `share` of the worst on. Returns their number, or −1 for a cycle."""
    wrong, worst, count = active.wrong[state], 0.0, 0
    for k in range(len(wrong)):
        worst = max(worst, abs(wrong[k]))
    for k in range(len(wrong)):
        least = worst if active.switches[state, k] >= CYCLING else share * worst
        if wrong[k] != 0 and abs(wrong[k]) >= least:
            if active.switches[state, k] == MOST_SWITCHES:
                return -1
            side = active.side[state, k] + (1 if wrong[k] > 0 else -1)
            _set_mode(regulators, active, state, k, side, moving, lane)
            active.switches[state, k] += 1
            count += 1
    return count
