"""The study's choices for limits and for risk."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from risk.budget import CHANCE, LINEAR, NONE, QUADRATIC


class Kind(IntEnum):
    THERMAL, VOLTAGE, REACTIVE, ACTIVE = range(4)


@dataclass(frozen=True)
class LimitSettings:
    current: bool = False
    emergency_rating: int = 2  # A, B, C
    emergency_factor: float = 1.0
    emergency_voltage_band: float = 0.0
    post_outage_reactive: str = "constrain"
    excess_price: float = 5000.0
    corrective_minutes: float | None = None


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
    def kinks(self) -> list[tuple[float, float]]:
        """(at, rise in slope); the last slope continues."""
        if self.model != "weighted" or isinstance(self.weight, str):
            return [(0.0, 1.0)]
        x, y = np.array(self.weight).T
        rise = np.diff(np.diff(y) / np.diff(x), prepend=0)
        return list(zip(x[:-1][rise > 0].tolist(), rise[rise > 0].tolist(), strict=True))


@dataclass(frozen=True)
class Response:
    """Which parts of the response to the errors are decisions."""

    shares: bool = False
    max_power_ratio: float | None = None


Keys = dict[str, Any]  # some of a Rule's fields
INTACT_ONLY = "intact"


@dataclass(frozen=True)
class Override:
    """None matches everything. `outage` is an outage's id or INTACT_ONLY."""

    kind: Kind | None
    element: int | None
    outage: str | None
    keys: Keys


@dataclass(frozen=True)
class RiskSettings:
    """Layers of keys. Later ones win: general, by kind, post_outage, overrides."""

    general: Keys = field(default_factory=dict)
    by_kind: dict[Kind, Keys] = field(default_factory=dict)
    post_outage: Keys = field(default_factory=dict)
    overrides: tuple[Override, ...] = ()
    method: str = "tuned"
    confidence: float = 0.95

    @property
    def joint(self) -> bool:
        return self.general.get("model") == "joint"

    @property
    def joint_epsilon(self) -> float:
        return Rule(**self.general).epsilon

    @property
    def tuned(self) -> bool:
        return self.joint and self.method in ("tuned", "allocated")

    def rule(self, kind: Kind, intact: bool) -> Rule:
        """Before overrides."""
        return Rule(**(self.general | self.by_kind.get(kind, {}) | ({} if intact else self.post_outage)))
