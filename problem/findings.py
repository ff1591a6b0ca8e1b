"""What a screen found: checks that are exceeded or near it, and a summary of each state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from acgrid.arrays import Bools, Floats, Ints, rank
from acgrid.table import Table
from problem.limits.kind import LimitKind
from problem.limits.table import TOLERANCE, Limits
from problem.outage_flows import OutageFlows
from problem.pairs import NO_PAIRS, Pairs
from problem.tuning import TUNING

WORST_PER_SIDE = 3  # outages kept for each side of a limit, exceeded or not
UNMERGED = 32  # screens that are held before `merge` thins them out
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
    noise: Floats  # of the margin; see `problem.cuts.Heads`
    overshoot: Floats  # the excess before it is cut off at 0
    probability: Floats  # of passing the bound
    risk: Floats  # what the budget bounds, at the bound
    budget: Floats  # NaN if there is none
    blame: Floats  # over its scale, the part of the excess that the outage adds
    watched: Bools  # it was asked for, whatever its overshoot

    @property
    def pairs(self) -> Pairs:
        return Pairs(self.state, self.check)

    @property
    def exceeded(self) -> Bools:
        return self.overshoot > TOLERANCE * self.scale


@dataclass(frozen=True)
class ScreenedStates(Table):
    state: Ints
    converged: Bools
    excesses: Ints  # the number of sides of limits that are exceeded

    @property
    def diverged(self) -> Ints:
        return self.state[~self.converged]


def slack_of(limits: Limits, pairs: Pairs) -> tuple[Ints, Ints]:
    """Each pair's index in an array [intact, worst outage][check], which uses each side's first check."""
    return (~limits.intact[pairs.state]).astype(np.int64), limits.side[pairs.check]


@dataclass(frozen=True)
class Screen:
    findings: Findings
    states: ScreenedStates
    asked: Pairs = NO_PAIRS  # the watched pairs; those that are no findings do not exist at this dispatch
    workings: Mapping[int, Any] = field(default_factory=dict)  # by state: what cuts need not find again
    merged: bool = False  # so sorted, and thinned out
    added_cost: float = 0.0  # see `problem.expected_cost`; it comes with the intact state
    reserve_cost: float = 0.0  # of units that stop at their limits; likewise
    flows: OutageFlows | None = None  # None with no outage among its states, and on a feeder

    def of_states(self, states: Ints) -> "Screen":
        findings = self.findings.take(np.isin(self.findings.state, states))
        workings = {state: self.workings[state] for state in states.tolist() if state in self.workings}
        asked = self.asked.take(np.isin(self.asked.state, states))
        return Screen(findings, self.states.take(np.isin(self.states.state, states)), asked, workings)

    def reserves(self, limits: Limits, kind: LimitKind, relief: bool = False) -> Floats:
        """[up, down][element]: the margins of that kind in the intact state."""
        intact = self.findings.take((limits.intact & (limits.relief == relief))[self.findings.state])
        margin = np.zeros(len(limits))
        margin[intact.check] = intact.margin
        return margin[limits.checks(kind)]

    def response_cost(self, limits: Limits) -> float:
        """$/h: the reserves, and what the errors add to the expected cost."""
        of_margins = float(limits.reserve_price(self.findings.pairs) @ self.findings.margin)
        return self.added_cost + self.reserve_cost + of_margins

    def of_limits(self, limits: Limits) -> "Screen":
        """Without the distances to collapse, which only the rounds put a price on."""
        return replace(self, findings=self.findings.take(limits.of_quantities[self.findings.check]))

    def excess(self, limits: Limits) -> Floats:
        """[intact, worst outage][check]"""
        worst = np.zeros((2, len(limits)))
        np.maximum.at(worst, slack_of(limits, self.findings.pairs), self.findings.overshoot)
        return worst


def merge(parts: Sequence[Screen], limits: Limits) -> Screen:
    if len(parts) == 1 and parts[0].merged:
        return parts[0]
    findings = Findings.join([part.findings for part in parts])
    findings = findings.take(np.argsort(findings.pairs.ordinal))
    kept = worth_keeping(limits, findings.pairs, findings.overshoot, findings.scale, findings.blame)
    states = ScreenedStates.join([part.states for part in parts])
    workings = {state: working for part in parts for state, working in part.workings.items()}
    asked, states = Pairs.join([part.asked for part in parts]), states.take(np.argsort(states.state))
    costs = sum(part.added_cost for part in parts), sum(part.reserve_cost for part in parts)
    noted = [part.flows for part in parts if part.flows]
    flows = OutageFlows.join(noted) if noted else None
    return Screen(findings.take(kept | findings.watched), states, asked, workings, True, *costs, flows)


def worth_keeping(limits: Limits, pairs: Pairs, overshoot: Floats, scale: Floats, blame: Floats) -> Bools:
    """Bounds the findings' size, while the objective and the cuts stay what they would be with all."""
    kept = limits.intact[pairs.state] | (rank(limits.rivals(pairs), overshoot) < WORST_PER_SIDE)
    exceeded = np.flatnonzero(overshoot > TOLERANCE * scale)
    kept[exceeded] |= rank(pairs.state[exceeded], blame[exceeded]) < quota(limits)
    return kept


def quota(limits: Limits) -> int:
    """The excesses that each state keeps."""
    return max(4, MAX_EXCESSES // len(limits.stage))


@dataclass(frozen=True)
class Suspects(Table):
    """What triage found: states that a rough look puts among the worst of some group."""

    state: Ints
    group: Ints
    severity: Floats
    places: Ints  # how many of its group are worth an exact screen

    def worst(self) -> "Suspects":
        return self.take(rank(self.group, self.severity) < self.places)

    def shortlist(self) -> "Suspects":
        """Those that may be the worst at a dispatch nearby."""
        return self.take(rank(self.group, self.severity) < TUNING.shortlist * self.places)
