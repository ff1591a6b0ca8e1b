"""Cuts for outages that have no power-flow solution.

The outage is applied at once, together with injections that undo it, so that the intact voltages solve it.
Those injections are then withdrawn. If a share τ of them can go before the solution is lost, the cut asks for
τ ≥ 1. Near that point every sensitivity is dominated by the collapse, so the grid's reactive losses q give

    dτ / d(set point) = −(∂q / ∂(set point)) / (∂q / ∂τ).
"""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Complexes, Floats, Ints
from acgrid.kernels.functionals import Terms
from acgrid.kernels.states import FREE, LIVE, Q
from acgrid.network.flows import Flows, sum_by
from contingency.cuts.models import action_terms, by_amounts
from contingency.grid.solved import ROUGH, SolvedBatch, StateSolver
from contingency.margins.states import PROBING
from problem.cuts import CutKind, Cuts, Heads, join_cuts
from problem.tuning import TUNING

HALVINGS = 9


def pursue(solver: StateSolver, states: Ints) -> Cuts:
    outages = states[~solver.step.outages.intact[states]]
    return join_cuts([_pursue(solver, numbers) for numbers in solver.groups(outages)])


def _pursue(solver: StateSolver, numbers: Ints) -> Cuts:
    vector, unsolved = solver.step.vector, solver.solve(numbers, ROUGH)
    undoing = _undoing(unsolved)
    reached, edge = _furthest(unsolved, undoing)
    adjoint = edge.collapse_adjoint()
    falling = np.einsum("sbk,sbk->s", adjoint[:, : undoing.shape[1]], undoing)  # −∂q/∂τ
    usable = np.flatnonzero(falling < 0)
    slope = -edge.by_set_points(usable, adjoint[usable]) / falling[usable, None]
    effect = np.abs(slope) * vector.typical_step[vector.set_points]
    cut, set_point = np.nonzero(effect > 10 * TUNING.negligible)
    still_to_go = 1 + TUNING.pursuit_beyond - reached[usable]
    heads = Heads.of(CutKind.PURSUIT, numbers[usable], 0, still_to_go, 1.0, 0.0)
    by_amount = -by_amounts(solver.step, edge.input_slopes(usable, adjoint[usable])) / falling[usable, None]
    actions = action_terms(solver.step, heads.state, by_amount)
    sheds = actions.take(actions.index >= solver.step.amounts.of_sheds.start)
    return Cuts(heads, Terms(cut, vector.set_points[set_point], slope[cut, set_point]), actions=sheds)


def _undoing(unsolved: SolvedBatch) -> Floats:
    """[member, bus, P or Q]: the injections with which the intact voltages solve each state."""
    grid, states = unsolved.step.network.grid, unsolved.posed.states
    power = Flows.at(grid.ends, unsolved.dispatch.voltage).power
    closed = states.closed[:, grid.ends.branch, 0]
    drawn = np.array([sum_by(grid.ends.near, power * is_closed, grid.buses) for is_closed in closed])
    lacking = np.stack([drawn.real, drawn.imag], axis=2) - states.buses[:, :, : Q + 1]
    return lacking * states.buses[:, :, [LIVE, FREE]]


def _furthest(unsolved: SolvedBatch, undoing: Floats) -> tuple[Floats, SolvedBatch]:
    """By bisection: each member's τ, and the states there."""
    solver, posed = unsolved.solver, unsolved.posed

    def at(share: Floats, start: Complexes) -> SolvedBatch:
        buses = posed.states.buses.copy()
        buses[:, :, : Q + 1] += (1 - share)[:, None, None] * undoing
        return solver.solve_posed(replace(posed, states=replace(posed.states, buses=buses)), start, PROBING)

    share, voltage = np.zeros(len(posed)), np.tile(unsolved.dispatch.voltage, (len(posed), 1))
    for halving in range(1, HALVINGS + 1):
        tried = at(share + 0.5**halving, voltage).points
        share = share + 0.5**halving * tried.converged
        voltage = np.where(tried.converged[:, None], tried.voltage, voltage)
    return share, at(share, voltage)
