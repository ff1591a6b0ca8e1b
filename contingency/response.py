"""How rows move with the units' shares and the errors' power ratios, where those are decisions.

Raising unit g's weight moves a quantity as injecting Δ / W at its bus would, where W is the total weight.
That holds for the imbalance Δ at the forecast, which moves the value, and for the imbalance under the errors
in the margin's direction, which moves the margin.
"""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Floats
from contingency import margin_slopes
from contingency.assess import Assessment
from contingency.settings import Kind
from contingency.solved import Solved
from risk.margins import margins

LEAST_SHARE = 2e-3  # a unit's margin is flat at a share of 0, so its slope is taken here instead


def response_slopes(solved: Solved, found: Assessment, price: Floats) -> tuple[Floats, Floats]:
    """[check, response column]: the overshoots' derivatives. And by column, the curvature of Σ price ·
    margin.
    """
    step, batch, errors = solved.step, solved.batch, solved.step.errors
    limits, units, grid = step.limits, step.network.units, step.network.grid
    active, sign = limits.kind[found.check] == Kind.ACTIVE, limits.sign[found.check]
    exposure, quantity = errors.exposure(solved.dispatch), limits.quantity[found.check]
    factor = np.where(active, sign * np.maximum(np.abs(found.factor), LEAST_SHARE), found.factor)
    deviations = errors.distribution.project(found.sensitivity * exposure).scaled(found.source, factor)
    lifted = replace(found, factor=factor, margin=margins(deviations, found.budgets))
    towards = margin_slopes.directions(solved, lifted, np.arange(len(sign))) * exposure

    first = np.unique(found.source, return_index=True)[1]
    by_p, by_q = solved.by_injection(
        found.state[first], quantity[first], np.concatenate([units.bus, errors.bus])
    )
    parts, curvature = [], []
    if step.response.shares:
        by_unit, slopes = by_p[found.source, : len(units)], np.zeros((len(sign), len(units)))
        states, connected = np.arange(len(batch.numbers)), batch.connected[found.state]
        for island in range(len(grid.reference)):
            own, imbalance = grid.island[units.bus] == island, step.layout.imbalance + island
            under_errors = solved.sensitivities(states, np.full(len(states), imbalance))[found.state]
            moved = solved.quantities[found.state, imbalance] + (towards * under_errors).sum(axis=1)
            # The weights' sum is fixed, so a constant may be added. Adding 1 makes an imbalance's slopes
            # sparse.
            effect = found.factor[:, None] * (by_unit * connected + (quantity == imbalance)[:, None])
            inside = np.flatnonzero(active & (quantity == imbalance))
            effect[inside, limits.position[found.check[inside]]] += sign[inside]
            slopes[:, own] = (effect * (moved / batch.total_weight[found.state, island])[:, None])[:, own]
        parts.append(slopes)
        # A unit's margin is nearly proportional to its share; the others are norms.
        curvature.append(margin_slopes.diagonal(price * ~active, found.margin, found.scale, slopes))
    if step.response.max_power_ratio is not None:
        effect = found.factor[:, None] * by_q[found.source, len(units) :]
        parts.append(effect * towards)
        variance = (errors.distribution.root(np.eye(errors.distribution.root_size)) ** 2).sum(
            axis=0
        ) * exposure**2
        bend = price * found.margin / np.maximum(found.deviations.std, 1e-3 * found.scale) ** 2
        curvature.append(2 * bend @ effect**2 * variance)
    return np.hstack(parts), np.concatenate(curvature)
