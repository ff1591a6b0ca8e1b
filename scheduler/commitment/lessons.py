"""What the solved candidates teach the linear outlines of a window's steps.

- The balance gets its losses, as the tangent at the last dispatch.
- The reserve gets the margin of the imbalance, and how curtailment changes that.
- Each flow that is near its limit gets its tangent, with its margin.
- So does any other limit that has a price or is exceeded. A unit that runs there is taken to give all of its
  Q in the direction that helps. That holds only near the units that ran, so each such tangent is kept.
- An outage with no solution, or one that is too near a collapse, asks for another unit nearby.
- In the end, so does a voltage that is still exceeded. Its excess may be too slight to pay for a start, and
  where a bus stands just at its limit of Q, no tangent shows what more Q would give.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints, positions, rank
from problem.commitment.fleet import Fleet
from problem.commitment.nearby import idle_units_near, places_of_outage
from problem.commitment.outline import Condition, Linear, Outline, Point, Reserve
from problem.commitment.schedule import Cause
from problem.dispatch import Dispatch
from problem.findings import Findings, Screen, slack_of
from problem.limits.collapse import COLLAPSE
from problem.limits.reserve import RESERVE
from problem.plan import Obstacle, StepPlan
from problem.step import Step

FIRST_LOSSES = 0.02  # of the load, until a dispatch shows them
NEAR = 0.25  # of its scale; a flow with more room gets no tangent
PAID_FOR = 1e-5  # p.u.; where the master pays for less excess, more rounds would remove it
OF_SHADOW_PRICE = 3.0  # a tangent holds the voltage set points still, so it gives way at a price
OF_EXCESS_PRICE = 20.0  # where all units together have no excess, so that a slight one is mended too
OF_NO_SOLUTION = 10.0  # p.u. of excess
LOOSER = 0.7  # of a reserve's need, in an outline that is to overstate nothing


@dataclass
class Lessons:
    """Of one step."""

    whole: Step  # with every available unit running
    balances: list[Linear] = field(default_factory=list)
    reserves: list[Reserve] = field(default_factory=list)
    conditions: dict[Hashable, Condition] = field(default_factory=dict)
    beyond_mending: set[tuple] | None = (
        None  # the limits that the first solve exceeded, with all units running
    )
    may_overstate: bool = False  # some condition holds only near the units of one candidate

    def __post_init__(self) -> None:
        network, given = self.whole.network, self.whole.given_dispatch()
        point = point_of(self._fleet, self.whole, replace(given, p=np.zeros(len(network.units))))
        for island in range(network.islands):
            is_there = network.island == island
            load = np.abs(network.load.real[is_there].sum())
            surplus = self.whole.other_injection(given).real[is_there].sum() - FIRST_LOSSES * load
            self.balances.append(Linear.through(point, surplus, self._slopes(is_there.astype(complex))))

    @property
    def _fleet(self) -> Fleet:
        assert self.whole.fleet
        return self.whole.fleet

    def outline(self) -> Outline:
        return Outline(self.balances, self.reserves, list(self.conditions.values()))

    def loose_outline(self) -> Outline:
        """Without the tangents of limits. An action may stand in for a reserve."""
        reserves = [replace(own, need=_scaled(own.need, LOOSER)) for own in self.reserves]
        return Outline(self.balances, [] if self.whole.remedies else reserves)

    def learn(
        self, step: Step, planned: StepPlan, screen: Screen, found: Findings, slopes: Complexes
    ) -> None:
        """`found` and `slopes` are for what `worth_a_tangent` and `wanted_slopes` give."""
        dispatch, islands = planned.dispatch, step.network.islands
        is_first, is_exceeded = self.beyond_mending is None, _must_exceed(step, planned, found)
        if is_first:
            names = step.limits.describe(found.check[is_exceeded])
            self.beyond_mending = set(zip(names["kind"].tolist(), names["element"].tolist(), strict=True))
        self.may_overstate |= not is_first and bool(is_exceeded.any() or len(screen.states.diverged))
        point = point_of(self._fleet, step, dispatch)
        if np.isfinite(slopes[:islands]).all():
            by_site = [-own * (step.network.island == k) for k, own in enumerate(slopes[:islands])]
            self.balances = [Linear.through(point, 0.0, self._slopes(own)) for own in by_site]
            self.reserves = list(self._reserves(step, dispatch, screen, point, slopes[:islands]))
        for k in np.flatnonzero(np.isfinite(slopes[islands:]).all(axis=1)):
            self._add_tangent(step, planned, point, found.take(np.array([k])), slopes[islands + k])
        collapsing = screen.findings.take(
            screen.findings.exceeded & ~step.limits.of_quantities[screen.findings.check]
        )
        for state in np.union1d(screen.states.diverged, collapsing.state).tolist():
            cause = Cause(COLLAPSE.name, "", step.outages.ids[state])
            self._ask_for_a_unit(step, places_of_outage(step, state), cause)

    def insist(self, step: Step, found: Findings) -> None:
        """Unless the step has a limit that is beyond mending."""
        found = found.take(found.exceeded)
        names = step.limits.describe(found.check)
        exceeded = list(zip(names["kind"].tolist(), names["element"].tolist(), strict=True))
        for (kind, bus), state in zip(exceeded, found.state.tolist(), strict=True):
            if kind == "voltage" and set(exceeded).isdisjoint(self.beyond_mending or ()):
                self.may_overstate = True
                sites = np.flatnonzero(step.network.site_names == bus)
                self._ask_for_a_unit(step, sites, Cause(kind, bus, step.outages.ids[state]))

    def learn_obstacle(self, step: Step, obstacle: Obstacle) -> None:
        needs_a_unit = obstacle.kind in ("reactive_balance", "voltage") or obstacle.side == "shortage"
        if obstacle.violation > 0 and needs_a_unit:
            self.may_overstate = True
            sites = np.flatnonzero(step.network.site_names == obstacle.element)
            self._ask_for_a_unit(step, sites, Cause(obstacle.kind, obstacle.element, None))

    def _slopes(self, by_site: Complexes) -> Point:
        """Of a quantity, from its derivatives by the P and the Q injected at each site."""
        network, units = self.whole.network, self._fleet.available
        of_source = by_site[network.sources.bus]
        ratio = network.sources.power_ratio * ~network.sources.decides_q
        by_utilisation = network.sources.infeed * (of_source.real + ratio * of_source.imag)
        return Point(
            by_site.real[units.bus], np.zeros(len(units)), by_utilisation, by_site.real[network.storage.bus]
        )

    def _reserves(
        self, step: Step, dispatch: Dispatch, screen: Screen, point: Point, slopes: Complexes
    ) -> Iterator[Reserve]:
        limits, network, available = step.limits, step.network, self._fleet.available
        intact = screen.findings.take((limits.intact & ~limits.relief)[screen.findings.state])
        imbalance = np.unique(limits.quantity[limits.of_imbalance])
        for island, reference in enumerate(RESERVE.elements(step).tolist()):
            is_there = network.island[available.bus] == island
            of_island = limits.of_units[intact.check] & (limits.quantity[intact.check] == imbalance[island])
            for sign in (1, -1):
                margin = float(intact.margin[of_island & (limits.sign[intact.check] == sign)].sum())
                by_utilisation = _margin_by_utilisation(step, dispatch, slopes[island], margin)
                need = max(margin, _need_after_outages(step, dispatch, screen, imbalance[island], sign))
                yield Reserve(
                    is_there & (available.weight > 0),
                    sign > 0,
                    Linear.through(
                        point, need, replace(self._slopes(0 * slopes[0]), utilisation=by_utilisation)
                    ),
                    self._losses(is_there) if sign > 0 else {},
                    Cause(RESERVE.name, reference, None),
                )

    def _losses(self, is_there: Bools) -> dict[str, Ints]:
        outages, losses = self.whole.outages, dict[bytes, tuple[str, Ints]]()
        state, unit = outages.lost.entries(np.arange(len(outages)))
        for lost_in in np.unique(state[is_there[unit]]).tolist():
            lost = unit[(state == lost_in) & is_there[unit]]
            losses.setdefault(lost.tobytes(), (str(outages.ids[lost_in]), lost))
        return dict(losses.values())

    def _add_tangent(
        self, step: Step, planned: StepPlan, point: Point, one: Findings, by_site: Complexes
    ) -> None:
        limits, (state,), (check,), available = step.limits, one.state, one.check, self._fleet.available
        by_site, names = limits.sign[check] * by_site, limits.describe(one.check)
        slopes = self._slopes(by_site)
        lost = np.isin(available.row, step.network.units.row[step.outages.lost.entries(one.state)[1]])
        cause = Cause(str(names["kind"][0]), names["element"].tolist()[0], step.outages.ids[state])
        key: tuple = cause, limits.keys[check], step.outages.corrected[state], step.outages.relief[state]
        price = step.excess_prices[int(not limits.intact[state])]
        price *= 1.0 if (cause.kind, cause.element) in (self.beyond_mending or ()) else OF_EXCESS_PRICE
        overshoot, by_running = one.overshoot[0], _of_pickup(step, self._fleet, point, slopes.output, lost)
        if not limits.correctable[check]:
            with np.errstate(invalid="ignore"):
                by_q = by_site.imag[available.bus] * np.array([available.q_min, available.q_max])
            by_running += np.nan_to_num(by_q.min(axis=0), neginf=0, posinf=0)
            if _must_exceed(step, planned, one)[0]:
                key = *key, point.running.tobytes()
            else:
                overshoot = min(overshoot, 0.0)
                price = min(OF_SHADOW_PRICE * planned.price_of(one.pairs)[0], price)
        by_utilisation = slopes.utilisation + _margin_by_utilisation(
            step, planned.dispatch, by_site, one.margin[0]
        )
        slopes = Point(slopes.output * ~lost, by_running * ~lost, by_utilisation, slopes.storage)
        self.conditions[key] = Condition(Linear.through(point, overshoot, slopes), price, cause)

    def _ask_for_a_unit(self, step: Step, sites: Ints, cause: Cause) -> None:
        if (is_near := idle_units_near(step, sites)).any():
            slopes = replace(self._slopes(np.zeros(step.network.sites, complex)), running=-1.0 * is_near)
            price = OF_NO_SOLUTION * step.excess_price
            self.conditions[cause, is_near.tobytes()] = Condition(Linear(1.0, slopes), price, cause)


def worth_a_tangent(step: Step, planned: StepPlan, screen: Screen) -> Findings:
    """The worst outage of each check, and any that has a price or is exceeded."""
    limits, findings = step.limits, screen.findings
    findings = findings.take((limits.of_quantities & ~limits.of_imbalance)[findings.check])
    is_priced = planned.price_of(findings.pairs) > 1e-4 * step.excess_price
    is_worst = rank(limits.rivals(limits.sides(findings.pairs)), findings.overshoot) == 0
    is_near = limits.correctable[findings.check] & (findings.overshoot > -NEAR * findings.scale)
    return findings.take(is_priced | (is_worst & (is_near | _must_exceed(step, planned, findings))))


def _must_exceed(step: Step, planned: StepPlan, findings: Findings) -> Bools:
    return findings.exceeded & (planned.slack[slack_of(step.limits, findings.pairs)] > PAID_FOR)


def wanted_slopes(step: Step, found: Findings) -> tuple[Ints, Ints]:
    """The states and the quantities: each island's imbalance, and then the findings."""
    imbalance = np.unique(step.limits.quantity[step.limits.of_imbalance])
    return np.append(0 * imbalance, found.state), np.append(imbalance, step.limits.quantity[found.check])


