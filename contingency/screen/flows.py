"""The branches' loadings and the units' moves in a batch of outages, cut down to what a result lists."""

import numpy as np

from acgrid.arrays import Bools, Floats, rank
from acgrid.network.flows import Flows
from contingency.grid.solved import SolvedBatch
from contingency.screen.ranking import largest
from problem.limits.table import ROUNDING
from problem.outage_flows import OutageFlows, Pickups, ReservesLeft, Shifts
from problem.outages import Stage

LEAST_SHIFT = 0.02  # of the rating; of an unrated branch's intact loading, or of 1 p.u. if that is more
MOST_SHIFTS = 60_000  # in a step, shared equally among its states; each keeps its most loaded branches
FEWEST_SHIFTS = 8  # for a state, however many there are
MOST_PICKUPS = 5  # units for a state
LEAST_IMBALANCE = 0.01  # p.u.; a smaller one is not worth naming units for


def outage_flows(solved: SolvedBatch, intact: SolvedBatch, converged: Bools) -> OutageFlows | None:
    """None for states that emergency ratings do not apply to."""
    step, numbers = solved.step, solved.numbers
    if (step.limits.stage[numbers] != Stage.AFTER_OUTAGE).any():
        return None
    count = step.network.grid.branches
    rating = step.limits.bound[Stage.AFTER_OUTAGE, : 2 * count]
    is_rated, when_intact = np.isfinite(rating[:count]), np.nan_to_num(intact.quantities[:1, : 2 * count])
    scale = np.where(np.isfinite(rating), rating, np.tile(np.fmax(_worse_end(when_intact)[0], 1.0), 2))
    loading, before = (
        _worse_end(solved.quantities[:, : 2 * count] / scale),
        _worse_end(when_intact / scale)[0],
    )
    loading[~converged] = np.nan

    worst = np.fmax.reduce(loading, axis=0)
    worst_state = numbers[(loading == worst).argmax(axis=0)]
    worst = np.where(is_rated & ~np.isnan(worst), worst, -np.inf)
    balancing = _balancing(solved, converged) if step.saturates else ()
    return OutageFlows(worst, worst_state, _shifts(solved, loading, before, is_rated), *balancing)


def _balancing(solved: SolvedBatch, converged: Bools) -> tuple[ReservesLeft, Pickups]:
    """An outage is shown as it first is."""
    member = np.flatnonzero(converged & ~solved.step.outages.relief[solved.numbers])
    balancers, move, state = solved.batch.states.balancers, solved.moves.move[member], solved.numbers[member]
    moved, (up, down) = balancers.by_islands(move), balancers.reserves()
    island = np.abs(moved).argmax(axis=1)
    moved = moved[np.arange(len(member)), island]
    reserves = ReservesLeft(state, moved, up[member, island] - moved, moved - down[member, island])
    named = largest(np.abs(move), MOST_PICKUPS) & (np.abs(move) > ROUNDING)
    place, unit = np.nonzero(named & (np.abs(moved) > LEAST_IMBALANCE)[:, None])
    return reserves, Pickups(
        state[place], unit, move[place, unit], solved.moves.past[member[place], unit] != 0
    )


def _worse_end(loading: Floats) -> Floats:
    """[member, branch] from [member, end]. NaN for a branch that is open or dead."""
    return np.maximum(*np.hsplit(loading, 2))


def _shifts(solved: SolvedBatch, loading: Floats, before: Floats, is_rated: Bools) -> Shifts:
    step, ends, numbers = solved.step, solved.step.network.grid.ends, solved.numbers
    has_moved = (loading > before + LEAST_SHIFT) | (loading < before - LEAST_SHIFT)
    has_moved[step.outages.relief[numbers]] = False  # an outage is shown as it first is
    member, branch = np.divmod(np.flatnonzero(has_moved), max(len(before), 1))
    kept = rank(member, loading[member, branch]) < max(FEWEST_SHIFTS, MOST_SHIFTS // len(step.outages))
    member, branch, voltage = member[kept], branch[kept], solved.points.voltage
    flows = Flows(ends, branch, voltage[member, ends.near[branch]], voltage[member, ends.far[branch]])
    rated_loading = np.where(is_rated[branch], loading[member, branch], np.nan)
    return Shifts(numbers[member], branch, flows.power.real, rated_loading)
