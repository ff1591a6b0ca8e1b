"""Cuts for outages that have no power-flow solution.

The outage is applied at once, together with injections that undo it, so that the intact voltages solve it.
Those injections are then withdrawn. If a share τ of them can go before the solution is lost, the cut asks for
τ ≥ 1. Near that point every sensitivity is dominated by the collapse, so the grid's reactive losses q give

    dτ / d(set point) = −(∂q / ∂(set point)) / (∂q / ∂τ).
"""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.kernels.functionals import Terms
from acgrid.kernels.states import FREE, LIVE, OperatingPoints, Q, States
from acgrid.network.flows import Flows, sum_by
from contingency.grid.batches import batches
from contingency.grid.solved import ROUGH, SolvedBatch, StateSolver
from problem.cuts import CutKind, Cuts, Heads, join_cuts
from problem.tuning import TUNING

HALVINGS = 9


def pursue(solver: StateSolver, states: Ints) -> Cuts:
    outages = states[~solver.step.outages.intact[states]]
    return join_cuts([_pursue(solver, numbers) for numbers in batches(solver.step, outages)])


def _pursue(solver: StateSolver, numbers: Ints) -> Cuts:
    vector, unsolved = solver.step.vector, solver.solve(numbers, ROUGH)
    undoing = _undoing(unsolved)
    reached, edge = _furthest(unsolved, undoing)
    adjoint = edge.collapse_adjoint()
    falling = np.einsum("sbk,sbk->s", adjoint, undoing)  # −∂q/∂τ
    usable = np.flatnonzero(falling < 0)
    slope = -edge.by_set_points(usable, adjoint[usable]) / falling[usable, None]
    cut, set_point = np.nonzero(
        np.abs(slope) * vector.typical_step[vector.set_points] > 10 * TUNING.negligible
    )
    heads = Heads.of(
        CutKind.PURSUIT, numbers[usable], 0, 1 + TUNING.pursuit_beyond - reached[usable], 1.0, 0.0
    )
    return Cuts(heads, linear=Terms(cut, vector.set_points[set_point], slope[cut, set_point]))


def _undoing(unsolved: SolvedBatch) -> Floats:
    """[member, bus, P or Q]: the injections with which the intact voltages solve each state."""
    grid, states = unsolved.step.network.grid, unsolved.batch.states
    power = Flows.at(grid.ends, unsolved.dispatch.voltage).power
    closed = states.closed[:, grid.ends.branch, 0]
    drawn = np.array([sum_by(grid.ends.near, power * own, grid.buses) for own in closed])
    lacking = np.stack([drawn.real, drawn.imag], axis=2) - states.buses[:, :, : Q + 1]
    return lacking * states.buses[:, :, [LIVE, FREE]]


def _furthest(unsolved: SolvedBatch, undoing: Floats) -> tuple[Floats, SolvedBatch]:
    """By bisection: each member's τ, and the states there."""
    states, count = unsolved.batch.states, len(unsolved.batch)

    def at(share: Floats) -> States:
        buses = states.buses.copy()
        buses[:, :, : Q + 1] += (1 - share)[:, None, None] * undoing
        return replace(states, buses=buses)

    share, voltage = np.zeros(count), np.tile(unsolved.dispatch.voltage, (count, 1))
    for halving in range(1, HALVINGS + 1):
        tried = unsolved.solver.power_flow.solve(at(share + 0.5**halving), voltage, fall_back=False)
        share = share + 0.5**halving * tried.converged
        voltage = np.where(tried.converged[:, None], tried.voltage, voltage)
    points = OperatingPoints(voltage, np.zeros(states.reference.shape), np.ones(count, bool))
    return share, replace(unsolved, batch=replace(unsolved.batch, states=at(share)), points=points)
