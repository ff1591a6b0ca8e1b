"""Cuts for how far the errors move an imbalance, up or down: its spread.

Curtailment, power ratios and the losses all act on a balancer's margin through that one number. So
they are stated once for each state, and the envelopes of its many balancers stay sparse.
"""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.kernels.functionals import Terms
from contingency.cuts.curtailment import curtailment_terms
from contingency.cuts.models import margin_by_set_points
from contingency.cuts.response import design_errors, margin_by_shares, share_terms, with_ratios
from contingency.grid.solved import SolvedBatch
from contingency.margins.linear import Assessment
from contingency.screen.imbalances import imbalances_of
from problem.controls.response import POWER_RATIO
from problem.cuts import CutKind, Cuts, Expectation, Heads, join_cuts, spread_subject
from risk.budget import Budgets

PROBABILITY = 0.01  # the spread is the quantile at this; only its relative change counts
LEAST, LEAST_FOR_COST = 1e-12, 1e-4  # p.u.


def spread_cuts(
    solved: SolvedBatch, assessed: Assessment, origin: Ints, of_cost: bool = False
) -> tuple[Cuts, Floats]:
    """For the imbalance and the direction of each of the checks `origin`; and the spreads themselves."""
    step, whole, every = solved.step, _as_whole_imbalance(solved, assessed, origin), np.arange(len(origin))
    island = step.limits.quantity[whole.check] - step.layout.imbalance
    subject = spread_subject(island, whole.factor > 0, of_cost)
    heads = Heads.of(CutKind.SPREAD, whole.pairs.state, subject, 0.0, 1.0, 0.0)
    linear, norms = curtailment_terms(solved, whole, np.ones(len(whole), bool))
    cuts = Cuts(heads, linear + margin_by_set_points(solved, whole, every), norms=norms)
    towards = design_errors(solved, whole, every)
    if step.response.shares:
        cuts = replace(cuts, shares=share_terms(margin_by_shares(solved, whole, towards), whole.scale))
    if POWER_RATIO.decided(step):
        cuts = with_ratios(cuts, solved, whole, np.zeros(len(whole)), towards)
        cuts = replace(cuts, linear=cuts.linear + cuts.minor, minor=cuts.minor.take(every[:0]))
    return cuts, np.maximum(np.maximum(whole.margin, whole.deviations.std), LEAST)


def with_expectation(cuts: Cuts, solved: SolvedBatch, assessed: Assessment) -> Cuts:
    """An imbalance grows as the mean of its two spreads does."""
    imbalances, limits = imbalances_of(solved), solved.step.limits
    active = np.flatnonzero(limits.of_units[assessed.check])
    if imbalances is None or len(active) == 0:
        return cuts
    island = limits.quantity[assessed.check[active]] - solved.step.layout.imbalance
    _, first = np.unique(2 * island + (limits.sign[assessed.check[active]] > 0), return_index=True)
    spreads, spread = spread_cuts(solved, assessed, active[first], of_cost=True)
    both_ways = np.bincount(island[first], spread)[island[first]]
    growth = Terms(np.arange(len(first)), island[first], 1 / np.maximum(both_ways, LEAST_FOR_COST))
    return join_cuts([cuts, replace(spreads, expectation=Expectation(imbalances, growth))])


def _as_whole_imbalance(solved: SolvedBatch, assessed: Assessment, origin: Ints) -> Assessment:
    """The margins of those checks, if each had a share of 1 and nothing but a probability for its rule."""
    errors, count, source = solved.step.errors, len(origin), assessed.source[origin]
    direction, sensitivity = solved.step.limits.sign[assessed.check[origin]], assessed.sensitivity[source]
    exposed = direction[:, None] * sensitivity * errors.exposure(solved.dispatch)
    whole = replace(
        assessed,
        pairs=assessed.pairs.take(origin),
        member=assessed.member[origin],
        scale=np.ones(count),
        room=np.zeros(count),
        budgets=Budgets.of_probability(np.full(count, PROBABILITY)),
        source=source,
        factor=direction,
    ).with_deviations(errors.distribution.project(exposed))
    return replace(whole, linear_margin=whole.margin)
