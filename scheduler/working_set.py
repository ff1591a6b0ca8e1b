"""Which checks the master gets as rows."""

import numpy as np

from acgrid.arrays import Ints
from contingency.findings import Screen
from contingency.outages import INTACT
from contingency.settings import Kind
from contingency.step import Step
from master.plan import StepPlan

KEPT_WITHIN = 0.1  # of its scale: a row with more room than this, beyond its slack, is dropped


def select(step: Step, planned: StepPlan, screened: Screen) -> Ints:
    """Pairs, state · len(limits) + check."""
    limits, found = step.limits, screened.findings
    after = found.state != INTACT
    worst = screened.excess(limits)[after.astype(np.int64), limits.side[found.check]]
    gap = (worst - found.overshoot) / found.scale
    from contingency.findings import rank
    place = rank(2 * found.check + after, found.overshoot)
    wanted = np.where(after, place < P["top"], found.std > 0) | (found.watched & (gap < P["kept"]))
    pairs = (found.state * len(limits) + found.check)[wanted]
    return np.union1d(pairs, _whole_fleet(step, screened))


import os, json
P = {"top": 1, "kept": 0.1} | json.loads(os.environ.get("P", "{}"))


def _whole_fleet(step: Step, screened: Screen) -> Ints:
    """Units move from one limit to the other within a round, and their rows are sparse. So all of them get
    rows in the states where balancing pushes furthest up and furthest down.
    """
    limits, found, pairs = step.limits, screened.findings, []
    for sign in (1, -1):
        checks = np.flatnonzero((limits.kind == Kind.ACTIVE) & (limits.sign == sign) & np.isfinite(limits.bound[0]))
        own = found.take(np.isin(found.check, checks))
        outages = own.take(own.state != INTACT)
        if len(outages):
            order = np.lexsort((-outages.overshoot, outages.check))
            worst = outages.state[order[np.unique(outages.check[order], return_index=True)[1]]]
            pairs.append(np.bincount(worst).argmax() * len(limits) + checks)
    return np.concatenate([np.zeros(0, np.int64), *pairs])
