"""The limits of a step, as one numbered list of checks.

A check is one side of one limit, or for a thermal limit one end of its branch. They come kind after kind.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from problem.conditions import Conditions
from problem.keys import as_list, keys, numbered
from problem.limits.active import ACTIVE
from problem.limits.kind import LimitKind
from problem.limits.profiles import assign_rules
from problem.limits.reserve import RESERVE
from problem.limits.sharing import SharingKind
from problem.outages import Stage
from problem.pairs import Pairs
from problem.shares import connected_balancers
from risk.budget import NONE, Budgets

TOLERANCE = 1e-4  # an excess up to this share of its scale counts as secure
ROUNDING = 1e-7  # p.u.; the solver may leave a value this far past its bound
NO_SAMPLE = 1e-15  # a probability that leaves out no sample
JOINT_SHARE = 0.1  # of a joint epsilon, for errors with no solution


class Limits:
    """Unless they say otherwise, its arrays are by check."""

    def __init__(self, step: Conditions, kinds: tuple[LimitKind, ...], joint_level: Floats | None) -> None:
        self.kinds = kinds
        elements = [kind.elements(step) for kind in kinds]
        counts = [len(of_kind) for of_kind in elements]
        self.kind: Ints = np.repeat(np.arange(len(kinds)), 2 * np.array(counts))  # its position in `kinds`
        self.position: Ints = _twice(np.arange(count) for count in counts)  # of the element, within its kind
        self._element = _twice(np.array(as_list(of_kind), object) for of_kind in elements)
        second = np.concatenate([np.repeat([False, True], count) for count in counts])
        far_end = second & self._trait(lambda kind: kind.by_end)
        self.sign: Floats = np.where(second & ~far_end, -1.0, 1.0)  # 1 for an upper side
        # The first check of the same side of the same limit, and of the same limit.
        self.limit: Ints = np.arange(len(self)) - second * np.array(counts)[self.kind]
        self.side: Ints = np.where(far_end, self.limit, np.arange(len(self)))
        for kind in kinds:
            if kind.second_of is not None:
                repeated, first = self.checks(kind), self.checks(kind.second_of)
                self.limit[repeated], self.side[repeated] = self.limit[first], self.side[first]
        self.keys = keys(
            "check", self._trait(lambda kind: kind.number), _twice(map(numbered, elements)), second
        )

        self.balancing: Bools = self._trait(lambda kind: kind.balancing)
        self.pooled: Bools = self._trait(lambda kind: kind.pooled)
        self.gives_way: Bools = self._trait(lambda kind: kind.gives_way(step))
        self.of_temperature: Bools = self._trait(lambda kind: kind.of_temperature)
        self.is_limit: Bools = self._trait(lambda kind: kind.is_limit)
        self.in_relief: Bools = self._trait(lambda kind: kind.in_relief)
        self.correctable: Bools = self._trait(lambda kind: kind.correctable)
        self.settles_last: Bools = self._trait(lambda kind: kind.settles_last)
        self.follows_units: Bools = self._trait(lambda kind: kind.follows_units)
        self.of_quantities: Bools = self._trait(lambda kind: kind.of_quantities)
        self.near_intact: Floats = self._trait(lambda kind: kind.near_intact)
        self.is_hard: Bools = self._trait(lambda kind: kind.is_hard)
        self.to_user: Floats = _twice(
            np.broadcast_to(kind.to_user(step), count) for kind, count in zip(kinds, counts, strict=True)
        )
        self._list_balancers(step)

        self._number_quantities(step)
        self._list_bounds(step)
        names = [kind.name for kind in kinds]
        self.profiles = assign_rules(step.risk, step.outages, names, self.kind, self._element)
        # The probability of a check under the joint constraint.
        self.joint_level = self._untuned_joint_level(step) if joint_level is None else joint_level

    def _list_balancers(self, step: Conditions) -> None:
        """See `SharingKind`."""
        self.sharing: Bools = self._trait(lambda kind: isinstance(kind, SharingKind))
        self.of_imbalance = self.sharing | self.pooled  # its quantity is Δ
        self.of_units = self.pooled if step.saturates else self.balancing  # its margins are their reserves
        self.proportional = self.sharing & ~self.of_temperature  # its deviation is share · that of Δ
        self.balancer, self.per_share = np.full(len(self), -1), np.zeros(len(self))
        self._reserve_price = np.zeros((2, len(self)))  # by phase
        for kind in self.sharing_kinds:
            checks = self.checks(kind)
            self.balancer[checks], self.per_share[checks] = kind.balancers(step), kind.per_share(step)
            if step.response.shares:  # reserves are priced only where the shares are decided
                self._reserve_price[:, checks] = kind.reserve_prices(step)[:, None]

    def _number_quantities(self, step: Conditions) -> None:
        ends = np.cumsum([kind.quantity_count(step) for kind in self.kinds])
        self.first_quantity: Ints = np.append(0, ends[:-1])  # by kind
        self.quantity_count = int(ends[-1])
        within_kind = np.concatenate([kind.quantities(step) for kind in self.kinds])
        first_imbalance = self.first_quantity[[kind.number == ACTIVE.number for kind in self.kinds]].sum()
        self.quantity: Ints = (
            np.where(self.of_imbalance, first_imbalance, self.first_quantity[self.kind]) + within_kind
        )

    def _list_bounds(self, step: Conditions) -> None:
        self.stage: Ints = step.outages.stage  # by state
        self.intact, self.relief = step.outages.intact, step.outages.relief  # likewise
        stages = list(Stage) if step.outages.corrected.any() else [Stage.INTACT, Stage.AFTER_OUTAGE]
        bounds = [[kind.bounds(step, stage) for kind in self.kinds] for stage in stages]
        # [stage, check]; where there is no limit, the bound is infinite.
        self.bound: Floats = np.array(
            [np.concatenate([of_kind.bound for of_kind in of_stage]) for of_stage in bounds]
        )
        self.scale: Floats = np.array(
            [np.concatenate([of_kind.scale for of_kind in of_stage]) for of_stage in bounds]
        )
        self._finite_side = (
            np.isfinite(self.bound).any(axis=0) & (self.side == np.arange(len(self))) & self.is_limit
        )
        self._reserve_band = np.zeros((0, 0))  # [state, island]
        if self.pooled.any():
            connected = connected_balancers(step, np.arange(len(step.outages)))[:, : len(step.network.units)]
            self._reserve_band = RESERVE.bands(step, connected)
        # Its limit has two finite sides.
        self.banded: Bools = np.bincount(self.limit, self._finite_side)[self.limit] == 2

    def _untuned_joint_level(self, step: Conditions) -> Floats:
        sides = 1 if step.risk.each_limit else max(self._finite_side.sum(), 1)
        bonferroni = step.risk.joint_epsilon / sides
        return np.full(len(self), NO_SAMPLE if step.risk.method == "scenario" else bonferroni)

    def _trait(self, of_kind: Callable[[LimitKind], Any]) -> np.ndarray:
        return np.array([of_kind(kind) for kind in self.kinds])[self.kind]

    def __len__(self) -> int:
        return len(self.kind)

    def checks(self, kind: LimitKind) -> Ints:
        """[upper, lower][element]"""
        return np.flatnonzero(self._trait(lambda listed: listed.number == kind.number)).reshape(2, -1)

    @property
    def sharing_kinds(self) -> list[SharingKind]:
        return [kind for kind in self.kinds if isinstance(kind, SharingKind)]

    def reserve_price(self, pairs: Pairs) -> Floats:
        """In $/h per p.u. of each pair's margin."""
        phase = self.relief[pairs.state].astype(np.int64)
        return self._reserve_price[phase, pairs.check] * self.intact[pairs.state]

    def describe(self, check: Ints) -> dict[str, Any]:
        """The columns by which results name checks."""
        elements = self._element[check]
        all_numbers = not any(isinstance(element, str) for element in elements)
        return {
            "kind": np.array([kind.name for kind in self.kinds])[self.kind[check]],
            "element": elements.astype(np.int64) if all_numbers else elements,
            "side": np.where(self.sign[check] > 0, "upper", "lower"),
        }

    def sides(self, pairs: Pairs) -> Pairs:
        """With a branch's two ends as one."""
        return Pairs(pairs.state, self.side[pairs.check])

    def rivals(self, pairs: Pairs) -> Ints:
        """A number that pairs share if they have the same check, the same stage and the same phase."""
        return 2 * (len(Stage) * pairs.check + self.stage[pairs.state]) + self.relief[pairs.state]

    def bounds(self, step: Conditions, pairs: Pairs, connected: Bools, within: Ints) -> tuple[Floats, Floats]:
        """Each pair's bound and scale. `connected[within]` are the units that the pairs' states have."""
        stage, check = self.stage[pairs.state], pairs.check
        bound, scale = self.bound[stage, check], self.scale[stage, check]
        lost_units = np.count_nonzero(~connected, axis=1)
        lost_a_unit = np.flatnonzero((lost_units[within] > 0) & np.isfinite(scale))
        for k, kind in enumerate(self.kinds):
            if kind.follows_units and len(affected := lost_a_unit[self.kind[check[lost_a_unit]] == k]):
                limit, sign = self.position[check[affected]], self.sign[check[affected]]
                narrowed = kind.bounds_with(step, connected[within[affected]], limit, sign)
                bound[affected], scale[affected] = narrowed.bound, narrowed.scale
        return bound, scale

    def rule(self, pairs: Pairs) -> Ints:
        return self.profiles.rule[self.profiles.of_state[pairs.state], pairs.check]

    def is_joint(self, rule: Ints) -> Bools:
        return np.array([stated.model == "joint" for stated in self.profiles.rules])[rule]

    def widths(self, pairs: Pairs, scale: Floats) -> Floats:
        """From bound to bound, which for all but a reserve is the scale."""
        width, pooled = scale.copy(), self.pooled[pairs.check]
        width[pooled] = self._reserve_band[pairs.state[pooled], self.position[pairs.check[pooled]]]
        return width

    def budgets(self, rule: Ints, check: Ints, scale: Floats, width: Floats | None = None) -> Budgets:
        """Without the `widths`, they serve only for bounds on margins."""
        rules = self.profiles.rules
        order, level, severity = (
            np.array([getattr(stated, name) for stated in rules])[rule]
            for name in ("order", "level", "severity")
        )
        level = np.where(self.is_joint(rule), self.joint_level[check], level)
        two_sided = np.array([stated.is_two_sided for stated in rules])
        if not two_sided.any():
            return Budgets(order, level, scale / severity, self._kinks(rule))
        is_halved = self._is_halved(rule, check)
        is_whole = two_sided[rule] & self.banded[check] & ~is_halved
        width = np.where(is_whole, scale if width is None else width, np.inf)
        return Budgets(order, level / (1 + is_halved), scale / severity, self._kinks(rule), width)

    def _is_halved(self, rule: Ints, check: Ints) -> Bools:
        """A flexible load's band moves with its temperature, so each side gets half of a two-sided budget."""
        two_sided = np.array([stated.is_two_sided for stated in self.profiles.rules])
        return two_sided[rule] & self.sharing[check] & ~self.balancing[check]

    def no_solution_weight(self, rule: Ints, check: Ints) -> Floats:
        """What a certain lack of a solution adds to a check's risk: that of a violation of one scale. Two
        sides that split a budget split this too.
        """
        return self._weights_of_one_scale[rule] / (1 + self._is_halved(rule, check))

    @cached_property
    def _weights_of_one_scale(self) -> Floats:
        """By rule."""
        return np.array(
            [0.0 if stated.order == NONE else stated.weight_of(1.0) for stated in self.profiles.rules]
        )

    @cached_property
    def no_solution_level(self) -> Floats:
        """By state, the probability of no solution that alone would spend some limit's budget; at most 1."""
        rules, exists = self.profiles.rules, np.isfinite(self.bound)
        weight = self._weights_of_one_scale
        level = np.array([stated.level * (JOINT_SHARE if stated.model == "joint" else 1) for stated in rules])
        by_rule = np.divide(level, weight, out=np.ones(len(rules)), where=weight > level)
        by_stage = [by_rule[self.profiles.rule[:, in_stage]].min(axis=1, initial=1.0) for in_stage in exists]
        return np.array(by_stage)[self.stage, self.profiles.of_state]

    def _kinks(self, rule: Ints) -> Floats | None:
        kinks = [stated.kinks for stated in self.profiles.rules]
        if all(of_rule == [(0.0, 1.0)] for of_rule in kinks):
            return None
        most = max(map(len, kinks))
        return np.array([of_rule + [(0.0, 0.0)] * (most - len(of_rule)) for of_rule in kinks])[rule]


def _twice(by_kind: Any) -> np.ndarray:
    """From an array by element for each kind, one by check."""
    return np.concatenate([np.tile(by_element, 2) for by_element in by_kind])
