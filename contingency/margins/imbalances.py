"""The distribution of what the errors add to each imbalance of the intact state, in cells."""

import numpy as np

from contingency.grid.solved import SolvedBatch
from contingency.margins.curvature import even_parts
from problem.expected_cost import Imbalances
from risk.budget import CHANCE, LINEAR

EDGES = np.linspace(
    -4.0, 4.0, 63
)  # in standard deviations; the cells' means keep 99.8 % of a normal variance


def imbalances_of(intact: SolvedBatch) -> Imbalances | None:
    """None unless the expected cost is the objective. With AC margins, the mean rise of the losses counts
    too.
    """
    step, layout = intact.step, intact.step.layout
    if (
        not (step.has_expected_cost and intact.is_intact and intact.points.converged[0])
        or intact.solver.relief
    ):
        return None
    quantity = np.arange(layout.imbalance, layout.size)
    sensitivity = intact.sensitivities(np.zeros_like(quantity), quantity) * step.errors.exposure(
        intact.dispatch
    )
    deviations, islands = step.errors.distribution.drawn.project(np.nan_to_num(sensitivity)), len(quantity)
    zero = np.zeros(islands)
    turned = deviations.scaled(np.arange(islands), -np.ones(islands))
    mean = deviations.tail_moment(zero, np.full(islands, LINEAR)) - turned.tail_moment(
        zero, np.full(islands, LINEAR)
    )

    edges = mean[:, None] + np.maximum(deviations.std, 1e-9)[:, None] * EDGES
    each = deviations.scaled(np.repeat(np.arange(islands), len(EDGES)), np.ones(edges.size))
    above, beyond = (
        each.tail_moment(edges.ravel(), np.full(edges.size, order)).reshape(edges.shape)
        for order in (CHANCE, LINEAR)
    )
    mass = -np.diff(np.column_stack([np.ones(islands), above, zero]))
    total = -np.diff(np.column_stack([mean, beyond + edges * above, zero]))
    centres = np.divide(total, mass, out=np.column_stack([edges, edges[:, -1]]), where=mass > 1e-12)
    if step.risk.margins != "linear":
        centres += np.nan_to_num(even_parts(intact, np.zeros_like(quantity), quantity)).mean(
            axis=1, keepdims=True
        )
    return Imbalances(mass, centres)
