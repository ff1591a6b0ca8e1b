"""The reserves that saturating units keep: their moves when the intact imbalance uses up its margins."""

import numpy as np

from acgrid.arrays import Floats
from contingency.grid.solved import SolvedBatch
from contingency.margins.linear import Assessment
from problem.limits.active import ACTIVE
from problem.saturation import intact_moves


def buys_from_saturating_units(solved: SolvedBatch) -> bool:
    return solved.step.saturates and solved.step.response.shares and solved.is_intact


def totals_at_margins(solved: SolvedBatch, assessed: Assessment) -> Floats:
    """[up, down][island]: the units' total moves."""
    limits, totals = solved.step.limits, np.zeros((2, solved.step.network.islands))
    pooled = np.flatnonzero(limits.pooled[assessed.check])
    sign, island = limits.sign[assessed.check[pooled]], limits.position[assessed.check[pooled]]
    totals[(sign < 0).astype(np.int64), island] = sign * np.nan_to_num(assessed.margin[pooled])
    return totals


def prices_of_moves(solved: SolvedBatch) -> Floats:
    """[up, down][unit], in $/h per p.u."""
    return np.outer([1.0, -1.0], ACTIVE.reserve_prices(solved.step)[int(solved.solver.relief)])


def reserve_cost(solved: SolvedBatch, assessed: Assessment) -> float:
    """In $/h."""
    if not buys_from_saturating_units(solved):
        return 0.0
    totals = totals_at_margins(solved, assessed)
    moves = intact_moves(solved.step.network, solved.dispatch, totals, solved.solver.relief)
    return float((prices_of_moves(solved) * moves).sum())
