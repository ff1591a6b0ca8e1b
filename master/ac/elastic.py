"""Adds a step's rows to the master. Excess is priced: one slack for each side of a limit, shared by all
outages, and another for the intact state.
"""

from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Ints, no_ints
from acgrid.kernels.functionals import Terms
from master.ac.actions import NO_ACTIONS, ActionVariables, add_actions, at_centre
from master.ac.envelopes import NO_ENVELOPES, Envelopes, add_envelopes
from master.ac.intact import Block
from master.ac.shares import FIXED_SHARES, ShareVariables, add_shares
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
    slack: Ints  # by row: the variable that relieves it, or that it defines
    actions: ActionVariables
    shares: ShareVariables
    envelopes: Envelopes


NONE_POSED = PosedRows(NO_ROWS, no_ints(), no_ints(), NO_ACTIONS, FIXED_SHARES, NO_ENVELOPES)


def add_rows(
    builder: Builder, t: int, step: Step, block: Block, rows: Rows, centre: Dispatch, proximal: float
) -> PosedRows:
    """The constraints' bounds are still relative to the centre: `master.ac.posing` shifts them."""
    heads, key, acted = rows.heads, rows.heads.keys(step), at_centre(rows, centre)
    lower = np.where(heads.defines, acted, -np.inf)
    constraint = builder.constraints(t, key, lower, acted - heads.overshoot - heads.noise)
    slack = _add_slacks(builder, t, step, heads, key)

    builder.linear(constraint, slack, -1.0)
    builder.linear(constraint[rows.linear.row], block.variable[rows.linear.index], rows.linear.weight)
    squared = block.variable[rows.squared.index]
    builder.products(constraint[rows.squared.row], squared, squared, rows.squared.weight)
    shares = add_shares(builder, t, step, block.variable, np.unique(heads.state), centre)
    by_share = shares.of(heads.state[rows.shares.row], rows.shares)
    builder.linear(constraint[by_share.row], by_share.index, by_share.weight)
    _add_imbalances(builder, step, rows, constraint, slack, shares)
    builder.flows(constraint[rows.flows.row], block.first_end + rows.flows.index, rows.flows.weight)
    builder.squares(
        constraint[rows.squares.row], block.first_end + rows.squares.index, rows.squares.weight, rows.offset
    )
    if rows.norms is not None:
        utilisation = block.variable[step.vector.columns(UTILISATION)[step.errors.source[step.curtailable]]]
        terms = replace(rows.norms, row=constraint[rows.norms.row])
        builder.norms.append(Norms(terms, step.curtailable_moments, utilisation))
    actions = add_actions(builder, t, step, rows, constraint, centre, proximal)
    envelopes = add_envelopes(builder, t, step, rows, constraint, slack, shares)
    return PosedRows(rows, constraint, slack, actions, shares, envelopes)


def _add_imbalances(
    builder: Builder, step: Step, rows: Rows, constraint: Ints, defined: Ints, shares: ShareVariables
) -> None:
    """Where a state has lost a balancer, both a share and the imbalance move far, so their product counts."""
    limits, terms, heads = step.limits, rows.imbalances, rows.heads.take(rows.imbalances.row)
    per_share = limits.sign[heads.subject] * limits.per_share[heads.subject]
    own = shares.of(heads.state, Terms(np.arange(len(terms)), limits.balancer[heads.subject], per_share))
    own = own.take(np.isin(own.index, shares.rescaled))
    builder.products(constraint[terms.row[own.row]], own.index, defined[terms.index[own.row]], own.weight)
    others = terms.take(np.delete(np.arange(len(terms)), own.row))
    builder.linear(constraint[others.row], defined[others.index], others.weight)


def _add_slacks(builder: Builder, t: int, step: Step, heads: Heads, key: Ints) -> Ints:
    slack = np.empty(len(heads), np.int64)
    slack[heads.is_limit] = _add_excesses(builder, t, step, heads.take(heads.is_limit))
    slack[heads.defines] = builder.variables(t, key[heads.defines], -np.inf, np.inf, 0.0)
    pursuit = heads.kind == RowKind.PURSUIT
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
