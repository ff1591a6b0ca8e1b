"""Cuts that foresee a bus's switching.

A tangent knows only the buses that are at a limit now. Where one more switching bus makes a check worse, the
check has a corner, and the rounds would zigzag across it. So such a bus gets a cut of its own, for y ≥ 0: how
far its Q would pass its limit if it still held its voltage, or how far a released bus would pass its set
point. The bus's switching then undoes y, which adds to the check

    −side · y · (∂check / ∂input) / (∂quantity / ∂input),

where the input is the voltage that the bus holds, or the Q that it gives. Switching that helps is left out,
as that corner is not convex.
"""

from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Bools, Floats, Ints, rank
from acgrid.kernels.active_set import REACTANCE
from acgrid.kernels.functionals import NO_TERMS, Terms
from acgrid.kernels.states import HIGH, HOLDS, LOW
from acgrid.network.ordering import ragged
from acgrid.table import Table
from contingency.cuts.models import anchored_model
from contingency.grid.solved import SolvedBatch
from contingency.margins.linear import Assessment
from problem.controls.voltages import MAGNITUDE
from problem.cuts import CutKind, Cuts, Heads, join_cuts, switch_subject
from problem.tuning import TUNING


@dataclass(frozen=True)
class _Switches(Table):
    """The ways in which the buses of some states can switch."""

    member: Ints
    bus: Ints
    side: Floats  # the sign of the limit that it reaches or leaves
    quantity: Ints  # its Q if it holds its voltage, and else that voltage
    distance: Floats  # of that quantity from switching
    input_step: Floats  # how far the switching may move its input in a round


def with_switching(cuts: Cuts, solved: SolvedBatch, intact: SolvedBatch, assessed: Assessment) -> Cuts:
    """The gradients of sampled checks have their switching already."""
    step, limits = solved.step, solved.step.limits
    if solved.is_intact or not step.switches_when_intact:
        return cuts
    is_near = (assessed.overshoot > -TUNING.near * assessed.scale) & ~limits.of_imbalance[assessed.check]
    near = np.setdiff1d(np.flatnonzero(is_near), assessed.sampled)
    switches = _within_a_step(solved)
    if len(near) == 0 or len(switches) == 0:
        return cuts
    check = assessed.check[near]
    by_input = (
        limits.sign[check, None] * solved.adjoint(assessed.member[near], limits.quantity[check])[:, :, 1]
    )
    place, switch = ragged(
        np.searchsorted(switches.member, np.arange(len(solved.batch) + 1)), assessed.member[near]
    )
    cut, harm = near[place], -switches.side[switch] * by_input[place, switches.bus[switch]]
    matters = _matter(assessed, cut, harm * switches.input_step[switch], switches, switch)
    if not matters.any():
        return cuts
    chosen, switch = np.unique(switch[matters], return_inverse=True)
    switches, cut, harm = switches.take(chosen), cut[matters], harm[matters]
    adjoint = solved.adjoint(switches.member, switches.quantity)
    stiffness = adjoint[np.arange(len(switches)), switches.bus, 1]
    weight = harm / np.where(stiffness > 0, stiffness, np.inf)[switch]  # it is positive but near a collapse
    per_scale = np.full(len(switches), 1.0)
    np.maximum.at(per_scale, switch, weight / assessed.scale[cut])
    joined = join_cuts([cuts, _cuts_of(solved, intact, switches, adjoint, 1 / per_scale)])
    return replace(joined, imbalances=joined.imbalances + Terms(cut, len(cuts) + switch, weight))


def _within_a_step(solved: SolvedBatch) -> _Switches:
    """Sorted by member."""
    layout, (bus, set_point, q_range) = solved.step.layout, solved.posed.states.regulators
    holds, sides = (solved.points.side == HOLDS)[:, :, None], np.array([-1.0, 1.0])
    q, voltage = (solved.quantities[:, first + bus, None] for first in (layout.reactive, layout.voltage))
    from_set_point = np.where(
        solved.points.side[:, :, None] == sides, sides * (set_point[:, None] - voltage), np.inf
    )
    distance = np.where(holds, sides * (q_range[:, :, [LOW, HIGH]] - q), from_set_point).clip(min=0.0)
    in_voltage = TUNING.switching_step - distance * np.where(holds, REACTANCE, 1.0)
    member, k, side = np.nonzero(in_voltage > 0)
    holding = holds[member, k, 0]
    quantity = np.where(holding, layout.reactive, layout.voltage) + bus[k]
    of_voltage, span = in_voltage[member, k, side], q_range[member, k, HIGH] - q_range[member, k, LOW]
    input_step = np.where(holding, of_voltage, np.minimum(of_voltage / REACTANCE, span))
    return _Switches(member, bus[k], sides[side], quantity, distance[member, k, side], input_step)


def _matter(assessed: Assessment, cut: Ints, effect: Floats, switches: _Switches, switch: Ints) -> Bools:
    """Which pairs of a cut and a switch to model, given what the switch may add to the cut in a round."""
    beyond = (effect + np.minimum(assessed.overshoot[cut], 0.0)) / assessed.scale[cut]
    matters = beyond > TUNING.minor_at_limits
    worth = np.bincount(switch, beyond * matters, len(switches))
    return matters & (rank(switches.member, worth) < TUNING.most_switches)[switch]


def _cuts_of(
    solved: SolvedBatch, intact: SolvedBatch, switches: _Switches, adjoint: Floats, scale: Floats
) -> Cuts:
    step, every = solved.step, np.arange(len(switches))
    is_released = switches.quantity < step.layout.reactive
    subject = switch_subject(switches.bus, switches.side > 0, is_released)
    heads = Heads.of(CutKind.SWITCH, solved.numbers[switches.member], subject, -switches.distance, scale, 0.0)
    at_centre = replace(heads, overshoot=np.zeros(len(heads)))
    model, _ = anchored_model(solved, intact, switches.member, switches.quantity, at_centre, adjoint)
    set_points = Terms(every, step.vector.columns(MAGNITUDE)[switches.bus], -switches.side).take(is_released)
    return Cuts(heads, set_points).plus(replace(model, minor=NO_TERMS), every, switches.side)
