"""Adds a step's cuts to the master. Excess is priced: one slack for each side of a limit, shared by all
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
from problem.cuts import NO_CUTS, CutKind, Cuts, Heads
from problem.dispatch import Dispatch
from problem.findings import slack_of
from problem.keys import keys
from problem.step import Step
from problem.tuning import TUNING


@dataclass(frozen=True)
class PosedCuts:
    """A step's cuts, and where they lie in the program."""

    cuts: Cuts
    constraint: Ints  # by cut
    slack: Ints  # by cut: the variable that takes its excess, or that it defines
    actions: ActionVariables
    shares: ShareVariables
    envelopes: Envelopes


NONE_POSED = PosedCuts(NO_CUTS, no_ints(), no_ints(), NO_ACTIONS, FIXED_SHARES, NO_ENVELOPES)


def add_cuts(
    builder: Builder, t: int, step: Step, block: Block, cuts: Cuts, centre: Dispatch, proximal: float
) -> PosedCuts:
    """The constraints' bounds are still relative to the centre: `master.ac.posing` shifts them."""
    heads, key, acted = cuts.heads, cuts.heads.keys(step), at_centre(cuts, centre)
    lower = np.where(heads.defines, acted, -np.inf)
    constraint = builder.constraints(t, key, lower, acted - heads.overshoot - heads.noise)
    slack = _add_slacks(builder, t, step, heads, key)

    builder.linear(constraint, slack, -1.0)
    builder.linear(constraint[cuts.linear.row], block.variable[cuts.linear.index], cuts.linear.weight)
    squared = block.variable[cuts.squared.index]
    builder.products(constraint[cuts.squared.row], squared, squared, cuts.squared.weight)
    shares = add_shares(builder, t, step, block.variable, np.unique(heads.state), centre)
    by_share = shares.of(heads.state[cuts.shares.row], cuts.shares)
    builder.linear(constraint[by_share.row], by_share.index, by_share.weight)
    _add_imbalances(builder, step, cuts, constraint, slack, shares)
    builder.flows(constraint[cuts.flows.row], block.first_end + cuts.flows.index, cuts.flows.weight)
    builder.squares(
        constraint[cuts.squares.row], block.first_end + cuts.squares.index, cuts.squares.weight, cuts.offset
    )
    if cuts.norms is not None:
        utilisation = block.variable[step.vector.columns(UTILISATION)[step.errors.source[step.curtailable]]]
        terms = replace(cuts.norms, row=constraint[cuts.norms.row])
        builder.norms.append(Norms(terms, step.curtailable_moments, utilisation))
    actions = add_actions(builder, t, step, block.variable, cuts, constraint, centre, proximal)
    envelopes = add_envelopes(builder, t, step, cuts, constraint, slack, shares)
    return PosedCuts(cuts, constraint, slack, actions, shares, envelopes)


def _add_imbalances(
    builder: Builder, step: Step, cuts: Cuts, constraint: Ints, defined: Ints, shares: ShareVariables
) -> None:
    """Where a state has lost a balancer, both a share and the imbalance move far, so their product counts."""
    is_shared = cuts.heads.by_check(step.limits.sharing)[cuts.imbalances.row]
    terms, unshared = cuts.imbalances.take(is_shared), cuts.imbalances.take(~is_shared)
    limits, heads = step.limits, cuts.heads.take(terms.row)
    per_share = limits.sign[heads.subject] * limits.per_share[heads.subject]
    rescaled = shares.of(heads.state, Terms(np.arange(len(terms)), limits.balancer[heads.subject], per_share))
    rescaled = rescaled.take(np.isin(rescaled.index, shares.rescaled))
    builder.products(
        constraint[terms.row[rescaled.row]],
        rescaled.index,
        defined[terms.index[rescaled.row]],
        rescaled.weight,
    )
    others = terms.take(np.delete(np.arange(len(terms)), rescaled.row)) + unshared
    builder.linear(constraint[others.row], defined[others.index], others.weight)


def _add_slacks(builder: Builder, t: int, step: Step, heads: Heads, key: Ints) -> Ints:
    slack = np.empty(len(heads), np.int64)
    slack[heads.is_limit] = _add_excesses(builder, t, step, heads.take(heads.is_limit))
    cost = step.excess_price * (heads.kind == CutKind.COST)[heads.defines]
    slack[heads.defines] = builder.variables(t, key[heads.defines], -np.inf, np.inf, 0.0, cost)
    switch = heads.kind == CutKind.SWITCH
    slack[switch] = builder.variables(t, key[switch], 0.0, np.inf, 0.0)
    pursuit = heads.kind == CutKind.PURSUIT
    price = TUNING.pursuit_weight * step.excess_price
    slack[pursuit] = builder.variables(t, key[pursuit], 0.0, np.inf, heads.overshoot[pursuit], price)
    return slack


def _add_excesses(builder: Builder, t: int, step: Step, heads: Heads) -> Ints:
    """Each starts at the largest overshoot of its cuts."""
    after_outage, side = slack_of(step.limits, heads.pairs)
    _, first, shared = np.unique(2 * side + after_outage, return_index=True, return_inverse=True)
    start = np.zeros(len(first))
    np.maximum.at(start, shared, heads.overshoot)
    key = keys("excess", step.limits.keys[side[first]], after_outage[first])
    return builder.variables(t, key, 0.0, np.inf, start, step.excess_prices[after_outage[first]])[shared]
