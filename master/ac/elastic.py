"""Adds a step's rows to the master. Excess is priced: one slack for each side of a limit, shared by all
outages, and another for the intact state.
"""

from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Ints, no_ints
from master.ac.actions import NO_ACTIONS, ActionVariables, add_actions, at_centre
from master.ac.intact import Block
from master.nlp.builder import Builder
from master.nlp.program import Norms
from problem.controls.utilisation import UTILISATION
from problem.dispatch import Dispatch
from problem.findings import slack_of
from problem.keys import keys
from problem.rows import NO_ROWS, Heads, RowKind, Rows
from problem.step import Step
from problem.tuning import TUNING


@dataclass(frozen=True)
class PosedRows:
    """A step's rows, and where they lie in the program."""

    rows: Rows
    constraint: Ints  # by row
    slack: Ints  # by row: the variable that relieves it, or that an imbalance's row defines
    actions: ActionVariables


NONE_POSED = PosedRows(NO_ROWS, no_ints(), no_ints(), NO_ACTIONS)


def add_rows(
    builder: Builder, t: int, step: Step, block: Block, rows: Rows, centre: Dispatch, proximal: float
) -> PosedRows:
    """The constraints' bounds are still relative to the centre: `master.ac.posing` shifts them."""
    heads, key, acted = rows.heads, rows.heads.keys(step), at_centre(rows, centre)
    lower = np.where(heads.kind == RowKind.IMBALANCE, acted, -np.inf)
    constraint = builder.constraints(t, key, lower, acted - heads.overshoot - heads.noise)
    slack = _add_slacks(builder, t, step, heads, key)

    builder.linear(constraint, slack, -1.0)
    builder.linear(constraint[rows.linear.row], block.variable[rows.linear.index], rows.linear.weight)
    builder.linear(constraint[rows.imbalances.row], slack[rows.imbalances.index], rows.imbalances.weight)
    builder.flows(constraint[rows.flows.row], block.first_end + rows.flows.index, rows.flows.weight)
    builder.squares(
        constraint[rows.squares.row], block.first_end + rows.squares.index, rows.squares.weight, rows.offset
    )
    if rows.norms is not None:
        utilisation = block.variable[step.vector.columns(UTILISATION)[step.errors.source[step.curtailable]]]
        terms = replace(rows.norms, row=constraint[rows.norms.row])
        builder.norms.append(Norms(terms, step.curtailable_moments, utilisation))
    return PosedRows(
        rows, constraint, slack, add_actions(builder, t, step, rows, constraint, centre, proximal)
    )


def _add_slacks(builder: Builder, t: int, step: Step, heads: Heads, key: Ints) -> Ints:
    slack = np.empty(len(heads), np.int64)
    slack[heads.is_limit] = _add_excesses(builder, t, step, heads.take(heads.is_limit))
    imbalance, pursuit = heads.kind == RowKind.IMBALANCE, heads.kind == RowKind.PURSUIT
    slack[imbalance] = builder.variables(t, key[imbalance], -np.inf, np.inf, 0.0)
    price = TUNING.pursuit_weight * step.excess_price
    slack[pursuit] = builder.variables(t, key[pursuit], 0.0, np.inf, heads.overshoot[pursuit], price)
    return slack


def _add_excesses(builder: Builder, t: int, step: Step, heads: Heads) -> Ints:
    """Each starts at the largest overshoot of its rows."""
    after_outage, side = slack_of(step.limits, heads.pairs)
    _, first, shared = np.unique(2 * side + after_outage, return_index=True, return_inverse=True)
    start = np.zeros(len(first))
    np.maximum.at(start, shared, heads.overshoot)
    key = keys("excess", step.limits.keys[side[first]], after_outage[first])
    return builder.variables(t, key, 0.0, np.inf, start, step.excess_prices[after_outage[first]])[shared]
