"""Adds a step's rows to the master. Excess is priced: one slack for each side of a limit, shared by all
outages, and another for the intact state.
"""

from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Floats, Ints
from contingency.outages import INTACT
from contingency.rows import Rows
from contingency.step import Step
from master.ac_block import Block
from master.builder import Builder
from master.keys import check_keys, keys, state_keys
from master.nlp import Functions, Norms, Problem


@dataclass(frozen=True)
class Placed:
    """Where a step's rows lie in the problem."""

    constraint: Ints  # by row
    slack: Ints  # by row: the variable that relieves it, or that an imbalance's row defines


NOWHERE = Placed(np.zeros(0, np.int64), np.zeros(0, np.int64))


def add_rows(builder: Builder, t: int, step: Step, block: Block, rows: Rows, price: float) -> Placed:
    """The constraints' bounds are still relative to the dispatch: see `anchor`."""
    limit, states, checks = rows.check >= 0, state_keys(step), check_keys(step)
    key = keys("row", states[rows.state], np.where(limit, checks[rows.check], rows.check.astype(np.uint64)))
    constraint = builder.constraints(t, key, np.where(limit, -np.inf, 0.0), -rows.overshoot)

    sides, side = np.unique(
        2 * step.limits.side[rows.check[limit]] + (rows.state[limit] != INTACT), return_inverse=True
    )
    excess = np.zeros(len(sides))
    np.maximum.at(excess, side, rows.overshoot[limit])
    slack = np.empty(len(rows), np.int64)
    slack[limit] = builder.variables(
        t, keys("excess", checks[sides // 2], sides % 2), 0.0, np.inf, excess, price
    )[side]
    slack[~limit] = builder.variables(t, key[~limit], -np.inf, np.inf, 0.0)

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
    return Placed(constraint, slack)


def anchor(problem: Problem, first: int, centre: Floats) -> Problem:
    """Shift the bounds of the constraints from `first` on by their values at the dispatch, with no slack."""
    shift = Functions(problem).constraints(np.pad(centre, (0, len(problem.variables) - len(centre))))
    shift[:first] = 0
    constraints = problem.constraints
    moved = replace(constraints, lower=constraints.lower + shift, upper=constraints.upper + shift)
    return replace(problem, constraints=moved)
