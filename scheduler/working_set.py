"""Which checks the master gets as rows."""

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from contingency.findings import Screen, rank
from contingency.limits import TOLERANCE
from contingency.outages import INTACT
from contingency.pruning import NEAR
from contingency.settings import Kind
from contingency.step import Step
from master.plan import StepPlan

NEW_PER_CHECK = 2  # the worst outages of a check that a round adds


def select(step: Step, planned: StepPlan, screened: Screen) -> tuple[Ints, Floats]:
    """Sorted pairs, state · len(limits) + check, and their last prices.

    A row stays for the whole solve, and is modelled afresh in each round. Dropping slack ones lets the
    dispatch cycle where bands are narrow.
    """
    found = screened.findings
    after = found.state != INTACT
    wanted = np.where(
        after,
        rank(3 * found.check + step.limits.stage[found.state], found.overshoot) < NEW_PER_CHECK,
        found.std > 0,
    )
    wanted &= ~_dominated(step, planned, screened)
    if (
        step.response.shares
    ):  # a unit with no share has no margin yet, and reserves are priced through these rows
        wanted |= ~after & (step.limits.kind[found.check] == Kind.ACTIVE)
    # Each outage has an action of its own, so the worst one does not stand for the others. With no action
    # yet, a
    # corrected state differs from the one before it in its ratings alone.
    corrected, thermal = step.outages.corrected[found.state], step.limits.kind[found.check] == Kind.THERMAL
    acting = np.isin(found.state, list(planned.dispatch.actions))
    allowed = planned.slack[1, step.limits.side[found.check]] + TOLERANCE / 2 * found.scale
    wanted = np.where(corrected, (thermal | acting) & (wanted | (found.overshoot > allowed)), wanted)
    new = (found.state * len(step.limits) + found.check)[wanted]
    limits, correcting = step.limits, np.unique(found.state[wanted & corrected & thermal])
    movable = np.flatnonzero(step.reach)
    moving = np.add.outer(
        correcting * len(limits), [limits.first(Kind.ACTIVE, sign) + movable for sign in (1, -1)]
    )
    pairs = np.unique(np.concatenate([planned.pairs, new, _whole_fleet(step, screened), moving.ravel()]))
    return pairs, planned.price_of(pairs)


def _dominated(step: Step, planned: StepPlan, screened: Screen) -> Bools:
    """By finding: the intact state's active limits that the rows after outages will keep anyway."""
    found = screened.findings
    after, worst = found.state != INTACT, np.full(len(step.limits), -np.inf)
    np.maximum.at(worst, found.check[after], found.overshoot[after])
    covered = worst[found.check] > found.overshoot + 1e-3 * found.scale
    covered &= planned.slack[1, found.check] < TOLERANCE * found.scale
    far = (found.overshoot < -NEAR * found.scale) & after.any()
    return ~after & (step.limits.kind[found.check] == Kind.ACTIVE) & (covered | far)


def _whole_fleet(step: Step, screened: Screen) -> Ints:
    """Units move from one limit to the other within a round, and their rows are sparse. So all of them get
    rows in the states where balancing pushes furthest up and furthest down.
    """
    limits, found, pairs = step.limits, screened.findings, []
    for sign in (1, -1):
        checks = np.flatnonzero(
            (limits.kind == Kind.ACTIVE) & (limits.sign == sign) & np.isfinite(limits.bound[0])
        )
        own = found.take(np.isin(found.check, checks))
        outages = own.take(limits.stage[own.state] == 1)
        if len(outages):
            order = np.lexsort((-outages.overshoot, outages.check))
            worst = outages.state[order[np.unique(outages.check[order], return_index=True)[1]]]
            pairs.append(np.bincount(worst).argmax() * len(limits) + checks)
    return np.concatenate([np.zeros(0, np.int64), *pairs])
