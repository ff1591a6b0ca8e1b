"""Proposes actions for the outages that fail or are dear, by what their power flows show at one dispatch.

Room on a limit is worth that limit's price, and a new excess costs more than the dearest of those. That only
ranks the sets of actions: a solve decides.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats
from problem.actions.action import SWITCHING, Action
from problem.findings import Findings, Screen
from problem.plan import StepPlan
from problem.tuning import TUNING
from scheduler.choices.variants import Examiner, Outcome, Side, Variant, is_second

MOST_ROOM = 0.15  # of a limit's scale; beyond that, something else will bind
ROOM_OF_EXCESS = 0.01  # of the excess price: what room is worth on a limit that is exceeded now
NEW_EXCESS = 2.0  # times the dearest price of the outage
LONG_SHOT = 3.0  # times its relief: a proposal that seems to lose more is not tried
NO_SOLUTION = 1e3  # p.u. of excess
PER_ACTION = 1e-3  # of a gain, so that among equals fewer actions come first
SHED_SHARES = (1.0, 0.3, 0.1)  # of the most that an action may shed
BEAM = 3  # sets that get one more action
MOST_SWITCHED = 48  # outages for which one pass looks for a branch to open


@dataclass(frozen=True)
class Proposal:
    variant: Variant
    gain: float  # $/h
    relief: float  # the same, before new excesses

    def is_worth_a_solve(self, least: float) -> bool:
        """A redispatch may mend a new excess for less than it is taken to cost."""
        return max(self.gain, self.relief) > least and self.gain > -LONG_SHOT * abs(self.relief)


class Proposer:
    def __init__(
        self, examiner: Examiner, screen: Screen, planned: StepPlan | None, seeks_room: bool = True
    ) -> None:
        """With no plan, only what fails counts. Unless it `seeks_room`, an outage needs only to be secure."""
        self._examiner, self._step, self._seeks_room = examiner, examiner.step, seeks_room
        outages, limits = self._step.outages, self._step.limits
        dear, self._price = _dear_findings(examiner, screen, planned)
        self._pairs, second = dear.pairs, is_second(outages)
        self._prices: dict[int, dict[Side, float]] = defaultdict(dict)
        self._overshoot: dict[tuple[int, Side], float] = {}  # by the screen's own margins
        for k in np.argsort(dear.overshoot):  # of a branch's ends, the worse comes last
            origin, side = (
                int(outages.origin[dear.state[k]]),
                (bool(second[dear.state[k]]), int(limits.side[dear.check[k]])),
            )
            self._prices[origin][side], self._overshoot[origin, side] = self._price[k], dear.overshoot[k]
        for state in screen.states.diverged[~outages.intact[screen.states.diverged]]:
            self._prices.setdefault(int(outages.origin[state]), {})

    def propose(self, banned: Collection[str] = ()) -> dict[int, list[Proposal]]:
        """By outage, the best first. Actions with the `banned` names are not offered."""
        offered = self._offered(banned)
        present = self._examine([self._examiner.present(origin) for origin in offered])
        before = {own.variant.origin: own for own in present}
        tried: dict[int, dict[frozenset[Action], Proposal]] = {origin: {} for origin in offered}
        sets = {origin: [(), *((own,) for own in actions)] for origin, actions in offered.items()}
        for size in range(1, self._step.remedies.most + 1):
            variants = [
                own for origin in sets for actions in sets[origin] for own in self._variants(origin, actions)
            ]
            for outcome in self._examine(variants):
                own = outcome.variant
                known, proposal = tried[own.origin], self._judged(outcome, before[own.origin])
                if proposal and proposal.gain >= known.get(frozenset(own.actions), proposal).gain:
                    known[frozenset(own.actions)] = proposal
            sets = {
                origin: _extended(known, before[origin], offered[origin], size)
                for origin, known in tried.items()
            }
        for origin, known in tried.items():
            known.pop(frozenset(before[origin].variant.actions), None)
        return {origin: sorted(known.values(), key=_order) for origin, known in tried.items() if known}

    def _examine(self, variants: list[Variant]) -> list[Outcome]:
        return self._examiner.examine(variants, {origin: list(own) for origin, own in self._prices.items()})

    def _offered(self, banned: Collection[str]) -> dict[int, list[Action]]:
        """A manual action can gain only on a limit that the corrected state has tighter than the first."""
        step, remedies, pairs = self._step, self._step.remedies, self._pairs
        is_correctable = step.outages.corrected[pairs.state] & step.limits.correctable[pairs.check]
        correctable = set(step.outages.origin[pairs.state[is_correctable]].tolist())
        openings = (
            self._openings(np.flatnonzero(is_correctable))
            if remedies.find_switching and SWITCHING not in banned
            else {}
        )
        offered = {}
        for origin in self._prices:
            outage = step.listed[origin]
            stated = [own for own in remedies.actions if own.serves(outage.id) and own.name not in banned]
            usable = [own for own in stated if own.is_automatic or origin in correctable]
            if actions := [*outage.actions, *usable, *map(Action.opening, openings.get(origin, ()))]:
                offered[origin] = list(dict.fromkeys(actions))
        return offered

    def _openings(self, which: np.ndarray) -> dict[int, list[int]]:
        pairs, price = self._pairs.take(which), self._price[which]
        dearest = np.argsort(-np.bincount(pairs.state, price, 1), kind="stable")[:MOST_SWITCHED]
        kept = np.isin(pairs.state, dearest)
        return self._examiner.openings(pairs.take(kept), price[kept]) if kept.any() else {}

    def _variants(self, origin: int, actions: tuple[Action, ...]) -> Iterator[Variant]:
        amounts, present = self._step.amounts, self._examiner.present(origin).amounts
        most = amounts.most_shed * [action in actions for action, _ in amounts.sheds]
        for share in SHED_SHARES if most.any() else (0.0,):
            yield Variant(origin, actions, np.append(present[: amounts.of_sheds.start], share * most))

    def _judged(self, outcome: Outcome, before: Outcome) -> Proposal | None:
        if outcome.cuts_off or not outcome.converged:
            return None
        step, prices = self._step, self._prices[outcome.variant.origin]
        relief = sum(
            self._worth(side, price, before, before) - self._worth(side, price, outcome, before)
            for side, price in prices.items()
        )
        relief += NO_SOLUTION * step.excess_price * (not before.converged)
        added = sum(
            max(overshoot - max(before.overshoot.get(side, 0.0), 0.0), 0.0)
            for side, overshoot in outcome.overshoot.items()
            if side not in prices
        )
        of_excess = min(NEW_EXCESS * max(prices.values(), default=np.inf), step.excess_price)
        gain = relief - of_excess * added - self._price_of(outcome.variant) + self._price_of(before.variant)
        return Proposal(outcome.variant, gain - PER_ACTION * abs(gain) * len(outcome.variant.actions), relief)

    def _worth(self, side: Side, price: float, outcome: Outcome, before: Outcome) -> float:
        """What a limit costs in that outcome, up to a constant. One that it lacks has all the room."""
        overshoot, scale = outcome.overshoot.get(side, -np.inf), before.scale.get(side, 0.0)
        if side in before.overshoot:
            overshoot += self._overshoot[before.variant.origin, side] - before.overshoot[side]
        of_room = self._seeks_room * (price if price < self._step.excess_price else ROOM_OF_EXCESS * price)
        return price * max(overshoot, 0.0) + of_room * float(np.clip(overshoot, -MOST_ROOM * scale, 0.0))

    def _price_of(self, variant: Variant) -> float:
        """Of its sheds, beyond what other outages shed. For a stored dispatch, of its actions too."""
        step, amounts, origin = self._step, self._step.amounts, self._step.outages.origin
        others = [own for k, own in self._examiner.dispatch.actions.items() if origin[k] != variant.origin]
        beyond = (variant.amounts - np.max([0 * variant.amounts, *others], axis=0))[amounts.of_sheds]
        arming = sum(action.price for action in variant.actions) * (PER_ACTION if self._seeks_room else 1.0)
        return float(step.amounts.shed_price @ beyond.clip(min=0)) + arming


def _dear_findings(examiner: Examiner, screen: Screen, planned: StepPlan | None) -> tuple[Findings, Floats]:
    """And their prices. Outages that are nearly as bad as the one that has a limit's price get it too."""
    step, limits = examiner.step, examiner.step.limits
    findings = screen.findings.take(~step.outages.intact[screen.findings.state])
    price = planned.price_of(findings.pairs).clip(min=0) if planned else np.zeros(len(findings))
    group = np.unique(limits.rivals(limits.sides(findings.pairs)), return_inverse=True)[1]
    is_near = (findings.overshoot > -TUNING.binds * findings.scale) & ~limits.sharing[findings.check]
    price = np.where(is_near, np.bincount(group, price)[group], price).clip(max=step.excess_price / 2)
    price[findings.exceeded] = step.excess_price
    is_dear = price * MOST_ROOM * findings.scale > TUNING.cost_tolerance * max(
        abs(planned.cost) if planned else 0, step.least_cost
    )
    return findings.take(is_dear), price[is_dear]


def _order(proposal: Proposal) -> tuple[float, int]:
    return -proposal.gain, len(proposal.variant.actions)


def _extended(
    known: dict[frozenset[Action], Proposal], before: Outcome, offered: list[Action], size: int
) -> list[tuple[Action, ...]]:
    """The best sets of this size, and the present one, each with one more action."""
    ranked = sorted((own for actions, own in known.items() if len(actions) == size), key=_order)
    bases = [own.variant.actions for own in ranked[:BEAM]] + [before.variant.actions] * (
        len(before.variant.actions) == size
    )
    larger = [(*base, more) for base in bases for more in offered if all(map(more.goes_with, base))]
    return list({frozenset(actions): actions for actions in larger}.values())
