"""Adds a step's rows to the master. Excess is priced: one slack for each side of a limit, shared by all
outages, and another for the intact state.
"""

from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.network.assets import Dispatch
from contingency.outages import INTACT
from contingency.rows import PURSUIT, Rows
from contingency.step import Step
from master.ac_block import Block
from master.actions import NO_MOVES, Moves, add_actions, at_centre
from master.builder import Builder
from master.keys import check_keys, keys, state_keys
from master.nlp import Functions, Norms, Problem

PURSUIT_WEIGHT = 20.0  # p.u. of excess that it is worth to make a whole outage solvable


@dataclass(frozen=True)
class Placed:
    """Where a step's rows lie in the problem."""

    constraint: Ints  # by row
    slack: Ints  # by row: the variable that relieves it, or that an imbalance's row defines
    moves: Moves


NOWHERE = Placed(np.zeros(0, np.int64), np.zeros(0, np.int64), NO_MOVES)


def add_rows(
    builder: Builder,
    t: int,
    step: Step,
    block: Block,
    rows: Rows,
    price: float,
    centre: Dispatch,
    proximal: float,
) -> Placed:
    """The constraints' bounds are still relative to the dispatch: see `anchor`."""
    limit, states, checks = rows.check >= 0, state_keys(step), check_keys(step)
    key = keys("row", states[rows.state], np.where(limit, checks[rows.check], rows.check.astype(np.uint64)))
    pursuit, imbalance, shift = rows.check == PURSUIT, rows.check < PURSUIT, at_centre(rows, centre)
    constraint = builder.constraints(t, key, np.where(imbalance, shift, -np.inf), shift - rows.overshoot)

    sides, side = np.unique(
        2 * step.limits.side[rows.check[limit]] + (rows.state[limit] != INTACT), return_inverse=True
    )
    excess = np.zeros(len(sides))
    np.maximum.at(excess, side, rows.overshoot[limit])
    slack = np.empty(len(rows), np.int64)
    slack[limit] = builder.variables(
        t, keys("excess", checks[sides // 2], sides % 2), 0.0, np.inf, excess, price
    )[side]
    slack[imbalance] = builder.variables(t, key[imbalance], -np.inf, np.inf, 0.0)
    slack[pursuit] = builder.variables(
        t, key[pursuit], 0.0, np.inf, rows.overshoot[pursuit], PURSUIT_WEIGHT * price
    )

    builder.linear(constraint, slack, -1.0)
    builder.linear(constraint[rows.linear.row], block.variable[rows.linear.index], rows.linear.weight)
    builder.linear(constraint[rows.imbalances.row], slack[rows.imbalances.index], rows.imbalances.weight)
    builder.flows(constraint[rows.flows.row], block.first_end + rows.flows.index, rows.flows.weight)
    builder.squares(
        constraint[rows.squares.row], block.first_end + rows.squares.index, rows.squares.weight, rows.offset
    )
    utilisation = block.variable[step.columns.utilisation + step.errors.source[step.curtailable]]
    for spreads in rows.spreads:
        builder.norms.append(
            Norms(replace(spreads, row=constraint[spreads.row]), step.curtailable_moments, utilisation)
        )
    return Placed(constraint, slack, add_actions(builder, t, step, rows, constraint, centre, proximal))


def anchor(problem: Problem, first: int, centre: Floats) -> Problem:
    """Shift the bounds of the constraints from `first` on by their values at the dispatch, with no slack."""
    shift = Functions(problem).constraints(np.pad(centre, (0, len(problem.variables) - len(centre))))
    shift[:first] = 0
    constraints = problem.constraints
    moved = replace(constraints, lower=constraints.lower + shift, upper=constraints.upper + shift)
    return replace(problem, constraints=moved)
