"""Which rule each check has in each state. States with the same rules share a profile."""

from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Bools, Ints
from problem.outages import Outages
from problem.rules import INTACT_ONLY, Override, RiskSettings, Rule

INTACT_PROFILE, OUTAGE_PROFILE = 0, 1  # further ones are for outages with overrides of their own


@dataclass(frozen=True)
class Profiles:
    rules: tuple[Rule, ...]
    rule: Ints  # [profile, check]
    of_state: Ints


def assign_rules(
    risk: RiskSettings, outages: Outages, kind_names: list[str], kind: Ints, element: np.ndarray
) -> Profiles:
    """`kind` and `element` are by check."""
    numbers: dict[Rule, int] = {}

    def number(rule: Rule) -> int:
        return numbers.setdefault(rule, len(numbers))

    def matches(override: Override) -> Bools:
        hit = np.array([override.kind in (None, name) for name in kind_names])[kind]
        if override.element is not None:
            hit[hit] = element[hit] == override.element
        return hit

    def profile(outage: str | None) -> Ints:
        by_kind = [number(risk.rule(name, intact=outage == INTACT_ONLY)) for name in kind_names]
        assigned = np.array(by_kind, np.int32)[kind]
        for override in overrides:
            if override.outage in (None, outage):
                before, rules = np.where(matches(override), assigned, -1), list(numbers)
                for old in np.unique(before[before >= 0]):
                    assigned[before == old] = number(replace(rules[old], **override.keys))
        return assigned

    overrides = sorted(risk.overrides, key=lambda override: override.precedence)  # equals keep their order
    named = {override.outage for override in overrides}
    special = [state for state, name in enumerate(outages.ids) if name is not None and name in named]
    of_state = np.full(len(outages), OUTAGE_PROFILE)
    of_state[outages.intact] = INTACT_PROFILE
    of_state[special] = OUTAGE_PROFILE + 1 + np.arange(len(special))
    rule = np.array([profile(name) for name in (INTACT_ONLY, None, *(outages.ids[k] for k in special))])
    return Profiles(tuple(numbers), rule, of_state)
