"""Rows for outages that have no power-flow solution.

The outage is applied at once, together with injections that undo it, so that the intact voltages solve it.
Those injections are then withdrawn. If a share τ of them can go before the solution is lost, the row asks for
τ ≥ 1. Near that point every sensitivity is dominated by the collapse, so the grid's reactive losses q give

    dτ / dcontrol = −(∂q / ∂control) / (∂q / ∂τ).
"""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.kernels.functionals import NO_TERMS, Functionals, Terms
from acgrid.kernels.powerflow import PowerFlow
from acgrid.kernels.states import FREE, LIVE, OperatingPoints, Q
from acgrid.network.assets import Dispatch
from acgrid.network.flows import Flows, sum_by
from contingency.anchors import by_controls
from contingency.outages import INTACT
from contingency.rows import NEGLIGIBLE, NO_ROWS, PURSUIT, Rows, join_rows, typical_steps
from contingency.solved import Solved, batches
from contingency.step import Step

HALVINGS = 9
BEYOND = 0.03  # the row asks for this much more, so that the solution is not at the very edge


def pursue(step: Step, power_flow: PowerFlow, dispatch: Dispatch, numbers: Ints) -> Rows:
    return join_rows(
        [_pursue(step, power_flow, dispatch, batch) for batch in batches(step, numbers[numbers != INTACT])]
    )


def _pursue(step: Step, power_flow: PowerFlow, dispatch: Dispatch, numbers: Ints) -> Rows:
    solved = Solved(step, power_flow, dispatch, numbers, rough=True)
    grid, states, count = step.network.grid, solved.batch.states, len(numbers)
    given, power = states.buses[:, :, : Q + 1].copy(), Flows.at(grid.ends, dispatch.voltage).power
    drawn = np.array(
        [sum_by(grid.ends.near, power * closed[grid.ends.branch, 0], grid.buses) for closed in states.closed]
    )
    undoing = (np.stack([drawn.real, drawn.imag], axis=2) - given) * states.buses[:, :, [LIVE, FREE]]

    def inject(share: Floats) -> None:
        states.buses[:, :, : Q + 1] = given + (1 - share)[:, None, None] * undoing

    share, voltage = np.zeros(count), np.tile(dispatch.voltage, (count, 1))
    for halving in range(1, HALVINGS + 1):
        inject(share + 0.5**halving)
        found = power_flow.solve(states, voltage, fall_back=False)
        share, voltage = (
            share + 0.5**halving * found.converged,
            np.where(found.converged[:, None], found.voltage, voltage),
        )
    inject(share)
    solved.solutions = OperatingPoints(voltage, np.zeros(states.reference.shape), np.ones(count, bool))

    state, end = np.nonzero(states.closed[:, grid.ends.branch, 0] * states.buses[:, grid.ends.near, LIVE])
    losses = Functionals(np.arange(count), Terms(state, end, np.full(len(end), 1j)), NO_TERMS, NO_TERMS)
    adjoint = solved.linearisation.by_all_inputs(losses)
    falling = np.einsum("sbk,sbk->s", adjoint, undoing)  # −∂q/∂τ
    usable = np.flatnonzero(falling < 0)
    slope = -by_controls(solved, usable, adjoint[usable], np.full(len(usable), -1)) / falling[usable, None]
    row, control = np.nonzero(np.abs(slope) * typical_steps(step) > 10 * NEGLIGIBLE)
    return replace(
        NO_ROWS,
        state=numbers[usable],
        check=np.full(len(usable), PURSUIT),
        overshoot=1 + BEYOND - share[usable],
        scale=np.ones(len(usable)),
        price=np.zeros(len(usable)),
        linear=Terms(row, step.controls[control], slope[row, control]),
    )
