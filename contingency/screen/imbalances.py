"""The distribution of what the errors add to each imbalance of the intact state."""

import numpy as np

from contingency.grid.solved import SolvedBatch
from contingency.margins.stress import typical_parts
from problem.expected_cost import Imbalances


def imbalances_of(intact: SolvedBatch) -> Imbalances | None:
    """None unless the expected cost is the objective. With AC margins, the mean rise of the losses counts."""
    step, errors = intact.step, intact.step.errors
    if (
        not (step.has_expected_cost and intact.is_intact and intact.points.converged[0])
        or intact.solver.relief
    ):
        return None
    quantity = np.arange(step.layout.imbalance, step.layout.size)
    sensitivity = intact.sensitivities(0 * quantity, quantity) * errors.exposure(intact.dispatch)
    linear = Imbalances.of(errors.distribution.drawn.project(np.nan_to_num(sensitivity)))
    if step.risk.margins == "linear":
        return linear
    more_losses = np.nan_to_num(typical_parts(intact, 0 * quantity, quantity)[0]).mean(axis=1, keepdims=True)
    return Imbalances(linear.mass, linear.mean + more_losses)
