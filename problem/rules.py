"""The risk that each limit may run, as the study states it."""

from dataclasses import dataclass, field
from math import exp, factorial
from typing import Any

import numpy as np

from risk.budget import CHANCE, LINEAR, NONE, QUADRATIC

TYPICAL_VIOLATION = 0.05  # of the scale, for a limit whose margins fill most of its band


@dataclass(frozen=True)
class Rule:
    """The risk that one limit may run in one state."""

    model: str = "weighted"
    weight: str | tuple[tuple[float, float], ...] = "linear"  # or the points of a convex curve
    budget: float | None = None
    severity: float = 1.0
    epsilon: float = 0.01
    two_sided: bool = False

    @property
    def order(self) -> int:
        if self.model == "weighted":
            return QUADRATIC if self.weight == "quadratic" else LINEAR
        return NONE if self.model == "none" else CHANCE

    @property
    def level(self) -> float:
        if self.order == CHANCE:
            return self.epsilon
        return self.budget or (1e-6 if self.order == QUADRATIC else 1e-4)

    @property
    def is_two_sided(self) -> bool:
        return self.two_sided and self.model == "chance"

    def weight_of(self, violation: float) -> float:
        """What a violation of this many scales adds to the risk."""
        size = self.severity * violation
        return sum(rise * (size - at) ** self.order for at, rise in self.kinks if size > at)

    @property
    def samples_needed(self) -> float:
        """The next sample is beyond all earlier ones once in their number, and that alone must not spend the
        budget. How far beyond is taken as exponential, with a mean of TYPICAL_VIOLATION.
        """
        size = self.severity * TYPICAL_VIOLATION
        mean_weight = sum(
            rise * factorial(self.order) * size**self.order * exp(-at / size) for at, rise in self.kinks
        )
        return mean_weight / self.level

    @property
    def kinks(self) -> list[tuple[float, float]]:
        """(at, rise in slope); the last slope continues."""
        if self.model != "weighted" or isinstance(self.weight, str):
            return [(0.0, 1.0)]
        x, y = np.array(self.weight).T
        rise = np.diff(np.diff(y) / np.diff(x), prepend=0)
        return list(zip(x[:-1][rise > 0].tolist(), rise[rise > 0].tolist(), strict=True))


Keys = dict[str, Any]  # some of a Rule's fields
INTACT_ONLY = "intact"


@dataclass(frozen=True)
class Override:
    """None matches everything. `outage` is an outage's id or INTACT_ONLY."""

    kind: str | None
    element: int | str | None
    outage: str | None
    keys: Keys

    @property
    def precedence(self) -> tuple[bool, bool, bool]:
        """The more an override names, the later it applies."""
        return self.element is not None, self.outage is not None, self.kind is not None


@dataclass(frozen=True)
class RiskSettings:
    """Layers of keys. Later ones win: general, by kind, post_outage, overrides."""

    general: Keys = field(default_factory=dict)
    by_kind: dict[str, Keys] = field(default_factory=dict)
    post_outage: Keys = field(default_factory=dict)
    overrides: tuple[Override, ...] = ()
    method: str = "tuned"
    confidence: float = 0.95
    margins: str = "ac"
    two_sided_form: str = "chords"
    cdf_tolerance: float | None = None
    expected_cost: bool = False
    each_limit: bool = (
        False  # the joint constraint stands for tuned single ones: the worst limit counts alone
    )

    @property
    def joint(self) -> bool:
        return self.general.get("model") == "joint"

    @property
    def joint_epsilon(self) -> float:
        return Rule(**self.general).epsilon

    @property
    def tuned(self) -> bool:
        return self.joint and self.method in ("tuned", "allocated")

    def rule(self, kind: str, intact: bool) -> Rule:
        """Before overrides."""
        keys = self.general | self.by_kind.get(kind, {})
        return Rule(**(keys if intact else keys | self.post_outage))
