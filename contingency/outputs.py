"""The active limits of all units in a batch of outages, exactly and at once.

They all follow from each state's imbalance Δ. Units whose shares are in the same proportion to their scales
also have the same margin over scale; with the default shares, that is all of them.
"""

import numpy as np

from acgrid.arrays import Floats, Ints
from contingency.findings import WORST_PER_SIDE, quota
from contingency.limits import TOLERANCE
from contingency.pruning import NEAR
from contingency.settings import Kind
from contingency.solved import Solved
from risk.margins import margins


def output_candidates(solved: Solved) -> tuple[Ints, Ints, Ints]:
    """(state, check) of those worth keeping, and by state the number of all that are exceeded."""
    limits = solved.step.limits
    check = np.flatnonzero((limits.kind == Kind.ACTIVE) & np.isfinite(limits.bound[1]))
    overshoot = limits.sign[check] * (solved.outputs[:, limits.position[check]] - limits.bound[1, check])
    overshoot = overshoot / limits.scale[1, check]
    if solved.step.uncertain:
        overshoot += _relative_margins(solved, check)
    # A singular state has no margins. `assess` finds that again, and has it reported as diverged.
    singular = np.isnan(overshoot) & np.isfinite(solved.outputs[:, limits.position[check]])
    overshoot[np.isnan(overshoot)] = -np.inf
    exceeded = overshoot > TOLERANCE
    kept = (_largest(overshoot.T, WORST_PER_SIDE).T & (overshoot > -NEAR)) | singular
    if exceeded.any():
        kept |= exceeded & _largest(overshoot, quota(limits))
    state, column = np.nonzero(kept)
    return state, check[column], exceeded.sum(axis=1)


def _largest(values: Floats, count: int) -> Floats:
    """Marks the largest few of each row."""
    marked = np.full(values.shape, count >= values.shape[1])
    if count < values.shape[1]:
        np.put_along_axis(marked, np.argpartition(-values, count, axis=1)[:, :count], True, axis=1)
    return marked


def _relative_margins(solved: Solved, check: Ints) -> Floats:
    """[state, check]: margin over scale."""
    step, limits, batch = solved.step, solved.step.limits, solved.batch
    unit, scale, islands = limits.position[check], limits.scale[1, check], len(step.network.grid.reference)
    island, profile = limits.quantity[check] - step.layout.imbalance, limits.profile[batch.numbers]
    weight = step.network.weights(solved.dispatch)[unit]
    ratio = np.round(np.log(np.maximum(weight, 1e-300) / scale), 12)
    traits = np.vstack(
        [
            limits.sign[check],
            island,
            ratio,
            limits.banded[check],
            limits.joint_level[check],
            limits.rule[np.ix_(np.unique(profile), check)],
        ]
    )
    first, sort = np.unique(traits, axis=1, return_index=True, return_inverse=True)[1:]

    states = np.arange(len(batch.numbers))
    imbalances = np.repeat(states, islands), step.layout.imbalance + np.tile(np.arange(islands), len(states))
    deviations = step.errors.distribution.project(
        solved.sensitivities(*imbalances) * step.errors.exposure(solved.dispatch)
    )
    which = states[:, None] * islands + island[first]
    factor = limits.sign[check[first]] * weight[first] / batch.total_weight[:, island[first]]
    rule = limits.rule[profile[:, None], check[first]].ravel()
    budgets = limits.budgets(rule, np.tile(check[first], len(states)), np.tile(scale[first], len(states)))
    margin = margins(deviations.scaled(which.ravel(), factor.ravel()), budgets)
    return (margin.reshape(which.shape) / scale[first])[:, sort.ravel()]
