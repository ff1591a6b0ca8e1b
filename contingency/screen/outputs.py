"""The active limits of all units in a batch of outages, exactly and at once.

They all follow from each state's imbalance Δ. Units whose shares are in the same proportion to their scales
also have the same margin over scale; with the default shares, that is all of them.
"""

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from contingency.grid.solved import SolvedBatch
from contingency.grid.survey import GridSurvey
from contingency.margins.ac import linear_error
from contingency.screen.ranking import largest
from problem.findings import WORST_PER_SIDE, quota
from problem.limits.table import TOLERANCE
from problem.outages import Stage
from problem.pairs import Pairs
from problem.tuning import TUNING
from risk.margins import margins


def output_candidates(survey: GridSurvey) -> tuple[Pairs, Pairs]:
    """Those worth assessing, and those that are exceeded beyond doubt."""
    solved, limits = survey.solved, survey.solved.step.limits
    bound, scale = limits.bound[Stage.AFTER_OUTAGE], limits.scale[Stage.AFTER_OUTAGE]
    check = np.flatnonzero(limits.balancing & np.isfinite(bound))
    output = solved.outputs[:, limits.position[check]]
    overshoot = limits.sign[check] * (output - bound[check]) / scale[check]
    doubt = np.zeros_like(overshoot)
    if solved.step.uncertain:
        margin, doubt = _relative_margins(solved, check, scale[check])
        overshoot += margin
        if survey.bend is not None:
            bend = solved.batch.shares[:, limits.position[check]] * survey.bend[:, limits.quantity[check]]
            doubt += linear_error(solved.step, bend / scale[check], margin)
    # A singular state has no margins. `assess` finds that again, and has it reported as diverged.
    singular = np.isnan(overshoot) & np.isfinite(output)
    overshoot[np.isnan(overshoot)] = -np.inf

    exceeded = overshoot - doubt > TOLERANCE
    undecided = (overshoot + doubt > TOLERANCE) & ~exceeded
    worst_of_check = largest(overshoot.T, WORST_PER_SIDE).T & (overshoot > -TUNING.near)
    kept = worst_of_check | undecided | singular
    if exceeded.any():
        kept |= exceeded & largest(overshoot, quota(limits))

    def pairs(marked: Bools) -> Pairs:
        member, column = np.nonzero(marked)
        return Pairs(solved.numbers[member], check[column])

    return pairs(kept), pairs(exceeded)


def _relative_margins(solved: SolvedBatch, check: Ints, scale: Floats) -> tuple[Floats, Floats]:
    """[member, check]: margin over scale, and how much more a gap in a two-sided budget may call for. They
    are computed for one check of each sort.
    """
    step, limits, batch = solved.step, solved.step.limits, solved.batch
    first, sort = _sorts(solved, check, scale)
    check, scale = check[first], scale[first]
    members, islands = np.arange(len(batch)), len(step.network.grid.reference)

    member, quantity = np.repeat(members, islands), np.tile(np.arange(islands), len(batch))
    sensitivity = solved.sensitivities(member, step.layout.imbalance + quantity)
    imbalances = step.errors.distribution.project(sensitivity * step.errors.exposure(solved.dispatch))

    island = limits.quantity[check] - step.layout.imbalance
    share = limits.sign[check] * _intact_shares(solved, check) / batch.divisor[:, island]
    deviations = imbalances.scaled((members[:, None] * islands + island).ravel(), share.ravel())
    pairs = Pairs.product(batch.numbers, check)
    budgets = limits.budgets(limits.rule(pairs), pairs.check, np.tile(scale, len(batch)))
    margin = widest = margins(deviations, budgets)
    if budgets.width is not None and not step.errors.distribution.is_gaussian:
        widest = margins(deviations, budgets.stricter())
    relative = np.array([margin, widest - margin]).reshape(2, *share.shape) / scale
    return relative[0][:, sort], relative[1][:, sort]


def _sorts(solved: SolvedBatch, check: Ints, scale: Floats) -> tuple[Ints, Ints]:
    """Checks of one sort have the same margin over scale. The first of each sort, and each check's sort."""
    limits = solved.step.limits
    weight = _intact_shares(solved, check)
    profiles = np.unique(limits.profiles.of_state[solved.numbers])
    traits = [
        limits.sign[check],
        limits.quantity[check],
        np.round(np.log(np.maximum(weight, 1e-300) / scale), 12),
        limits.banded[check],
        limits.joint_level[check],
        limits.profiles.rule[np.ix_(profiles, check)],
    ]
    _, first, sort = np.unique(np.vstack(traits), axis=1, return_index=True, return_inverse=True)
    return first, sort.ravel()


def _intact_shares(solved: SolvedBatch, check: Ints) -> Floats:
    shares = solved.dispatch.relief_share if solved.solver.relief else solved.dispatch.unit_share
    return shares[solved.step.limits.position[check]]
