"""Power flows with buses that switch, on one Jacobian for each state.

Newton's method needs a new Jacobian whenever a bus switches. At an optimum hundreds stand just at a limit,
and an outage sets off wave after wave of them. So this iteration goes first, with the regulators of
`acgrid.kernels.regulation`. Newton's method takes the states that it leaves, from where it left them.
"""

from acgrid.arrays import Bools, Floats, Ints
from acgrid.kernels.active_set import regulates
from acgrid.kernels.balancing import Balancers
from acgrid.kernels.equations import mismatch
from acgrid.kernels.jacobians import Base, Workspace, factor_from_base
from acgrid.kernels.lanes import LANES, inlined, kernel, lane_of, larger, zero
from acgrid.kernels.newton import load_lanes, start_balancers, take_step
from acgrid.kernels.regulation import Coupling, Regulating, judge, regulate, set_ranges, side_of
from acgrid.kernels.states import HOLDS, Regulators
from acgrid.kernels.transposing import from_lane
from acgrid.network.ordering import Pattern

MAX_ITERATIONS = 30
SLOW = 0.4  # a state is given up once two iterations keep more than this share of the mismatch
GRACE = 3  # iterations; the first ones set off the switching, and may raise the mismatch
GOOD_START = 1e-2  # p.u. of mismatch; a state that is given up with more keeps the start that it had


@kernel
def solve_regulated(
    pattern: Pattern,
    work: Workspace,
    base: Base,
    buses: Floats,
    closed: Floats,
    reference: Ints,
    regulators: Regulators,
    coupling: Coupling,
    room: Regulating,
    side: Ints,
    balancers: Balancers,
    lines: Floats,
    voltage: Floats,
    imbalance: Floats,
    converged: Bools,
    tolerance: float,
) -> None:
    """As `acgrid.kernels.newton.solve_batch`. If there is a base, all states start from its voltages."""
    moving = work.moving
    for first in range(0, len(reference), LANES):
        used = min(LANES, len(reference) - first)
        load_lanes(work, first, buses, closed, voltage, imbalance)
        set_ranges(regulators, first, 1, room)
        start_balancers(pattern, work, balancers, first, used, lines)
        shared = factor_from_base(pattern, work, base, reference[first : first + used], False)
        has_ended = work.failures
        has_ended[:] = 0
        last = before_last = zero(work.buses)
        for iteration in range(MAX_ITERATIONS + 1):
            now = mismatch(pattern, work.buses, work.closed, moving)
            now = larger(now, judge(pattern, regulators, coupling, work.buses, work.closed, moving, room))
            for lane in range(used):
                state, squared = first + lane, lane_of(now, lane)
                gains = iteration <= GRACE or squared < SLOW**2 * lane_of(before_last, lane)
                goes_on = gains and iteration < MAX_ITERATIONS and tolerance**2 <= squared < 1e12
                if has_ended[lane] or goes_on:
                    continue
                has_ended[lane], converged[state] = 1, squared < tolerance**2
                if converged[state] or squared < GOOD_START**2:
                    from_lane(moving.voltage, lane, voltage[state])
                    from_lane(moving.imbalance, lane, imbalance[state])
                    _note_sides(regulators, room, state, lane, side[state])
            if has_ended[:used].all():
                break
            last, before_last = now, last
            regulate(regulators, coupling, work.buses, moving, room)
            take_step(pattern, work, base, shared, reference[first : first + used], balancers, first, lines)


@inlined
def _note_sides(regulators: Regulators, room: Regulating, state: int, lane: int, side: Ints) -> None:
    for k in range(len(side)):
        side[k] = side_of(room, k, lane) if regulates(regulators, state, k) else HOLDS
