"""The cut for what the response of saturating units costs: their reserves, and what stopping at a limit
changes of the expected cost.

Both are sums Σ weight · move over the units, at a few values of the imbalance. Those values grow with the
imbalance's spread on their side.
"""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats
from acgrid.kernels.balancing import Balancers
from acgrid.kernels.functionals import Terms
from contingency.cuts.spreads import spread_cuts
from contingency.grid.solved import SolvedBatch
from contingency.margins.linear import Assessment
from contingency.screen.imbalances import imbalances_of
from contingency.screen.reserves import (
    buys_from_saturating_units,
    prices_of_moves,
    reserve_cost,
    totals_at_margins,
)
from problem.controls.response import RELIEF_SHARES, SHARES
from problem.controls.units import ACTIVE_POWER
from problem.cuts import COST_SUBJECT, CutKind, Cuts, Heads, join_cuts
from problem.expected_cost import Imbalances, cost_of_moves, plain_moves
from problem.saturation import imbalance_for, intact_balancers, intact_moves, move_slopes
from problem.shares import holding_part, with_mean_shares


@dataclass(frozen=True)
class _Cost:
    value: float  # $/h
    by_column: Floats
    by_growth: Floats  # [up, down][island]: by the relative growth of the imbalance on that side


def with_response_cost(cuts: Cuts, solved: SolvedBatch, assessed: Assessment) -> Cuts:
    step, limits = solved.step, solved.step.limits
    pooled = np.flatnonzero(limits.pooled[assessed.check])
    if len(pooled) == 0 or len(step.errors) == 0:
        return cuts
    costs = [_of_reserves(solved, assessed)] if buys_from_saturating_units(solved) else []
    if imbalances := imbalances_of(solved):
        costs.append(_of_stopping(solved, imbalances))
    if not costs:
        return cuts
    by_column = np.sum([cost.by_column for cost in costs], axis=0)
    by_growth = np.sum([cost.by_growth for cost in costs], axis=0)
    spreads, spread = spread_cuts(solved, assessed, pooled)
    side, island = (
        (limits.sign[assessed.check[pooled]] < 0).astype(np.int64),
        limits.position[assessed.check[pooled]],
    )
    by_spread = by_growth[side, island] / spread
    # The cut counts in p.u. at the excess price, so that it is scaled like the others.
    column, price = np.flatnonzero(by_column), step.excess_price
    cost_cut = Cuts(
        Heads.of(CutKind.COST, solved.numbers, COST_SUBJECT, 0.0, 1.0, price),
        linear=Terms(np.zeros_like(column), column, by_column[column] / price),
        imbalances=Terms(np.zeros_like(pooled), 1 + np.arange(len(pooled)), by_spread / price),
        reserve_cost=sum(cost.value for cost in costs),
    )
    return join_cuts([cuts, cost_cut, spreads])


def _of_reserves(solved: SolvedBatch, assessed: Assessment) -> _Cost:
    step, relief = solved.step, solved.solver.relief
    balancers, prices = intact_balancers(step.network, solved.dispatch, relief), prices_of_moves(solved)
    totals = totals_at_margins(solved, assessed)
    slopes = move_slopes(
        step.network, balancers, np.zeros(2, np.int64), imbalance_for(balancers, totals), prices
    )
    by_column = np.zeros(step.vector.size)
    by_column[step.vector.columns(ACTIVE_POWER)] = (slopes.by_schedule - prices).sum(axis=0)
    by_column[step.vector.columns(RELIEF_SHARES if relief else SHARES)] = slopes.by_share.sum(axis=0)
    return _Cost(
        reserve_cost(solved, assessed), by_column, totals * _by_island(balancers, slopes.mean_weight)
    )


def _of_stopping(solved: SolvedBatch, imbalances: Imbalances) -> _Cost:
    """The master has its own model of units that do not stop. This is what that lacks."""
    step, network, cells = solved.step, solved.step.network, imbalances.mean.T
    steady = with_mean_shares(network, solved.dispatch)
    clipped, weight = cost_of_moves(step, steady, imbalances, intact_moves(network, steady, cells))
    plain, plain_weight = cost_of_moves(step, steady, imbalances, plain_moves(step, steady, imbalances))
    balancers = intact_balancers(network, steady)
    slopes = move_slopes(network, balancers, np.zeros(len(cells), np.int64), cells, weight)
    by_column = np.zeros(step.vector.size)
    by_column[step.vector.columns(ACTIVE_POWER)] = (slopes.by_schedule - plain_weight).sum(axis=0)
    by_share = (slopes.by_share - plain_weight * cells[:, balancers.island]).sum(axis=0)
    for control, part in ((SHARES, holding_part(network)), (RELIEF_SHARES, 1 - holding_part(network))):
        if control.decided(step):
            by_column[step.vector.columns(control)] = part * by_share
    by_cell = cells * (
        _by_island(balancers, slopes.mean_weight) - balancers.by_islands(plain_weight * steady.unit_share)
    )
    by_growth = np.array([(by_cell * (cells > 0)).sum(axis=0), (by_cell * (cells < 0)).sum(axis=0)])
    return _Cost(clipped - plain, by_column, by_growth)


def _by_island(balancers: Balancers, of_units: Floats) -> Floats:
    """[case, island], from a value that all units of an island have."""
    return of_units[:, balancers.by_island[balancers.first[:-1]]]
