"""Stress: a few extreme values of the errors for each state, to see how far from linear it is.

They come in opposite pairs, so half the sum of their two deviations, the even part, is what the linear model
lacks. For a flow it is that of the complex value, if this is less: a flow that only turns is not bent.
"""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from contingency.margins.directions import STILL, radius, single_errors, typical_errors, unit_errors
from contingency.margins.states import STRESSING, SolvedStates

SLIGHT = 1e-3  # p.u.; a flow that is bent by less is not worth a second look
# A stress with no solution is drawn in to a share of itself, again and again until it is this small.
LEAST_STRESS = 1 / 16
RETREAT, RETREAT_PAST_CORNERS = 0.5, 0.8  # with saturation, most of a bend can lie just before the collapse


@dataclass(frozen=True)
class Stress:
    member: Ints  # by pair, sorted
    errors: Floats  # [pair, error]: its first value of ω
    folding: Floats  # by pair: the even part of the voltages over their odd part
    is_weak: Bools  # by pair: it is along the deviation of a weak place
    bend: Floats  # [member, quantity]: the sum of the even parts; of weak places only the largest counts
    worst_pair: Ints  # [member, quantity]: the one with the largest even part


@dataclass(frozen=True)
class Borrowed:
    """For states that are so like the intact one that they need no stress of their own."""

    member: Ints  # none of them has a weak place
    intact: Stress  # with no weak places either
    allowance: Floats  # [one of them, quantity]: what its outage may add to the bend


def apply_stress(
    solved: SolvedStates, weak_member: Ints, weak_sensitivity: Floats, borrowed: Borrowed | None = None
) -> Stress:
    """Along the total of the errors, single errors, and the deviations of the states' weak places."""
    step, solvable = solved.step, np.flatnonzero(solved.at_forecast.converged)
    common = np.vstack([step.errors.exposure(solved.dispatch), single_errors(step)])
    member = np.concatenate([np.repeat(solvable, len(common)), weak_member])
    sensitivity = np.vstack([np.tile(common, (len(solvable), 1)), np.nan_to_num(weak_sensitivity)])
    unit, rms = unit_errors(step, sensitivity)
    order = np.argsort(member, kind="stable")
    order = order[rms[order] > STILL]
    member, errors, is_weak = member[order], radius(step) * unit[order], order >= len(solvable) * len(common)

    bend, of_weak, largest = np.zeros((3, *solved.at_forecast.quantities.shape))
    folding, worst_pair = np.zeros(len(member)), np.zeros(bend.shape, np.int32)
    own = np.arange(len(member))
    if borrowed is not None:
        first_pair, is_borrowed = np.searchsorted(member, borrowed.member), np.isin(member, borrowed.member)
        bend[borrowed.member] = borrowed.intact.bend + borrowed.allowance
        worst_pair[borrowed.member] = borrowed.intact.worst_pair + first_pair[:, None]
        own, folding[is_borrowed] = own[~is_borrowed], np.tile(borrowed.intact.folding, len(first_pair))
    for pairs in (own[some] for some in solved.batches(len(own))):
        even, folding[pairs] = _bends(solved, member[pairs], errors[pairs])
        for pair, even_part in zip(pairs.tolist(), even, strict=True):
            stressed = member[pair]
            worst_pair[stressed, even_part >= largest[stressed]] = pair
            np.maximum(largest[stressed], even_part, out=largest[stressed])
            if is_weak[pair]:
                np.maximum(of_weak[stressed], even_part, out=of_weak[stressed])
            else:
                bend[stressed] += even_part
    bend += of_weak
    return Stress(member, errors, folding, is_weak, bend, worst_pair)


def typical_bend(solved: SolvedStates) -> Floats:
    """By quantity of the first member: its even parts under typical errors, taken out to the stress."""
    typical, far = typical_errors(solved.step), radius(solved.step) ** 2
    quantity = np.arange(solved.at_forecast.quantities.shape[1])
    even = np.nan_to_num(typical_parts(solved, np.zeros_like(quantity), quantity)[0])
    largest = _bends(solved, np.zeros(len(typical), np.int64), typical)[0].max(axis=0)
    return np.minimum(np.abs(even.mean(axis=1)) + far * even.std(axis=1), far * largest)


def typical_parts(solved: SolvedStates, member: Ints, quantity: Ints) -> tuple[Floats, Floats]:
    """[quantity, pair]: the even and the odd parts of the deviations under the typical errors."""
    typical = typical_errors(solved.step)
    members, place = np.unique(member, return_inverse=True)
    points = 2 * len(typical)
    errors = np.tile(np.vstack([typical, -typical]), (len(members), 1))
    row, quantities = np.broadcast_arrays(place[:, None] * points + np.arange(points), quantity[:, None])
    ahead, behind = np.hsplit(solved.deviations(np.repeat(members, points), errors, row, quantities), 2)
    return (ahead + behind) / 2, (ahead - behind) / 2


def _bends(solved: SolvedStates, member: Ints, errors: Floats, size: float = 1.0) -> tuple[Floats, Floats]:
    """[pair, quantity]: the sizes of the even parts under ± errors; and each pair's `folding`."""
    both_ways = np.stack([errors, -errors], axis=1).reshape(2 * len(member), -1)
    both = solved.moved(np.repeat(member, 2), both_ways, STRESSING)
    even = both.quantities[::2] + both.quantities[1::2]
    even *= 0.5
    even -= solved.at_forecast.quantities[member]
    np.fmax(np.abs(even, out=even), 0.0, out=even)  # 0 for a quantity that a state lacks

    there, back, at_forecast = both.voltage[::2], both.voltage[1::2], solved.at_forecast.voltage[member]
    pair, flow = np.nonzero((even > SLIGHT) & solved.is_flow(np.arange(even.shape[1])))
    ahead, behind, usual = (solved.phasors(voltage, pair, flow) for voltage in (there, back, at_forecast))
    even[pair, flow] = np.minimum(even[pair, flow], np.abs(ahead + behind - 2 * usual) / 2)

    folding = np.abs(there + back - 2 * at_forecast).max(axis=1) / (np.abs(there - back).max(axis=1) + 1e-4)
    failed = np.flatnonzero(~(both.converged[::2] & both.converged[1::2]))
    if len(failed) and size > LEAST_STRESS:
        share = RETREAT_PAST_CORNERS if solved.step.saturates else RETREAT
        even[failed] = _bends(solved, member[failed], share * errors[failed], share * size)[0] / share**2
    folding[failed] = np.inf
    return even, folding