def point_of(fleet: Fleet, step: Step, dispatch: Dispatch) -> Point:
    output, running = np.zeros((2, len(fleet.available)))
    place = positions(fleet.available.row, step.network.units.row)
    output[place], running[place] = dispatch.p, 1.0
    return Point(output, running, dispatch.utilisation, dispatch.storage)


def _scaled(linear: Linear, factor: float) -> Linear:
    return Linear(factor * linear.constant, Point(*(factor * own for own in vars(linear.slopes).values())))


def _margin_by_utilisation(step: Step, dispatch: Dispatch, by_site: Complexes, margin: float) -> Floats:
    """The margin is taken to be in proportion to the deviation's root mean square."""
    errors, sources = step.errors, len(step.network.sources)
    if margin == 0 or len(step.curtailable) == 0:
        return np.zeros(sources)
    by_error = errors.by_error(by_site.real[errors.sites], by_site.imag[errors.sites], dispatch.power_ratio)
    exposed = by_error * errors.exposure(dispatch)
    (moments,) = errors.distribution.second_moments(exposed[None])
    by_exposure = margin * by_error * moments / max(exposed @ moments, 1e-18)
    return np.bincount(errors.source[step.curtailable], by_exposure[step.curtailable], sources)


def _need_after_outages(step: Step, dispatch: Dispatch, screen: Screen, imbalance: int, sign: int) -> float:
    """What a reserve limit asks for besides the lost units, such as more losses or a load that is cut off."""
    limits, findings = step.limits, screen.findings
    is_own = limits.pooled & (limits.quantity == imbalance) & (limits.sign == sign)
    findings = findings.take(is_own[findings.check] & ~limits.intact[findings.state])
    place, unit = step.outages.lost.entries(findings.state)
    lost = np.bincount(place, dispatch.p[unit], len(findings))
    need = sign * (findings.value - lost) + findings.margin
    return float(need[(lost > 0) == (sign > 0)].max(initial=0.0))


def _of_pickup(step: Step, fleet: Fleet, point: Point, by_output: Floats, is_lost: Bools) -> Floats:
    """By available unit, what it adds to a quantity by taking a part of the lost units' output."""
    units, lost = fleet.available, point.output[is_lost].sum()
    room = units.p_max - np.where(point.running > 0, point.output, units.p_min) if step.saturates else np.inf
    total = units.weight[(point.running > 0) & ~is_lost & (room > 1e-6)].sum() + units.weight * (
        point.running == 0
    )
    part = np.divide(units.weight, total, out=np.zeros(len(units)), where=total > 0)
    return by_output * np.minimum(lost * part, room)
