"""Which checks the master gets as cuts. Each function below is one reason to want a cut."""

import numpy as np

from acgrid.arrays import Bools, Floats, rank
from problem.findings import Findings, Screen, slack_of
from problem.limits.table import TOLERANCE
from problem.outages import Stage
from problem.pairs import NO_PAIRS, Pairs
from problem.plan import StepPlan
from problem.step import Step
from problem.tuning import TUNING


def select_cuts(step: Step, planned: StepPlan, screen: Screen, parked: Pairs) -> tuple[Pairs, Floats]:
    """Sorted pairs, and their last prices. A cut stays until it is parked."""
    findings = screen.findings.take(~parked.contains(screen.findings.pairs))
    stage = step.limits.stage[findings.state]
    intact, after_outage, corrected = (findings.take(stage == wanted) for wanted in Stage)
    relief = step.outages.relief[after_outage.state]
    in_corrected = _in_corrected_states(step, planned, corrected)
    pairs = Pairs.union(
        planned.pairs.take(~parked.contains(planned.pairs)),
        intact.pairs.take(_uncertain_intact(step, planned, intact, findings) | _always_held(step, intact)),
        after_outage.pairs.take(
            _among_worst(step, planned, after_outage) | _may_shed(step, planned, after_outage)
        ),
        *(_whole_fleet(step, after_outage.take(in_phase)) for in_phase in (~relief, relief)),
        in_corrected,
        _units_that_act(step, in_corrected),
    )
    return pairs, planned.price_of(pairs)


def _among_worst(step: Step, planned: StepPlan, findings: Findings) -> Bools:
    """Of each check's outages in each phase. One that has a cut yields only to one that is clearly worse, or
    outages that tie would take turns, and each would stay.
    """
    room = planned.slack[slack_of(step.limits, findings.pairs)] - findings.overshoot
    lead = np.maximum(TUNING.tie * findings.scale, TUNING.tie_of_room * room)
    overshoot = findings.overshoot + lead * planned.pairs.contains(findings.pairs)
    return rank(step.limits.rivals(findings.pairs), overshoot) < TUNING.new_per_check


def _may_shed(step: Step, planned: StepPlan, findings: Findings) -> Bools:
    """Each outage sheds an amount of its own, so the worst one does not stand for the others."""
    shedding = [state for state in step.outages.acts if step.amounts.in_force(state).any()]
    return np.isin(findings.state, shedding) & _is_unforeseen(step, planned, findings)


def _is_unforeseen(step: Step, planned: StepPlan, findings: Findings) -> Bools:
    paid_for = planned.slack[slack_of(step.limits, findings.pairs)]
    return findings.overshoot > paid_for + TUNING.unforeseen_excess * findings.scale


def _uncertain_intact(step: Step, planned: StepPlan, intact: Findings, everywhere: Findings) -> Bools:
    """Where the plain limits are hard, only one that errors move needs a cut. Active limits are many, and get
    none where the cuts after outages will keep them anyway.
    """
    outages = everywhere.take(~step.outages.intact[everywhere.state])
    worst = np.full(len(step.limits), -np.inf)
    np.maximum.at(worst, outages.check, outages.overshoot)
    worse_after_outage = worst[intact.check] > intact.overshoot + TUNING.covered_by * intact.scale
    kept_after_outage = planned.slack[1, intact.check] < TOLERANCE * intact.scale
    far = (intact.overshoot < -TUNING.near * intact.scale) & (len(outages) > 0)
    needless = step.limits.balancing[intact.check] & ((worse_after_outage & kept_after_outage) | far)
    is_hard = step.limits.is_hard | step.limits.pooled  # the units' own bounds keep a reserve
    held_already = is_hard[intact.check] & ~(intact.std > 0)
    return step.limits.is_limit[intact.check] & ~held_already & ~needless


def _always_held(step: Step, intact: Findings) -> Bools:
    """Reserves and the expected cost are priced through these cuts, also of a unit that has no share yet. And
    a flexible load's energy has no hard limits.
    """
    limits = step.limits
    prices_response = limits.of_units[intact.check] & (step.response.shares or step.has_expected_cost)
    return prices_response | (limits.reserve_price(intact.pairs) > 0) | limits.of_temperature[intact.check]


def _whole_fleet(step: Step, after_outage: Findings) -> Pairs:
    """Units move from one limit to the other within a round, and their cuts are sparse. So all of them get
    cuts in the states where balancing pushes furthest up and furthest down.
    """
    limits, parts = step.limits, [NO_PAIRS]
    for sign in (1, -1):
        checks = np.flatnonzero(
            limits.balancing & (limits.sign == sign) & np.isfinite(limits.bound[Stage.INTACT])
        )
        of_fleet = after_outage.take(np.isin(after_outage.check, checks))
        if len(of_fleet):
            worst_states = of_fleet.state[rank(of_fleet.check, of_fleet.overshoot) == 0]
            parts.append(Pairs.product(np.array([np.bincount(worst_states).argmax()]), checks))
    return Pairs.join(parts)


def _in_corrected_states(step: Step, planned: StepPlan, corrected: Findings) -> Pairs:
    """Each outage has an action of its own, so the worst one does not stand for the others. With no action
    yet, a corrected state differs from the one before it only in the limits that call for one, unless it
    has the shares of another phase.
    """
    differs = (
        step.outages.has_phases
        | step.limits.correctable[corrected.check]
        | np.isin(corrected.state, [*planned.dispatch.actions, *step.outages.acts])
    )
    is_wanted = _among_worst(step, planned, corrected) | _is_unforeseen(step, planned, corrected)
    return corrected.pairs.take(differs & is_wanted)


def _units_that_act(step: Step, in_corrected: Pairs) -> Pairs:
    """An action must keep every unit that it may move within its limits."""
    limits = step.limits
    states = np.unique(in_corrected.state[limits.correctable[in_corrected.check]])
    active = np.flatnonzero(limits.balancing & limits.of_units)
    return Pairs.product(states, active[step.reach[limits.position[active]] != 0])
