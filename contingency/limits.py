"""The limits of a step, as one numbered list of checks.

A check is one side of one limit; a thermal limit has a check for each end of its branch. In order: from ends,
to ends, then the upper and the lower sides of all voltages, of all reactive and of all active limits.
"""

from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.kernels.quantities import Layout
from acgrid.network.assets import Network
from contingency.outages import INTACT, Batch, Outages
from contingency.settings import INTACT_ONLY, Kind, LimitSettings, RiskSettings, Rule
from risk.budget import Budgets

TOLERANCE = 1e-4  # an excess up to this share of its scale counts as secure


@dataclass(frozen=True)
class Limits:
    kind: Ints
    position: Ints  # of the branch, bus or unit
    element: Ints  # its row or bus number
    sign: Floats  # 1 for an upper side, −1 for a lower one
    quantity: Ints  # for an active limit, the imbalance of its island
    side: Ints  # the first check of the same side of the same limit
    bound: Floats  # [intact, after an outage, after its correction][check]; infinite where there is none
    scale: Floats  # likewise
    rules: tuple[Rule, ...]
    rule: Ints  # [profile, check]
    profile: Ints  # by state: 0 intact, 1 after an outage, more for outages with overrides of their own
    stage: Ints  # by state: its row of `bound`
    banded: Bools  # the limit has two finite sides
    joint_level: Floats  # the probability of a check under the joint constraint

    def __len__(self) -> int:
        return len(self.kind)

    def first(self, kind: Kind, sign: int = 1) -> int:
        """The check of the first element of a kind."""
        start, stop = np.searchsorted(self.kind, [kind, kind + 1])
        return int(start if sign > 0 else (start + stop) // 2)

    def bounds(self, network: Network, batch: Batch, state: Ints, check: Ints) -> tuple[Floats, Floats]:
        """The bound and the scale of each check in its state of the batch."""
        after = self.stage[batch.numbers[state]]
        bound, scale = self.bound[after, check], self.scale[after, check]
        units = network.units
        lost_units = np.count_nonzero(~batch.connected, axis=1)[state]
        changed = np.flatnonzero((self.kind[check] == Kind.REACTIVE) & (lost_units > 0))
        changed = changed[np.isfinite(self.scale[1, check[changed]])]
        if len(changed):
            staying = batch.connected[state[changed]] & (units.bus == self.position[check[changed], None])
            low, high = (np.where(staying, q, 0.0).sum(axis=1) for q in (units.q_min, units.q_max))
            bound[changed] = np.where(self.sign[check[changed]] > 0, high, low)
            scale[changed] = _finite(high - low)
        return bound, scale

    def budgets(self, rule: Ints, check: Ints, scale: Floats) -> Budgets:
        traits = [
            (r.order, r.level, r.severity, r.model == "joint", r.two_sided and r.model == "chance")
            for r in self.rules
        ]
        order, level, severity, joint, two_sided = (np.array(each) for each in zip(*traits, strict=True))
        kinks = width = None
        if any(r.kinks != [(0.0, 1.0)] for r in self.rules):
            most = max(len(r.kinks) for r in self.rules)
            kinks = np.array([r.kinks + [(0.0, 0.0)] * (most - len(r.kinks)) for r in self.rules])[rule]
        if two_sided.any():
            width = np.where(two_sided[rule] & self.banded[check], scale, np.inf)
        level = np.where(joint[rule], self.joint_level[check], level[rule]) if joint.any() else level[rule]
        return Budgets(order[rule], level, scale / severity[rule], kinks, width)


def build_limits(
    network: Network,
    where: Layout,
    outages: Outages,
    settings: LimitSettings,
    risk: RiskSettings,
    joint_level: Floats | None,
) -> Limits:
    grid, units = network.grid, network.units
    sizes = np.repeat([grid.branches, grid.buses, grid.buses, len(units)], 2)
    kind = np.repeat(np.repeat(list(Kind), 2), sizes)
    position = np.concatenate([np.arange(size) for size in sizes])
    buses, imbalance = np.arange(grid.buses), where.imbalance + grid.island[units.bus]
    quantity = [np.arange(where.voltage), *_twice(where.voltage + buses, where.reactive + buses, imbalance)]
    element = np.concatenate(_twice(grid.branch_row, grid.bus_number, grid.bus_number, units.row))
    bound, scale = np.stack(
        [_bounds(network, settings, k) for k in range(2 + outages.corrected.any())], axis=1
    )
    rules, rule, profile = _assign_rules(kind, element, outages, risk)
    finite = np.isfinite(bound).any(axis=0) & (
        (kind != Kind.THERMAL) | (np.arange(len(kind)) < grid.branches)
    )
    limit = kind * len(kind) + position
    if joint_level is None:  # Bonferroni's equal parts; a scenario's margins leave out no sample
        joint_level = np.full(
            len(kind), 1e-15 if risk.method == "scenario" else risk.joint_epsilon / max(finite.sum(), 1)
        )
    return Limits(
        stage=(np.arange(len(outages)) != INTACT) + outages.corrected.astype(np.int64),
        banded=np.bincount(limit, finite)[limit] == 2,
        joint_level=joint_level,
        kind=kind,
        position=position,
        element=element,
        sign=np.repeat([1.0, 1.0, 1.0, -1.0, 1.0, -1.0, 1.0, -1.0], sizes),
        quantity=np.concatenate(quantity),
        side=np.where(kind == Kind.THERMAL, position, np.arange(len(kind))),
        bound=bound,
        scale=scale,
        rules=rules,
        rule=rule,
        profile=profile,
    )


def _twice(*arrays: Floats) -> list[Floats]:
    return [array for array in arrays for _ in range(2)]


def _finite(scale: Floats) -> Floats:
    """An infinite scale counts as baseMVA."""
    return np.where(np.isfinite(scale), scale, 1.0)


def _bounds(network: Network, settings: LimitSettings, stage: int) -> Floats:
    """[bound, scale][check]. A limit that does not exist has an infinite bound and no scale."""
    grid, units, after = network.grid, network.units, stage > 0
    rating, band = grid.rating[0], settings.emergency_voltage_band * after
    if stage == 1:
        emergency = grid.rating[settings.emergency_rating]
        rating = np.where(emergency > 0, emergency, rating) * settings.emergency_factor
    q_min, q_max = (np.bincount(units.bus, q, grid.buses) for q in (units.q_min, units.q_max))
    ranges: list[tuple[Floats, Floats, Bools | bool]] = [
        (grid.v_min - band, grid.v_max + band, True),
        (q_min, q_max, network.holds & (not after or settings.post_outage_reactive == "constrain")),
        (units.p_min, units.p_max, units.p_max > units.p_min),
    ]
    bound = _twice(np.where(rating > 0, rating, np.inf))
    scale = _twice(np.where(rating > 0, _finite(rating), np.nan))
    for low, high, exists in ranges:
        bound += [np.where(exists, high, np.inf), np.where(exists, low, -np.inf)]
        # A band of no width still needs a tolerance, or rounding alone would be an excess.
        scale += _twice(np.where(exists, np.maximum(_finite(high - low), 1e-3 * (high == low)), np.nan))
    return np.array([np.concatenate(bound), np.concatenate(scale)])


def _assign_rules(
    kind: Ints, element: Ints, outages: Outages, risk: RiskSettings
) -> tuple[tuple[Rule, ...], Ints, Ints]:
    rules: list[Rule] = []

    def number(rule: Rule) -> int:
        if rule not in rules:
            rules.append(rule)
        return rules.index(rule)

    named = {override.outage for override in risk.overrides}
    own = [k for k, name in enumerate(outages.ids) if k != INTACT and name in named]
    profile = np.ones(len(outages), np.int64)
    profile[[INTACT, *own]] = [0, *range(2, 2 + len(own))]
    # The more an override names, the later it applies; equals apply in the order of their file.
    ordered = sorted(
        risk.overrides, key=lambda o: (o.element is not None, o.outage is not None, o.kind is not None)
    )
    table = []
    for name in [INTACT_ONLY, None, *(outages.ids[k] for k in own)]:
        assigned = np.array([number(risk.rule(k, name == INTACT_ONLY)) for k in Kind], np.int32)[kind]
        for override in ordered:
            if override.outage in (None, name):
                hit = np.full(len(kind), True) if override.kind is None else kind == override.kind
                if override.element is not None:
                    hit &= element == override.element
                before = np.where(hit, assigned, -1)
                for old in np.unique(before[hit]):
                    assigned[before == old] = number(replace(rules[old], **override.keys))
        table.append(assigned)
    return tuple(rules), np.array(table), profile
