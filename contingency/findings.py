"""What a screen found: checks that are exceeded or near it, and a verdict on each state."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.table import Table
from contingency.limits import TOLERANCE, Limits
from contingency.outages import INTACT
from contingency.settings import Kind

WORST_PER_SIDE = 3  # outages kept for each side of a limit, exceeded or not
MAX_EXCESSES = 24_000  # kept for a step; past that, each state keeps those that it is most to blame for


@dataclass(frozen=True)
class Findings(Table):
    state: Ints
    check: Ints
    value: Floats
    bound: Floats
    scale: Floats
    std: Floats
    margin: Floats
    overshoot: Floats  # the excess before it is cut off at 0
    probability: Floats  # of passing the bound
    risk: Floats  # what the budget bounds, at the bound
    budget: Floats  # NaN if there is none
    blame: (
        Floats  # over its scale, the part of the excess that the outage adds; a little more for a larger one
    )
    watched: Bools

    @property
    def exceeded(self) -> Bools:
        return self.overshoot > TOLERANCE * self.scale


@dataclass(frozen=True)
class Verdicts(Table):
    state: Ints
    converged: Bools
    excesses: Ints  # the number of sides of limits that are exceeded


@dataclass(frozen=True)
class Screen:
    findings: Findings
    verdicts: Verdicts
    merged: bool = False  # so sorted, and thinned out

    @property
    def diverged(self) -> int:
        return int((~self.verdicts.converged).sum())

    def reserves(self, limits: Limits) -> Floats:
        """[up, down][unit]: the margins of the active limits in the intact state."""
        found, first = self.findings, limits.first(Kind.ACTIVE)
        own, reserves = (found.state == INTACT) & (found.check >= first), np.zeros(len(limits) - first)
        reserves[found.check[own] - first] = found.margin[own]
        return reserves.reshape(2, -1)

    def excess(self, limits: Limits) -> Floats:
        """[intact, worst outage][check], on the first check of each side."""
        found, worst = self.findings, np.zeros((2, len(limits)))
        np.maximum.at(
            worst, ((found.state != INTACT).astype(np.int64), limits.side[found.check]), found.overshoot
        )
        return worst


def merge(parts: Sequence[Screen], limits: Limits) -> Screen:
    if len(parts) == 1 and parts[0].merged:
        return parts[0]
    found, verdicts = Findings.join([p.findings for p in parts]), Verdicts.join([p.verdicts for p in parts])
    found = found.take(np.lexsort((found.check, found.state)))
    kept = worth_keeping(limits, found.state, found.check, found.overshoot, found.scale, found.blame)
    return Screen(found.take(kept | found.watched), verdicts.take(np.argsort(verdicts.state)), merged=True)


def worth_keeping(
    limits: Limits, state: Ints, check: Ints, overshoot: Floats, scale: Floats, blame: Floats
) -> Bools:
    """Bounds the findings' size, while the objective and the rows stay what they would be with all."""
    kept = (state == INTACT) | (rank(3 * check + limits.stage[state], overshoot) < WORST_PER_SIDE)
    exceeded = np.flatnonzero(overshoot > TOLERANCE * scale)
    kept[exceeded] |= rank(state[exceeded], blame[exceeded]) < quota(limits)
    return kept


def quota(limits: Limits) -> int:
    return max(4, MAX_EXCESSES // len(limits.profile))


def rank(group: Ints, value: Floats) -> Ints:
    """Each entry's place in its group, from 0 for the largest value."""
    order = np.argsort(-value, kind="stable")
    small = len(group) and 0 <= group.min() <= group.max() < 1 << 16  # these sort by radix
    order = order[np.argsort(group[order].astype(np.uint16) if small else group[order], kind="stable")]
    place = np.empty(len(group), np.int64)
    place[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return place
