"""How rows move with the units' shares and the errors' power ratios, where those are decisions.

Raising unit g's weight moves a quantity as injecting Δ / W at its bus would, where W is the total weight.
That holds for the imbalance Δ at the forecast, which moves the value, and for the imbalance under the errors
at the design point, which moves the margin.
"""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Floats
from acgrid.kernels.functionals import Terms
from contingency.margins.linear import Assessment
from contingency.rows import margin_slopes
from contingency.states.solved import SolvedBatch
from problem.rows import Rows
from problem.tuning import TUNING
from risk.margins import margins

LEAST_SHARE = 2e-3  # a unit's margin is flat at a share of 0, so its slope is taken here instead


def with_response(rows: Rows, solved: SolvedBatch, assessed: Assessment) -> Rows:
    columns = solved.step.vector.responses
    slopes, diagonal = response_slopes(solved, assessed, rows.heads.price[: len(assessed)])
    effect = np.abs(slopes) / assessed.scale[:, None]
    row, response = np.nonzero(effect > TUNING.negligible)
    terms, small = Terms(row, columns[response], slopes[row, response]), effect[row, response] < TUNING.tail
    curvature = Terms(columns, columns, diagonal)
    return replace(rows, linear=rows.linear + terms.take(~small), tail=terms.take(small), curvature=curvature)


def with_reserve_cost(rows: Rows, intact: SolvedBatch, assessed: Assessment) -> Rows:
    """A unit's reserves are its intact margins, so they move with the response as its rows do."""
    step, limits = intact.step, intact.step.limits
    active = np.flatnonzero(limits.balancing[assessed.check])
    price = np.zeros(len(rows))
    price[active] = step.network.units.reserve_price[limits.position[assessed.check[active]]]
    terms = rows.linear + rows.tail
    terms = terms.take(np.isin(terms.index, step.vector.responses))
    slopes = Terms(np.zeros_like(terms.row), terms.index, terms.weight * price[terms.row])
    return replace(rows, reserve_cost=float(price[active] @ assessed.margin[active]), reserve_slopes=slopes)


def response_slopes(solved: SolvedBatch, assessed: Assessment, price: Floats) -> tuple[Floats, Floats]:
    """[check, response]: the overshoots' derivatives. And by response, the curvature of Σ price · margin."""
    step, units = solved.step, solved.step.network.units
    towards = _design_points(solved, assessed)
    first = np.unique(assessed.source, return_index=True)[1]
    quantity, buses = (
        step.limits.quantity[assessed.check[first]],
        np.concatenate([units.bus, step.errors.bus]),
    )
    by_p, by_q = solved.by_injection(assessed.member[first], quantity, buses)
    parts = []
    if step.response.shares:
        parts.append(_by_shares(solved, assessed, price, towards, by_p[assessed.source, : len(units)]))
    if step.response.max_power_ratio is not None:
        parts.append(_by_ratios(solved, assessed, price, towards, by_q[assessed.source, len(units) :]))
    slopes, curvature = zip(*parts, strict=True)
    return np.hstack(slopes), np.concatenate(curvature)


def _design_points(solved: SolvedBatch, assessed: Assessment) -> Floats:
    """[check, error], as they reach the grid, and as if every unit had at least LEAST_SHARE."""
    limits, errors = solved.step.limits, solved.step.errors
    exposure = errors.exposure(solved.dispatch)
    lifted_share = limits.sign[assessed.check] * np.maximum(np.abs(assessed.factor), LEAST_SHARE)
    factor = np.where(limits.balancing[assessed.check], lifted_share, assessed.factor)
    deviations = errors.distribution.project(assessed.sensitivity * exposure).scaled(assessed.source, factor)
    lifted = replace(assessed, factor=factor, linear_margin=margins(deviations, assessed.budgets))
    return margin_slopes.design_points(solved, lifted, np.arange(len(assessed))) * exposure


def _by_shares(
    solved: SolvedBatch, assessed: Assessment, price: Floats, towards: Floats, by_unit_p: Floats
) -> tuple[Floats, Floats]:
    step, limits, batch, member = solved.step, solved.step.limits, solved.batch, assessed.member
    grid, members = step.network.grid, np.arange(len(batch))
    quantity, is_active = limits.quantity[assessed.check], limits.balancing[assessed.check]
    slopes = np.zeros_like(by_unit_p)
    for island in range(len(grid.reference)):
        imbalance = step.layout.imbalance + island
        by_error = solved.sensitivities(members, np.full(len(members), imbalance))[member]
        at_design_point = solved.quantities[member, imbalance] + (towards * by_error).sum(axis=1)
        # The weights' sum is fixed, so a constant may be added. Adding 1 makes an imbalance's slopes sparse.
        of_imbalance = quantity == imbalance
        effect = assessed.factor[:, None] * (by_unit_p * batch.connected[member] + of_imbalance[:, None])
        own_output = np.flatnonzero(is_active & of_imbalance)
        effect[own_output, limits.position[assessed.check[own_output]]] += limits.sign[
            assessed.check[own_output]
        ]
        per_weight = at_design_point / batch.total_weight[member, island]
        inside = grid.island[step.network.units.bus] == island
        slopes[:, inside] = (effect * per_weight[:, None])[:, inside]
    # A unit's margin is nearly proportional to its share; the others are norms.
    return slopes, margin_slopes.diagonal(price * ~is_active, assessed.margin, assessed.scale, slopes)


def _by_ratios(
    solved: SolvedBatch, assessed: Assessment, price: Floats, towards: Floats, by_error_q: Floats
) -> tuple[Floats, Floats]:
    errors = solved.step.errors
    effect = assessed.factor[:, None] * by_error_q
    root = errors.distribution.root(np.eye(errors.distribution.root_size))
    mean_square = (root**2).sum(axis=0) * errors.exposure(solved.dispatch) ** 2
    bend = price * assessed.margin / np.maximum(assessed.deviations.std, 1e-3 * assessed.scale) ** 2
    return effect * towards, 2 * bend @ effect**2 * mean_square
