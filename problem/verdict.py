"""Whether a screened dispatch is secure, and what it costs. Nothing else decides that."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats, Ints
from problem.breaches import Breach
from problem.dispatch import Dispatch
from problem.findings import Screen
from problem.outages import INTACT
from problem.step import Step

STATE_STATUSES = ("secure", "insecure", "diverged")  # from best to worst
_SECURE, _INSECURE, _DIVERGED = range(3)
UNMODELLED = "unmodelled"  # of an outage that has no state
NOTICEABLE = 0.01  # of the scale


@dataclass(frozen=True)
class OutageVerdicts:
    """Of an outage's two states, the worse counts."""

    id: list[str | None]
    status: list[str]
    lost_load_mw: Floats
    excesses: Ints


@dataclass(frozen=True)
class Verdict:
    status: str
    intact: str
    outages: OutageVerdicts
    breaches: list[Breach]
    cost: float
    objective: float


def pass_verdict(step: Step, dispatch: Dispatch, screen: Screen, refuted: Collection[int] = ()) -> Verdict:
    """`refuted` are the states that samples have shown to break the joint constraint."""
    states = screen.states
    if not np.array_equal(states.state, np.arange(len(step.outages))):
        raise RuntimeError("a state was left unscreened")
    exceeded = (states.excesses > 0) | np.isin(states.state, list(refuted))
    breaches = step.breaches(dispatch)
    exceeded[INTACT] |= bool(breaches)
    grade = np.select([~states.converged, exceeded], [_DIVERGED, _INSECURE], _SECURE)
    cost, unmodelled = step.cost(dispatch), [outage.id for outage in step.listed if outage.unmodelled]
    priced_excess = step.priced(screen.of_limits(step.limits).excess(step.limits))
    return Verdict(
        status="secure" if (grade == _SECURE).all() and not unmodelled else "insecure",
        intact=STATE_STATUSES[grade[step.outages.intact].max()],
        outages=_by_outage(step, dispatch, grade, states.excesses, unmodelled),
        breaches=breaches,
        cost=cost,
        objective=cost + priced_excess + screen.response_cost(step.limits),
    )


def intact_may_be_traded(step: Step, screen: Screen) -> bool:
    """Whether the intact state has an excess that is no dearer than one which some outage adds."""
    findings, (intact, after_outage) = screen.findings, screen.excess(step.limits)
    exceeded = findings.take(findings.exceeded)
    added = (after_outage - intact)[step.limits.side[exceeded.check]] > NOTICEABLE * exceeded.scale
    no_dearer = step.settings.intact_excess_price <= step.settings.excess_price
    return no_dearer and bool(step.outages.intact[exceeded.state].any() and added.any())


def _by_outage(
    step: Step, dispatch: Dispatch, grade: Ints, excesses: Ints, unmodelled: list[str]
) -> OutageVerdicts:
    outages = step.outages
    is_second = outages.corrected | outages.relief
    first = np.flatnonzero(~is_second & ~outages.intact)
    last = np.flatnonzero(is_second & ~outages.intact) if is_second.any() else first
    statuses = [STATE_STATUSES[worse] for worse in np.maximum(grade[first], grade[last])]
    return OutageVerdicts(
        id=[*(outages.ids[state] for state in first), *unmodelled],
        status=statuses + [UNMODELLED] * len(unmodelled),
        lost_load_mw=np.pad(step.base_mva * step.lost_load(dispatch, first), (0, len(unmodelled))),
        excesses=np.pad(np.maximum(excesses[first], excesses[last]), (0, len(unmodelled))),
    )
